//! Owners as they are typed. What a name stands for is known only once an image is open.

use std::str::FromStr;

use v6fs::tree::Tree;
use v6fs::{Accounts, Filesystem, Owner};

/// `USER`, `USER:GROUP` or `:GROUP`.
#[derive(Clone)]
pub struct NewOwner(String);

/// The ids that an owner gives. One that is absent stays as it is.
#[derive(Clone, Copy, Default)]
pub struct Ids {
    pub uid: Option<u8>,
    pub gid: Option<u8>,
}

impl Ids {
    pub fn over(self, old: Owner) -> Owner {
        Owner { uid: self.uid.unwrap_or(old.uid), gid: self.gid.unwrap_or(old.gid) }
    }
}

impl NewOwner {
    pub fn of_group(group: &str) -> v6fs::Result<Self> {
        format!(":{group}").parse()
    }

    /// `accounts` is called only if there is a name to look up.
    pub fn ids(&self, accounts: impl FnOnce() -> Accounts) -> v6fs::Result<Ids> {
        let text = self.0.as_bytes();
        let (uid, gid) = Accounts::default().owner(text).or_else(|_| accounts().owner(text))?;
        Ok(Ids { uid, gid })
    }
}

impl FromStr for NewOwner {
    type Err = v6fs::Error;

    /// Numbers are judged at once, so that a wrong one is a usage error.
    fn from_str(text: &str) -> v6fs::Result<Self> {
        if !text.contains(char::is_alphabetic) {
            Accounts::default().owner(text.as_bytes())?;
        }
        Ok(Self(text.into()))
    }
}

/// The accounts that an image will have once a tree is copied into one of its directories.
pub fn accounts_after(fs: &Filesystem, directory: &[u8], tree: &Tree) -> Accounts {
    let directory = fs.entry(directory).map(|it| it.path().to_vec()).unwrap_or_default();
    let [passwd, group] = [Accounts::PASSWD, Accounts::GROUP].map(|path| {
        let in_tree = path.as_bytes().strip_prefix(&directory[..]);
        let coming = in_tree.and_then(|path| tree.read(path).ok());
        coming.or_else(|| fs.read(path).ok()).unwrap_or_default()
    });
    Accounts::new(&passwd, &group)
}

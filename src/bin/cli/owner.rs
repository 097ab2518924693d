//! Owners as they are typed. What a name stands for is known only once an image is open.

use std::str::FromStr;

use anyhow::Result;
use v6fs::edit::Editor;
use v6fs::tree::Tree;
use v6fs::{Accounts, Dialect, read};

use super::usage;

/// `USER`, `USER:GROUP` or `:GROUP`.
#[derive(Clone)]
pub struct NewOwner(String);

/// The ids that an owner gives. One that is absent stays as it is.
#[derive(Clone, Copy, Default)]
pub struct Ids {
    pub uid: Option<u16>,
    pub gid: Option<u16>,
}

impl NewOwner {
    pub fn of_group(group: &str) -> v6fs::Result<Self> {
        format!(":{group}").parse()
    }

    fn has_names(&self) -> bool {
        self.0.contains(char::is_alphabetic)
    }

    /// `accounts` is called only if there is a name to look up. A number that is too large for the
    /// dialect is a usage error.
    pub fn ids(&self, dialect: Dialect, accounts: impl FnOnce() -> Accounts) -> Result<Ids> {
        let (text, largest) = (self.0.as_bytes(), dialect.largest_id());
        let (uid, gid) = match self.has_names() {
            true => accounts().ids(text, largest)?,
            false => Accounts::default().ids(text, largest).map_err(usage)?,
        };
        Ok(Ids { uid, gid })
    }
}

impl FromStr for NewOwner {
    type Err = v6fs::Error;

    /// Numbers that no format has are refused at once.
    fn from_str(text: &str) -> v6fs::Result<Self> {
        let owner = Self(text.into());
        if !owner.has_names() {
            Accounts::default().ids(text.as_bytes(), u16::MAX)?;
        }
        Ok(owner)
    }
}

/// The accounts that an image will have once a tree is copied into one of its directories.
pub fn accounts_after(fs: &Editor, directory: &[u8], tree: &Tree) -> Accounts {
    let directory = fs.entry(directory).map(|it| it.path).unwrap_or_default();
    let [passwd, group] = [Accounts::PASSWD, Accounts::GROUP].map(|path| {
        let in_tree = path.as_bytes().strip_prefix(&directory[..]);
        let coming = in_tree.and_then(|path| tree.read(path).ok());
        coming.or_else(|| read::contents(fs, path).ok()).unwrap_or_default()
    });
    Accounts::new(&passwd, &group)
}

//! Looking at what a tree holds.

use super::{Tree, Visit};
use crate::base::{Context, ErrorKind, Result};
use crate::files::Kind;
use crate::text::Accounts;
use std::fmt;

/// One name in a [`Tree`].
pub struct TreeEntry<'a>(Visit<'a>);

impl Tree {
    /// Every name: the root first, each directory before its entries, and those by their bytes.
    pub fn iter(&self) -> impl Iterator<Item = TreeEntry<'_>> {
        self.visit().map(TreeEntry)
    }

    /// All the bytes of a file.
    pub fn read(&self, path: impl AsRef<[u8]>) -> Result<Vec<u8>> {
        let path = path.as_ref();
        let node = &self[self.find(path).ok_or(ErrorKind::NotFound).at_name(path)?];
        if node.is_directory() {
            return Err(ErrorKind::IsADirectory).at_name(path);
        }
        let data = node.data().ok_or_else(|| crate::base::invalid("is not a regular file"));
        data.and_then(|data| Ok(data.load()?.to_vec())).at_name(path)
    }

    /// The users and groups that the tree lists, were it the root of an image.
    pub fn accounts(&self) -> Accounts {
        let [passwd, group] =
            [Accounts::PASSWD, Accounts::GROUP].map(|path| self.read(path).unwrap_or_default());
        Accounts::new(&passwd, &group)
    }
}

impl TreeEntry<'_> {
    /// The path from the tree's root, with its leading `/`.
    pub fn path(&self) -> &[u8] {
        &self.0.path
    }

    /// The kind of file.
    pub fn kind(&self) -> Kind {
        self.0.node.body.kind()
    }

    /// The size of a regular file, if it is known.
    pub fn size(&self) -> Option<u64> {
        self.0.node.data()?.len()
    }

    /// The target of a symbolic link, if it is known.
    pub fn link_target(&self) -> Option<&[u8]> {
        self.0.node.body.link_target()
    }

    /// The permission, set-id and sticky bits, if the tree says.
    pub fn mode(&self) -> Option<u16> {
        self.0.node.attributes.mode
    }

    /// The time of last modification in seconds since 1970, if the tree says.
    pub fn modified(&self) -> Option<i64> {
        self.0.node.attributes.mtime
    }
}

impl fmt::Debug for TreeEntry<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ({})", crate::base::escape(self.path()), self.kind())
    }
}

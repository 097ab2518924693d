//! Names that a host may take for one, as it does if it folds case: two in a tree, or one and an
//! image's own.

use std::collections::HashMap;
use std::fs::{File, Metadata};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use rustix::fs::{AtFlags, Dir, statat};

use crate::base::{Result, escape, invalid};
use crate::tree::{NodeId, Tree, Visit};

/// For each name that has one, another in the same directory that differs only by folding.
pub(super) struct Twins<'a>(HashMap<(NodeId, &'a [u8]), &'a [u8]>);

/// FAT and Windows also drop dots and spaces at the end.
fn folded(name: &[u8]) -> String {
    String::from_utf8_lossy(name).trim_end_matches(['.', ' ']).to_lowercase()
}

/// Host files that must not be touched, under any spelling.
pub(in crate::tree) struct Protected(Vec<(String, Metadata)>);

impl Protected {
    pub fn new(paths: &[PathBuf]) -> Self {
        let describe = |path: &PathBuf| {
            let path = path.canonicalize().ok()?;
            Some((folded(path.file_name()?.as_bytes()), path.metadata().ok()?))
        };
        Self(paths.iter().filter_map(describe).collect())
    }

    /// A host that folds case may give each spelling an inode number of its own. There the name,
    /// the size and the time tell.
    pub fn has(&self, name: &[u8], (device, inode): (u64, u64), size: u64, mtime: i64) -> bool {
        self.0.iter().filter(|(_, it)| it.dev() == device).any(|(own_name, it)| {
            it.ino() == inode
                || (it.len(), it.mtime()) == (size, mtime) && *own_name == folded(name)
        })
    }
}

impl<'a> Twins<'a> {
    pub fn of(tree: &'a Tree) -> Self {
        let mut twins = HashMap::new();
        for (id, node) in (0..).map(NodeId).zip(&tree.nodes) {
            let mut first_names = HashMap::new();
            for name in node.children().into_iter().flat_map(|it| it.keys()).map(|it| &it[..]) {
                let first = *first_names.entry(folded(name)).or_insert(name);
                if first != name {
                    twins.insert((id, name), first);
                    twins.insert((id, first), name);
                }
            }
        }
        Self(twins)
    }

    /// Fails if the host answers to this name with the file of its twin.
    pub fn require_apart(&self, directory: &File, visit: &Visit<'_>) -> Result<()> {
        let Some(twin) = self.0.get(&(visit.parent, visit.name)) else { return Ok(()) };
        if statat(directory, visit.name, AtFlags::SYMLINK_NOFOLLOW).is_err() {
            return Ok(());
        }
        let mut listing = Dir::read_from(directory).map_err(std::io::Error::from)?.flatten();
        if listing.any(|entry| entry.file_name().to_bytes() == visit.name) {
            return Ok(());
        }
        Err(invalid(format!("the host takes it for the same name as {}; not copied", escape(twin))))
    }
}

//! Names that a host may take for one, as it does if it folds case.

use std::collections::HashMap;
use std::fs::File;

use rustix::fs::{AtFlags, Dir, statat};

use crate::base::{Result, escape, invalid};
use crate::tree::{NodeId, Tree, Visit};

/// For each name that has one, another in the same directory that differs only by folding.
pub(super) struct Twins<'a>(HashMap<(NodeId, &'a [u8]), &'a [u8]>);

/// FAT and Windows also drop dots and spaces at the end.
fn folded(name: &[u8]) -> String {
    String::from_utf8_lossy(name).trim_end_matches(['.', ' ']).to_lowercase()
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

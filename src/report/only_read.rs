//! What a format that is not the engine's has to offer, besides its files.

use super::{Address, Group, InodeIndex, Overview, Report};
use crate::base::{FileNo, Result, invalid};
use crate::container::Medium;
use crate::files::ReadFs;
use crate::format::Dialect;
use crate::text::Mapfile;

/// A filesystem or an archive that is read and checked, and never changed. An archive has no blocks
/// to show, and so leaves the methods for that as they are.
pub(crate) trait OnlyRead: ReadFs {
    fn dialect(&self) -> Dialect;

    /// The bytes that it lies in.
    fn medium(&self) -> &Medium;

    fn check(&self) -> Result<Report>;

    fn set_mapfile(&mut self, map: Mapfile);

    fn overview(&self) -> Result<Overview> {
        lacks_blocks(self.dialect())
    }

    fn inspect_inode(&self, _number: FileNo) -> Result<InodeIndex> {
        lacks_blocks(self.dialect())
    }

    /// Visits each address of each file.
    fn visit_addresses(&self, _visit: &mut dyn FnMut(FileNo, Address)) -> Result<()> {
        lacks_blocks(self.dialect())
    }

    fn read_unit(&self, _unit: u32) -> Result<Vec<u8>> {
        lacks_blocks(self.dialect())
    }

    /// The unit that holds a byte of the filesystem.
    fn unit_at(&self, _byte: u64) -> Option<u32> {
        None
    }

    /// The clusters of a file, in a format that chains them.
    fn chain_of(&self, _file: FileNo) -> Result<Vec<u32>> {
        Ok(Vec::new())
    }

    fn groups(&self) -> Result<Vec<Group>> {
        Ok(Vec::new())
    }
}

fn lacks_blocks<T>(dialect: Dialect) -> Result<T> {
    Err(invalid(format!(
        "it is {}, which has no such inodes or blocks to show",
        dialect.in_words()
    )))
}

/// Fails unless a filesystem of so many units has this one.
pub(crate) fn require_unit(unit: u32, units: u32) -> Result<()> {
    if unit >= units {
        return Err(invalid(format!("there is no block {unit}; the last is {}", units - 1)));
    }
    Ok(())
}

/// Fails unless a filesystem whose highest inode is `last` has this one.
pub(crate) fn require_inode(number: FileNo, last: u32) -> Result<()> {
    if !(1..=last).contains(&number.0) {
        return Err(invalid(format!("there is no inode {number}; they run from 1 to {last}")));
    }
    Ok(())
}

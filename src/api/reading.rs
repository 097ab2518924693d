//! V6 as one of the formats that can be read.

use super::{Filesystem, Metadata};
use crate::base::{BLOCK_SIZE, Block, BlockNo, ErrorKind, InodeNo, Result, invalid};
use crate::files::{Budget, Extents, FileNo, NameVisitor, ReadFs, Stat, sealed};
use crate::format::Name;

impl FileNo {
    /// The same number in V6's width.
    pub(crate) fn narrow(self) -> Result<InodeNo> {
        let too_wide = |_| ErrorKind::Damaged(format!("there is no inode {self}")).into();
        self.0.try_into().map(InodeNo).map_err(too_wide)
    }
}

impl sealed::Open for Filesystem {
    fn label(&self) -> &str {
        &self.label
    }

    fn serial(&self) -> u64 {
        self.serial
    }

    fn has_dots(&self) -> bool {
        self.volume.variant.keeps_links()
    }

    fn is_inode_in_bad_record(&self, file: FileNo) -> bool {
        let block_of = |number| self.volume.geometry.place_of(number).0;
        file.narrow().is_ok_and(|number| self.volume.disk.is_in_bad_record(block_of(number)))
    }
}

impl ReadFs for Filesystem {
    fn root(&self) -> FileNo {
        InodeNo::ROOT.into()
    }

    fn stat(&self, file: FileNo) -> Result<Stat> {
        let number = file.narrow()?;
        let inode = self.volume.live_inode(number)?;
        let lacks_mode = inode.permissions() == 0 && !self.volume.variant.keeps_modes();
        Ok(Stat { lacks_mode, ..Metadata { number, inode }.into() })
    }

    fn lookup(&self, directory: FileNo, name: &[u8]) -> Result<FileNo> {
        Ok(self.volume.lookup(directory.narrow()?, Name::new(name)?)?.into())
    }

    fn list(&self, directory: FileNo, budget: &mut Budget, visit: NameVisitor<'_>) -> Result<()> {
        let inode = self.volume.directory_inode(directory.narrow()?)?;
        let (slots, mapping) = self.volume.read_slots(&inode, |block| budget.admit(block))?;
        for slot in slots.iter().filter(|slot| slot.entry.is_used()) {
            visit(slot.entry.name.as_bytes(), slot.entry.inode.into())?;
        }
        mapping.verdict()
    }

    fn extents(&self, file: FileNo, budget: &mut Budget) -> Result<Extents> {
        const BLOCK: u64 = BLOCK_SIZE as u64;
        let inode = self.volume.file_inode(file.narrow()?)?;
        let mapping = self.volume.map(&inode, 0..inode.size, |block| budget.admit(block))?;
        let mut extents = Extents {
            len: inode.size.min(inode.reach()).into(),
            stored: Vec::new(),
            damage: mapping.verdict().err(),
        };
        for run in mapping.logical_runs() {
            extents.push(u64::from(run.start) * BLOCK..u64::from(run.end) * BLOCK);
        }
        Ok(extents)
    }

    fn read_at(&self, file: FileNo, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        self.volume.read_at(&self.volume.file_inode(file.narrow()?)?, offset, buffer)
    }

    fn read_link(&self, _: FileNo) -> Result<Vec<u8>> {
        Err(invalid("is not a symbolic link; V6 has none"))
    }

    fn boot_block(&self) -> Result<Block> {
        self.volume.disk.read(BlockNo::BOOT)
    }
}

//! A volume as the tools read it.

use super::Volume;
use crate::base::{Block, BlockNo, InodeNo, Result, invalid};
use crate::files::{Budget, Extents, FileNo, Kind, NameVisitor, ReadFs, Stat, link_target, sealed};
use crate::format::Inode;

impl Inode {
    pub(crate) fn stat(&self, number: InodeNo) -> Stat {
        Stat {
            number: number.into(),
            kind: self.kind(),
            mode: self.permissions(),
            links: self.links.into(),
            uid: self.uid.into(),
            gid: self.gid.into(),
            size: self.size.into(),
            accessed: self.atime,
            modified: self.mtime,
            device: self.device().map(|it| (it.major.into(), it.minor.into())),
            lacks_mode: false,
            times: [self.atime.into(), self.mtime.into()],
        }
    }
}

impl sealed::Open for Volume {
    fn has_symlinks(&self) -> bool {
        !self.format.is_like_v6()
    }

    fn has_dots(&self) -> bool {
        self.format.keeps_links
    }

    fn is_inode_in_bad_record(&self, file: FileNo) -> bool {
        let block_of = |number| self.geometry.place_of(number).0;
        file.narrow().is_ok_and(|number| self.disk.is_in_bad_record(block_of(number)))
    }
}

impl ReadFs for Volume {
    fn root(&self) -> FileNo {
        self.format.root.into()
    }

    fn stat(&self, file: FileNo) -> Result<Stat> {
        let number = file.narrow()?;
        let inode = self.live_inode(number)?;
        let lacks_mode = inode.permissions() == 0 && !self.format.keeps_modes;
        Ok(Stat { lacks_mode, ..inode.stat(number) })
    }

    fn lookup(&self, directory: FileNo, name: &[u8]) -> Result<FileNo> {
        let name = self.format.name(name)?;
        Ok(Volume::lookup(self, directory.narrow()?, name)?.into())
    }

    fn list(&self, directory: FileNo, budget: &mut Budget, visit: NameVisitor<'_>) -> Result<()> {
        let inode = self.directory_inode(directory.narrow()?)?;
        let mut outcome = Ok(());
        let mapping = self.visit_slots(
            &inode,
            |block| budget.admit(block),
            |slot| {
                if slot.entry.is_used() && outcome.is_ok() {
                    outcome = visit(slot.entry.name.as_bytes(), slot.entry.inode.into());
                }
            },
        )?;
        outcome.and_then(|()| mapping.verdict())
    }

    fn extents(&self, file: FileNo, budget: &mut Budget) -> Result<Extents> {
        let inode = self.file_inode(file.narrow()?)?;
        let mapping = self.map(&inode, 0..inode.size, |block| budget.admit(block))?;
        let mut extents = Extents {
            len: inode.size.min(inode.reach()).into(),
            stored: Vec::new(),
            damage: mapping.verdict().err(),
        };
        // What a short image lacks is left a hole, and not written out as zeros.
        for run in mapping.runs_before(self.blocks_present()) {
            extents.push(self.format.byte_of(run.start)..self.format.byte_of(run.end));
        }
        Ok(extents)
    }

    fn read_at(&self, file: FileNo, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        Volume::read_at(self, &self.file_inode(file.narrow()?)?, offset, buffer)
    }

    fn read_link(&self, link: FileNo) -> Result<Vec<u8>> {
        let inode = self.live_inode(link.narrow()?)?;
        if inode.kind() != Kind::Symlink {
            return Err(invalid("is not a symbolic link"));
        }
        link_target(inode.size.into(), |target| Volume::read_at(self, &inode, 0, target))
    }

    fn boot_block(&self) -> Result<Block> {
        self.disk.read_sector(BlockNo::BOOT)
    }
}

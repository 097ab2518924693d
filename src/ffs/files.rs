//! Reading files, directories and symbolic links, as far as damage allows.

use std::io::Read;
use std::ops::Range;

use super::{Ffs, Node, ROOT, SECTOR};
use crate::base::{Block, BlockNo, ErrorKind, FileNo, Result, invalid};
use crate::container::IN_BAD_RECORD;
use crate::files::{
    Budget, Extents, NameVisitor, ReadFs, Stat, link_target, lookup_by_listing, sealed,
};
use crate::format::{Kind, Record};
use crate::report::Address;

fn verdict(damage: Option<String>) -> Result<()> {
    damage.map_or(Ok(()), |why| Err(ErrorKind::Damaged(why).into()))
}

impl Ffs {
    /// Visits the data blocks that hold the `wanted` bytes, and returns the first damage met.
    fn map(
        &self,
        node: &Node,
        wanted: Range<u64>,
        mut budget: Option<&mut Budget>,
        mut visit: impl FnMut(Address) -> Result<()>,
    ) -> Result<Option<String>> {
        let block_size = self.block_size();
        let end = wanted.end.min(node.size);
        let mut damage = (end > self.shape.reach())
            .then(|| format!("a size of {} is more than its pointers reach", node.size));
        self.walk(node, wanted.start / block_size..end.div_ceil(block_size), |address| {
            let admitted = match &mut budget {
                _ if !self.is_data(address) => Err("is outside the data area"),
                Some(budget) => {
                    let first = self.byte_of(address) / SECTOR;
                    let sectors = u64::from(address.units) * self.fragment_size() / SECTOR;
                    (first..first + sectors)
                        .try_for_each(|sector| budget.admit(BlockNo(sector as u32)))
                }
                None => Ok(()),
            };
            if let Some(why) = admitted.err().or_else(|| self.why_misread(node, address)) {
                let at = address.logical * block_size;
                damage
                    .get_or_insert_with(|| format!("block {}, for byte {at}, {why}", address.unit));
            }
            if admitted.is_ok() && address.depth == 0 {
                visit(address)?;
            }
            Ok(admitted.is_ok())
        })?;
        Ok(damage)
    }

    /// Why a block of the data area may not read as it was written.
    fn why_misread(&self, node: &Node, address: Address) -> Option<&'static str> {
        if self.is_cut_off(node, address) {
            return Some("is past the end of the image");
        }
        let mut units = (address.unit..address.unit + address.units).map(BlockNo);
        units.any(|unit| self.disk.is_in_bad_record(unit)).then_some(IN_BAD_RECORD)
    }

    /// Visits the entries in use of one block of a directory. Returns why there may be more.
    pub(super) fn entries_in(
        &self,
        node: &Node,
        address: Address,
        mut visit: impl FnMut(Record<'_>) -> Result<()>,
    ) -> Result<Option<&'static str>> {
        let stretch = self.stretch_of(node, address);
        // In 4.2BSD the size ends at the last name, but that name's record fills its sector.
        let len = (stretch.end - stretch.start).next_multiple_of(SECTOR);
        let bytes = self.disk.read_bytes(self.byte_of(address), len as usize)?;
        let mut outcome = Ok(());
        let fault = self.layout.nodes.records().parse(&bytes, |record| {
            if self.layout.nodes.names_a_file(&record) && outcome.is_ok() {
                outcome = visit(record);
            }
        });
        outcome.map(|()| fault)
    }

    fn read_node(&self, node: &Node, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        let len = node.size.saturating_sub(offset).min(buffer.len() as u64);
        let buffer = &mut buffer[..len as usize];
        buffer.fill(0);
        // Blocks that lie in a row are read in one call.
        let mut runs: Vec<(u64, Range<usize>)> = Vec::new();
        let damage = self.map(node, offset..offset + len, None, |address| {
            let stretch = self.stretch_of(node, address);
            let start = stretch.start.max(offset);
            let part = (start - offset) as usize
                ..(stretch.end.clamp(start, offset + len) - offset) as usize;
            let at = self.byte_of(address) + (start - stretch.start);
            match runs.last_mut() {
                Some((first, run)) if run.end == part.start && *first + run.len() as u64 == at => {
                    run.end = part.end
                }
                _ => runs.push((at, part)),
            }
            Ok(())
        })?;
        for (at, part) in runs {
            let bytes = self.disk.read_bytes(at, part.len())?;
            buffer[part].copy_from_slice(&bytes);
        }
        verdict(damage).map(|()| buffer.len())
    }

    pub(super) fn unit_of_inode(&self, number: u32) -> BlockNo {
        BlockNo((self.layout.place_of(number) / self.fragment_size()) as u32)
    }

    fn node_of_kind(&self, file: FileNo, wanted: Kind) -> Result<Node> {
        let node = self.node(file.0)?;
        match node.kind() {
            kind if kind == Some(wanted) => Ok(node),
            _ if wanted == Kind::Directory => Err(ErrorKind::NotADirectory.into()),
            Some(Kind::Directory) => Err(ErrorKind::IsADirectory.into()),
            _ => Err(invalid(format!("is not of the type {wanted}"))),
        }
    }
}

impl sealed::Open for Ffs {
    fn has_symlinks(&self) -> bool {
        true
    }

    fn is_inode_in_bad_record(&self, file: FileNo) -> bool {
        self.disk.is_in_bad_record(self.unit_of_inode(file.0))
    }
}

impl ReadFs for Ffs {
    fn root(&self) -> FileNo {
        FileNo(ROOT)
    }

    fn stat(&self, file: FileNo) -> Result<Stat> {
        let node = self.node(file.0)?;
        let fault = if node.mode == 0 { "is free" } else { "has no known type" };
        node.kind().ok_or_else(|| ErrorKind::Damaged(format!("its inode, {file}, {fault}")))?;
        Ok(node.stat(file))
    }

    fn lookup(&self, directory: FileNo, name: &[u8]) -> Result<FileNo> {
        lookup_by_listing(self, directory, |own| own == name)
    }

    fn list(&self, directory: FileNo, budget: &mut Budget, visit: NameVisitor<'_>) -> Result<()> {
        let node = self.node_of_kind(directory, Kind::Directory)?;
        let mut bad_entry = None;
        let damage = self.map(&node, 0..node.size, Some(budget), |address| {
            let fault = self.entries_in(&node, address, |it| visit(it.name, FileNo(it.inode)))?;
            bad_entry =
                bad_entry.take().or(fault.map(|why| format!("in block {}, {why}", address.unit)));
            Ok(())
        })?;
        verdict(damage.or(bad_entry))
    }

    fn extents(&self, file: FileNo, budget: &mut Budget) -> Result<Extents> {
        let node = self.node_of_kind(file, Kind::File)?;
        let mut extents = Extents { len: node.size.min(self.shape.reach()), ..Extents::default() };
        let damage = self.map(&node, 0..node.size, Some(budget), |address| {
            // What a short image lacks is left a hole, and not written out as zeros.
            if self.byte_of(address) < self.held() {
                extents.push(self.stretch_of(&node, address));
            }
            Ok(())
        })?;
        extents.damage = verdict(damage).err();
        Ok(extents)
    }

    fn read_at(&self, file: FileNo, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        self.read_node(&self.node_of_kind(file, Kind::File)?, offset, buffer)
    }

    fn read_link(&self, link: FileNo) -> Result<Vec<u8>> {
        let node = self.node_of_kind(link, Kind::Symlink)?;
        link_target(node.size, |target| match &node.inline {
            Some(inline) => (&inline[..]).read(target).map_err(Into::into),
            None => self.read_node(&node, 0, target),
        })
    }

    fn boot_block(&self) -> Result<Block> {
        self.disk.read_sector(BlockNo::BOOT)
    }
}

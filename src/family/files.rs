//! Reading files, directories and symbolic links, as far as damage allows.

use std::ops::Range;

use super::{Address, Descendant};
use crate::base::limits::MAX_PATH;
use crate::base::{Block, BlockNo, ErrorKind, Result, Timestamp, ZERO_BLOCK, invalid};
use crate::container::IN_BAD_RECORD;
use crate::files::{Budget, Extents, FileNo, Kind, NameVisitor, ReadFs, Stat, sealed};
use crate::find::later::entries::Record;
use crate::find::later::{Node, ROOT, SECTOR};

pub(super) fn kind_of(node: &Node) -> Option<Kind> {
    Some(match node.type_bits() {
        0o010_000 => Kind::Fifo,
        0o020_000 => Kind::CharDevice,
        0o030_000 => Kind::MpxChar,
        0o040_000 => Kind::Directory,
        0o060_000 => Kind::BlockDevice,
        0o070_000 => Kind::MpxBlock,
        0o100_000 => Kind::File,
        0o120_000 => Kind::Symlink,
        0o140_000 => Kind::Socket,
        _ => return None,
    })
}

pub(super) fn is_device(kind: Kind) -> bool {
    matches!(kind, Kind::CharDevice | Kind::BlockDevice | Kind::MpxChar | Kind::MpxBlock)
}

pub(super) fn stat_of(number: u32, node: &Node, kind: Kind) -> Stat {
    let device = node.addresses[0];
    Stat {
        number: FileNo(number),
        kind,
        mode: node.mode & 0o7777,
        links: node.links.into(),
        uid: node.uid,
        gid: node.gid,
        size: node.size,
        accessed: Timestamp(node.atime),
        modified: Timestamp(node.mtime),
        device: is_device(kind).then_some((device >> 8 & 0xff, device & 0xff)),
        lacks_mode: false,
    }
}

fn verdict(damage: Option<String>) -> Result<()> {
    damage.map_or(Ok(()), |why| Err(ErrorKind::Damaged(why).into()))
}

impl Descendant {
    /// Visits the data blocks that hold the `wanted` bytes, and returns the first damage met.
    fn map(
        &self,
        node: &Node,
        wanted: Range<u64>,
        mut budget: Option<&mut Budget>,
        mut visit: impl FnMut(Address) -> Result<()>,
    ) -> Result<Option<String>> {
        let block_size = self.format.block_size();
        let end = wanted.end.min(node.size);
        let mut damage = (end > self.shape.reach())
            .then(|| format!("a size of {} is more than its pointers reach", node.size));
        self.walk(node, &(wanted.start / block_size..end.div_ceil(block_size)), &mut |address| {
            let admitted = match &mut budget {
                _ if !self.is_data(address) => Err("is outside the data area"),
                Some(budget) => {
                    let first = self.byte_of(address) / SECTOR;
                    let sectors = u64::from(address.units) * self.format.unit() / SECTOR;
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
        let stretch = self.stretch_of(node, address);
        let len =
            if address.depth == 0 { stretch.end - stretch.start } else { self.format.block_size() };
        self.is_in_bad_record(self.byte_of(address), len).then_some(IN_BAD_RECORD)
    }

    fn is_in_bad_record(&self, offset: u64, len: u64) -> bool {
        self.medium.is_in_bad_record(self.start + offset, len)
    }

    /// Visits the entries in use of one block of a directory. Returns why there may be more.
    pub(super) fn entries_in(
        &self,
        node: &Node,
        address: Address,
        mut visit: impl FnMut(Record<'_>) -> Result<()>,
    ) -> Result<Option<&'static str>> {
        let stretch = self.stretch_of(node, address);
        let bytes =
            self.bytes().read(self.byte_of(address), (stretch.end - stretch.start) as usize)?;
        let mut first_fault = None;
        for sector in bytes.chunks(SECTOR as usize) {
            let (records, fault) = self.format.style().parse(sector);
            records.into_iter().try_for_each(&mut visit)?;
            first_fault = first_fault.or(fault);
        }
        Ok(first_fault)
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
            self.medium.read_at(self.start + at, &mut buffer[part])?;
        }
        verdict(damage).map(|()| buffer.len())
    }

    fn node_of_kind(&self, file: FileNo, wanted: Kind) -> Result<Node> {
        let node = self.node(file.0)?;
        match kind_of(&node) {
            kind if kind == Some(wanted) => Ok(node),
            _ if wanted == Kind::Directory => Err(ErrorKind::NotADirectory.into()),
            Some(Kind::Directory) => Err(ErrorKind::IsADirectory.into()),
            _ => Err(invalid(format!("is not of the type {wanted}"))),
        }
    }
}

impl sealed::Open for Descendant {
    fn label(&self) -> &str {
        &self.label
    }

    fn serial(&self) -> u64 {
        self.serial
    }

    fn has_symlinks(&self) -> bool {
        true
    }

    fn is_inode_in_bad_record(&self, file: FileNo) -> bool {
        self.is_in_bad_record(self.format.place_of(file.0), self.format.inode_size() as u64)
    }
}

impl ReadFs for Descendant {
    fn root(&self) -> FileNo {
        FileNo(ROOT)
    }

    fn stat(&self, file: FileNo) -> Result<Stat> {
        let node = self.node(file.0)?;
        let fault = if node.mode == 0 { "is free" } else { "has no known type" };
        let kind = kind_of(&node)
            .ok_or_else(|| ErrorKind::Damaged(format!("its inode, {file}, {fault}")))?;
        Ok(stat_of(file.0, &node, kind))
    }

    fn lookup(&self, directory: FileNo, name: &[u8]) -> Result<FileNo> {
        let mut found = None;
        let outcome = self.list(directory, &mut Budget::default(), &mut |own, file| {
            found = found.or((own == name).then_some(file));
            Ok(())
        });
        // A name that is not found in a damaged directory may well be there.
        found.map_or_else(|| outcome.and(Err(ErrorKind::NotFound.into())), Ok)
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
        let mut target = node.inline.clone().unwrap_or_default();
        if node.inline.is_none() && node.size <= MAX_PATH as u64 {
            target.resize(node.size as usize, 0);
            self.read_node(&node, 0, &mut target)?;
        }
        if target.is_empty() || target.contains(&0) {
            return Err(
                ErrorKind::Damaged("its target is empty, too long, or holds a NUL".into()).into()
            );
        }
        Ok(target)
    }

    fn boot_block(&self) -> Result<Block> {
        let mut block = ZERO_BLOCK;
        self.medium.read_at(self.start, &mut block)?;
        Ok(block)
    }
}

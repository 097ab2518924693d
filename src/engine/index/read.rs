//! Reading a file's bytes, as far as damage allows.

use std::ops::Range;

use super::walk;
use crate::base::{BlockNo, ErrorKind, Result};
use crate::container::IN_BAD_RECORD;
use crate::engine::{ALL_BLOCKS, Content, Pointer, Volume};
use crate::format::Inode;

/// Where some of a file's blocks are.
#[derive(Default)]
pub(crate) struct Mapping {
    /// Logical blocks that follow one another on the disk too, and the first of them there.
    runs: Vec<(Range<u32>, BlockNo)>,
    /// The first damage met. What it hides counts as a hole.
    pub(crate) damage: Option<String>,
    /// Of a directory: the blocks in which a record is impossible, and why.
    pub broken_records: Vec<(BlockNo, &'static str)>,
    /// Of a directory: the offsets of the records whose names lack their NUL.
    pub unended_names: Vec<u32>,
    /// The first block that lies in a bad tape record, and its byte in the file. That is damage to whoever wants the bytes,
    /// but does not keep a repair from working with them.
    in_bad_record: Option<(BlockNo, u64)>,
}

impl Mapping {
    /// Each logical block, and where it is.
    pub fn blocks(&self) -> impl Iterator<Item = (u32, BlockNo)> {
        self.runs.iter().flat_map(|(logical, first)| logical.clone().zip((first.0..).map(BlockNo)))
    }

    /// The logical blocks that lie before the disk's block `end`, in runs.
    pub fn runs_before(&self, end: u32) -> impl Iterator<Item = Range<u32>> {
        self.runs.iter().filter(move |(_, first)| first.0 < end).map(move |(logical, first)| {
            logical.start..logical.end.min(logical.start.saturating_add(end - first.0))
        })
    }

    pub fn verdict(&self) -> Result<()> {
        let misread = self
            .in_bad_record
            .map(|(block, at)| format!("block {block}, for byte {at}, {IN_BAD_RECORD}"));
        self.damage.clone().or(misread).map_or(Ok(()), |why| Err(ErrorKind::Damaged(why).into()))
    }
}

impl Volume {
    /// The logical blocks whose pointers make a block the file's.
    pub fn extent(&self, inode: &Inode) -> Range<u32> {
        if self.format.owns_blocks_past_end { ALL_BLOCKS } else { 0..inode.blocks() }
    }

    /// Every pointer of a tree, without going under any that is outside the data area.
    pub fn pointers(&self, inode: &Inode) -> Result<Vec<Pointer>> {
        let mut pointers = Vec::new();
        walk(&self.disk, inode, self.extent(inode), &mut |pointer| {
            pointers.push(pointer);
            self.geometry.is_data(pointer.block)
        })?;
        Ok(pointers)
    }

    /// Whether the container ends before what the file needs of this block.
    pub fn is_cut_off(&self, inode: &Inode, pointer: Pointer) -> bool {
        let (present, format) = (self.disk.present(pointer.block) as u64, self.format);
        let block_size = u64::from(format.block_size());
        if present == block_size {
            return false;
        }
        let bytes = u64::from(inode.size).saturating_sub(format.byte_of(pointer.logical));
        let needed = match usize::from(pointer.depth) {
            0 => bytes,
            depth => {
                let slots = bytes.div_ceil(block_size).div_ceil(format.shape.span(depth - 1));
                slots * u64::from(format.shape.pointer_size())
            }
        };
        present < needed.min(block_size)
    }

    /// Maps the bytes in `wanted`. `admit` may turn down a block, and says why.
    pub fn map(
        &self,
        inode: &Inode,
        wanted: Range<u32>,
        mut admit: impl FnMut(BlockNo) -> Result<(), &'static str>,
    ) -> Result<Mapping> {
        let mut mapping = Mapping::default();
        let end = wanted.end.min(inode.size);
        if inode.outgrows_its_form() && end > inode.reach() {
            let fault = if inode.is_large() || self.format.large_shape.is_none() {
                "is more than its pointers reach"
            } else {
                "needs the large flag"
            };
            mapping.damage = Some(format!("a size of {} {fault}", inode.size));
        }
        let blocks = if wanted.start < end {
            wanted.start / self.format.block_size()..self.format.blocks_for(end)
        } else {
            0..0
        };
        walk(&self.disk, inode, blocks, &mut |pointer| {
            let Pointer { block, depth, logical } = pointer;
            let is_data = self.geometry.is_data(block);
            let admitted = if is_data { admit(block) } else { Err("is outside the data area") };
            let is_cut = admitted.is_ok() && self.is_cut_off(inode, pointer);
            if let Some(why) = admitted.err().or(is_cut.then_some("is past the end of the image")) {
                let at = self.format.byte_of(logical);
                mapping
                    .damage
                    .get_or_insert_with(|| format!("block {block}, for byte {at}, {why}"));
            }
            if admitted.is_ok() && self.disk.is_in_bad_record(block) {
                mapping.in_bad_record.get_or_insert((block, self.format.byte_of(logical)));
            }
            match mapping.runs.last_mut() {
                _ if admitted.is_err() || depth > 0 => {}
                Some((run, first))
                    if run.end == logical && first.0 + run.len() as u32 == block.0 =>
                {
                    run.end += 1;
                }
                _ => mapping.runs.push((logical..logical + 1, block)),
            }
            admitted.is_ok()
        })?;
        Ok(mapping)
    }

    /// Reads what a mapping of a whole file leads to.
    fn load(&self, inode: &Inode, mapping: &Mapping) -> Result<Content> {
        let (len, block_size) = (inode.size.min(inode.reach()), self.format.block_size());
        let mut runs: Vec<(u32, Vec<u8>)> = Vec::new();
        for group in mapping.runs.chunk_by(|(one, _), (next, _)| one.end == next.start) {
            let start = group[0].0.start * block_size;
            let end = len.min(group[group.len() - 1].0.end.saturating_mul(block_size));
            let mut bytes = vec![0; (end - start) as usize];
            self.read_runs(group, start, &mut bytes)?;
            runs.push((start, bytes));
        }
        Ok(Content { len, runs })
    }

    /// Reads all of a file. Damage is an error.
    pub fn content(&self, inode: &Inode) -> Result<Content> {
        let mapping = self.map(inode, 0..inode.size, |_| Ok(()))?;
        mapping.verdict()?;
        self.load(inode, &mapping)
    }

    /// Reads from `offset`, and returns how much there was. Damage is an error, but the buffer
    /// is filled all the same.
    pub fn read_at(&self, inode: &Inode, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        let start = offset.min(inode.size.into()) as u32;
        let len = buffer.len().min((inode.size - start) as usize);
        let mapping = self.map(inode, start..start + len as u32, |_| Ok(()))?;
        let lead = (start % self.format.block_size()) as usize;
        if lead == 0 {
            buffer[..len].fill(0);
            self.read_runs(&mapping.runs, start, &mut buffer[..len])?;
        } else {
            let mut bytes = vec![0; lead + len];
            self.read_runs(&mapping.runs, start - lead as u32, &mut bytes)?;
            buffer[..len].copy_from_slice(&bytes[lead..]);
        }
        mapping.verdict().map(|()| len)
    }

    /// `bytes` stands for the file from `start`, a block boundary, on.
    fn read_runs(
        &self,
        runs: &[(Range<u32>, BlockNo)],
        start: u32,
        bytes: &mut [u8],
    ) -> Result<()> {
        let place = |logical| (self.format.byte_of(logical) - u64::from(start)) as usize;
        for (logical, first) in runs {
            let end = bytes.len().min(place(logical.end));
            self.disk.read_run(*first, &mut bytes[place(logical.start)..end])?;
        }
        Ok(())
    }
}

//! The part of the search that looks for V6's descendants.
//!
//! As for V6, the pass notes the two halves of a root that names itself. An FFS has a magic number
//! instead, in its first superblock and in each spare.

use std::collections::HashSet;

use super::Found;
use super::later::{Bytes, Ffs, Format, PDP11_DIALECTS, ROOT, V7, ffs, label, v7};
use crate::base::Result;
use crate::container::Medium;
use crate::format::word;

const MOST_CLUES: usize = 1 << 18;
const MOST_LOOKS: usize = 1 << 14;
const MOST_FOUND: usize = 256;

/// What one pass has seen, each with its position.
#[derive(Default)]
pub(super) struct Clues {
    root_blocks: HashSet<i64>,
    /// Where a filesystem would start if an inode were its root, and where its first block would
    /// be.
    roots: Vec<(i64, i64)>,
    ffs_superblocks: Vec<i64>,
}

impl Clues {
    #[inline]
    pub fn note(&mut self, at: i64, sector: &[u8; 128]) {
        const MAGIC_AT: usize = ffs::MAGIC_AT % 128;
        let opens_with_dot = sector[2] == b'.' || sector[6] == b'.';
        if u32::from(word(sector, 0)) == ROOT
            && opens_with_dot
            && self.root_blocks.len() < MOST_CLUES
        {
            self.root_blocks.insert(at);
        }
        if ffs::long(sector, MAGIC_AT) == ffs::MAGIC && self.ffs_superblocks.len() < MOST_LOOKS {
            self.ffs_superblocks.push(at - (ffs::MAGIC_AT - MAGIC_AT) as i64);
        }
        // The root is the second inode of the table. Its size is small, and it has two links.
        let inode = &sector[v7::INODE_SIZE..];
        if inode[1] >> 4 == 0o04
            && word(inode, 2) >= 2
            && word(inode, 8) < 16
            && self.roots.len() < MOST_CLUES
        {
            for dialect in PDP11_DIALECTS {
                let block_size = V7::block_size_of(dialect) as i64;
                let start = at - 2 * block_size;
                self.roots.push((
                    start,
                    start + block_size * i64::from(V7::address_in(dialect, inode, 0)),
                ));
            }
        }
    }

    /// `medium` has the bytes in the order in which they were noted.
    pub fn examine(&self, medium: &Medium, is_swapped: bool) -> Result<Vec<Found>> {
        let whole = Bytes { medium, start: 0 };
        let partitions = label::partitions(whole)?;
        let by_roots = self
            .roots
            .iter()
            .filter(|(_, block)| self.root_blocks.contains(block))
            .map(|(start, _)| *start);
        let by_magic = self.ffs_superblocks.iter().map(|at| at - ffs::SUPERBLOCK_AT as i64);
        let starts = by_roots.chain(by_magic).filter_map(|start| u64::try_from(start).ok());

        let mut formats: Vec<(u64, Format)> = Vec::new();
        let is_new = |formats: &[(u64, Format)], start| {
            formats.len() < MOST_FOUND && formats.iter().all(|it| it.0 != start)
        };
        for start in partitions.iter().map(|(_, start)| *start).chain(starts).take(MOST_LOOKS) {
            let bytes = Bytes { medium, start };
            // Read as a first superblock, a spare would give a filesystem that has no root.
            if !is_new(&formats, start) {
                continue;
            }
            match Format::at(bytes)? {
                Some(format) if format.names_itself(bytes, ROOT)? => formats.push((start, format)),
                _ => formats.extend(Format::guessed_at(bytes)?.map(|format| (start, format))),
            }
        }
        for at in self.ffs_superblocks.iter().filter_map(|&at| u64::try_from(at).ok()) {
            let Some(start) =
                Ffs::start_by_spare(whole, at)?.filter(|&start| is_new(&formats, start))
            else {
                continue;
            };
            let bytes = Bytes { medium, start };
            let superblock =
                Ffs::read(bytes, ffs::SUPERBLOCK_AT)?.or(Ffs::read(bytes, at - start)?);
            if let Some(ffs) =
                superblock.filter(|it| it.has_group_header(bytes, at - start).unwrap_or(false))
            {
                formats.push((start, Format::Ffs(ffs)));
            }
        }
        let found = |(start, format): (u64, Format)| Found {
            is_swapped,
            partition: partitions.iter().find(|it| it.1 == start).map(|it| it.0),
            ..Found::of_descendant(start, format)
        };
        Ok(formats.into_iter().map(found).collect())
    }
}

//! The cylinder groups of an FFS.
//!
//! Checks: each group's maps of inodes and of fragments; and that its summary, the table of all
//! summaries and the superblock's totals agree with them.
//! Given: the claims of all inodes.
//! Leaves: each fragment that a map has marked as free, or as used and free.

use bitvec::prelude::{BitSlice, Lsb0};

use super::check::Audit;
use super::superblock::{GROUP_NUMBER_AT, TOTALS_AT};
use super::tallies::RUNS_AT;
use super::{Ffs, ROOT, SUPERBLOCK_AT, Tallies};
use crate::base::{BlockNo, Result};
use crate::format::Kind;
use crate::report::{Code, Group};

const SUMMARY_AT: usize = 24;
const SUMMARY_BYTES: usize = 16;

/// Directories, free whole blocks, free inodes, and free fragments outside whole free blocks.
type Summary = [u32; 4];

fn in_words([directories, blocks, inodes, fragments]: Summary) -> String {
    format!(
        "{directories} directories, and {blocks} blocks, {fragments} fragments and {inodes} \
         inodes free"
    )
}

impl Ffs {
    fn summary_in(&self, bytes: &[u8], at: usize) -> Summary {
        std::array::from_fn(|nth| self.layout.nodes.order.long(bytes, at + 4 * nth))
    }

    pub(super) fn header_of(&self, group: u32) -> Result<Vec<u8>> {
        let layout = &self.layout;
        self.disk.read_bytes(
            layout.bytes(layout.start_of(group) + layout.header),
            layout.block_size as usize,
        )
    }

    pub(super) fn describe_groups(&self) -> Result<Vec<Group>> {
        let layout = &self.layout;
        let describe = |group| {
            let [directories, free_blocks, free_inodes, free_fragments] =
                self.summary_in(&self.header_of(group)?, SUMMARY_AT);
            Ok(Group {
                fragments: layout.extent_of(group),
                inodes: layout.inodes_of(group),
                superblock: layout.start_of(group) + layout.spare,
                directories,
                free_blocks,
                free_inodes,
                free_fragments,
            })
        };
        (0..layout.groups).map(describe).collect()
    }
}

impl Audit<'_> {
    pub fn check_groups(&mut self) -> Result<()> {
        let layout = &self.fs.layout;
        let table = self.fs.disk.read_bytes(
            layout.bytes(layout.summaries.start),
            layout.groups as usize * SUMMARY_BYTES,
        )?;
        let mut totals = Some(Summary::default());
        for group in 0..layout.groups {
            let header = self.fs.header_of(group)?;
            let Some(found) = self.check_maps(group, &header) else {
                let at = layout.start_of(group) + layout.header;
                let message = format!("the header of cylinder group {group} is garbage");
                self.findings.add(Code::BadGroup.unmended(message).block(BlockNo(at)));
                totals = None;
                continue;
            };
            self.compare(
                &format!("cylinder group {group}"),
                self.fs.summary_in(&header, SUMMARY_AT),
                found,
            );
            self.compare(
                &format!("the summary of cylinder group {group}"),
                self.fs.summary_in(&table, group as usize * SUMMARY_BYTES),
                found,
            );
            totals = totals.map(|sum| std::array::from_fn(|nth| sum[nth] + found[nth]));
        }
        // A spare keeps the totals of the day on which it was made.
        if let Some(totals) = totals.filter(|_| layout.superblock_at == SUPERBLOCK_AT) {
            let stated =
                self.fs.disk.read_bytes(SUPERBLOCK_AT + TOTALS_AT as u64, SUMMARY_BYTES)?;
            self.compare("the superblock", self.fs.summary_in(&stated, 0), totals);
        }
        Ok(())
    }

    fn compare(&mut self, who: &str, stated: Summary, found: Summary) {
        if stated != found {
            let message =
                format!("{who} counts {}; there are {}", in_words(stated), in_words(found));
            self.findings.add(Code::BadSummary.unmended(message));
        }
    }

    /// Returns the summary that the maps give, unless the header is no header.
    fn check_maps(&mut self, group: u32, header: &[u8]) -> Option<Summary> {
        let layout = &self.fs.layout;
        let (inodes_at, fragments_at) = layout
            .maps_in(header)
            .filter(|_| layout.nodes.order.long(header, GROUP_NUMBER_AT) == group)?;
        let (inodes, fragments) = (layout.inodes_of(group), layout.extent_of(group));
        let map =
            |at: usize, len: usize| BitSlice::<u8, Lsb0>::from_slice(header.get(at..)?).get(..len);
        let (is_used, is_free) =
            (map(inodes_at, inodes.len())?, map(fragments_at, fragments.len())?);

        for (number, is_used) in inodes.clone().zip(is_used.iter().by_vals()) {
            if is_used != (number < ROOT || self.live.contains_key(&number)) {
                let fault = if is_used {
                    "is free, and marked as used"
                } else {
                    "is in use, and marked as free"
                };
                self.note(Code::BadInodeMap, number, format!("the inode {fault}"));
            }
        }
        for at in is_free.iter_ones() {
            self.list_as_free(fragments.start + at as u32);
        }
        let per_block = layout.fragments_per_block() as usize;
        let tallies = Tallies::of(layout, is_free);
        if (1..per_block)
            .any(|len| layout.nodes.order.long(header, RUNS_AT + 4 * len) != tallies.runs[len])
        {
            let why = format!("cylinder group {group} miscounts its runs of free fragments");
            self.findings.add(Code::BadSummary.unmended(why));
        } else if self.is_of_43bsd {
            self.check_header(group, header, &tallies);
        }
        let directories =
            self.live.range(inodes).filter(|(_, it)| it.kind == Kind::Directory).count();
        Some([
            directories as u32,
            tallies.whole_blocks,
            is_used.count_zeros() as u32,
            tallies.fragments,
        ])
    }
}

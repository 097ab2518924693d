//! Files that are sound, and yet seem to have lost blocks.
//!
//! Checks: index blocks of zeros, and holes that loose blocks would fill.
//! Given: a sound tree for every inode, and the loose blocks. Without any, nothing can be lost.
//! Leaves: findings, which name the files. The files themselves stay as they are.

use std::ops::Range;

use crate::base::{BlockNo, Result, counted, is_zero};
use crate::disk::ReadBlock;
use crate::engine::walk;
use crate::engine::{ALL_BLOCKS, Loose, Pointer, Volume};
use crate::format::Inode;
use crate::report::{Code, Finding, Findings, Verb};

/// Blocks that follow each other in a file mostly lie this close: a turn of an RK's interleave.
const NEAR: u32 = 24;

pub(super) fn check(volume: &Volume, loose: &Loose, findings: &mut Findings) -> Result<()> {
    // After a crash, the loose blocks are those of removed files.
    let loose = if findings.is_after_crash {
        &Loose { count: loose.count, ..Loose::default() }
    } else {
        loose
    };
    if loose.count == 0 {
        return Ok(());
    }
    volume.scan_inodes(|number, inode| {
        if !inode.kind().holds_blocks() || findings.has_named_as_hurt(number) {
            return Ok(());
        }
        let file = SoundFile { volume, loose, inode, tree: volume.pointers(&inode)? };
        if let Some(finding) = file.loss()? {
            findings.add(finding.inode(number));
        }
        Ok(())
    })
}

struct SoundFile<'a> {
    volume: &'a Volume,
    loose: &'a Loose,
    inode: Inode,
    tree: Vec<Pointer>,
}

/// A run of holes in a file.
struct Gap {
    logical: Range<u32>,
    /// The file's data blocks on either side of it.
    neighbours: [Option<BlockNo>; 2],
}

impl SoundFile<'_> {
    fn loss(&self) -> Result<Option<Finding>> {
        if let Some(block) = self.zeroed_index()? {
            let message = format!("indirect block {block} holds only zeros");
            return Ok(Some(
                Code::ZeroedIndex.finding(message, (Verb::Leave, "the holes")).block(block),
            ));
        }
        if let Some(block) = self.precious_block_past_end()? {
            let message = format!("it points past its size at block {block}, which holds data");
            return Ok(Some(
                Code::LostBlocks.finding(message, (Verb::Leave, "the size")).block(block),
            ));
        }
        // The kernel clears the large flag when it empties a file.
        if self.inode.is_large() && self.inode.size == 0 && self.loose.precious.len() > 0 {
            let message = "it is large and yet empty, and unclaimed blocks hold data";
            return Ok(Some(Code::LostBlocks.finding(message, (Verb::Leave, "it empty"))));
        }
        // A directory's hole is a problem in any case, and is reported with its entries.
        if self.inode.is_directory() {
            return Ok(None);
        }
        let lost = self.gaps().into_iter().filter(|gap| self.seems_lost(gap));
        let holes: usize = lost.map(|gap| gap.logical.len()).sum();
        if holes == 0 {
            return Ok(None);
        }
        let message = format!("it lacks {}, and unclaimed ones hold data", counted(holes, "block"));
        Ok(Some(Code::LostBlocks.finding(message, (Verb::Leave, "the holes"))))
    }

    /// An index block within the size that names nothing.
    ///
    /// The kernel leaves one only as the first of a sparse file that goes on under a later index.
    /// That one is taken for damage if there are precious blocks too; near it, if the list is cut.
    fn zeroed_index(&self) -> Result<Option<BlockNo>> {
        let has_data = self.tree.iter().any(|pointer| pointer.depth == 0);
        for index in self.tree.iter().filter(|pointer| pointer.depth > 0) {
            let is_needed = !self.inode.ends_before(index.logical);
            let may_have_lost = match self.loose.is_list_cut {
                _ if index.logical > 0 || !has_data => true,
                true => self.has_precious_near(index.block),
                false => {
                    self.loose.precious.len() > 0
                        || self.loose.count >= index.covers_in(self.inode.shape()).end
                }
            };
            if is_needed && may_have_lost && is_zero(&self.volume.disk.read_block(index.block)?) {
                return Ok(Some(index.block));
            }
        }
        Ok(None)
    }

    /// In a dialect where a file owns nothing past its size, a lowered size sets blocks loose.
    fn precious_block_past_end(&self) -> Result<Option<BlockNo>> {
        if self.volume.format.owns_blocks_past_end || self.loose.is_list_cut {
            return Ok(None);
        }
        let mut found = None;
        walk(&self.volume.disk, &self.inode, ALL_BLOCKS, &mut |pointer| {
            let is_past_end = self.inode.ends_before(pointer.logical);
            if is_past_end && self.loose.precious.contains(pointer.block) {
                found.get_or_insert(pointer.block);
            }
            !is_past_end
        })?;
        Ok(found)
    }

    fn gaps(&self) -> Vec<Gap> {
        let mut gaps = Vec::new();
        let mut next = 0;
        let mut before = None;
        for data in self.tree.iter().filter(|pointer| pointer.depth == 0) {
            gaps.push(Gap { logical: next..data.logical, neighbours: [before, Some(data.block)] });
            next = data.logical + 1;
            before = Some(data.block);
        }
        gaps.push(Gap { logical: next..self.inode.blocks(), neighbours: [before, None] });
        gaps.retain(|gap| !gap.logical.is_empty());
        gaps
    }

    /// Tells a lost pointer from the hole of a sparse file: loose blocks could fill the gap.
    /// If the free list is cut, which explains loose blocks just as well, they must all be
    /// precious, and one must lie where the file's would.
    fn seems_lost(&self, gap: &Gap) -> bool {
        let Loose { count, precious, is_list_cut } = self.loose;
        let holes = gap.logical.len() as u32;
        if !is_list_cut {
            return precious.len() > 0 && holes <= *count;
        }
        let is_whole_file = gap.neighbours == [None, None];
        holes <= precious.len()
            && (is_whole_file
                || gap.neighbours.iter().flatten().any(|&it| self.has_precious_near(it)))
    }

    fn has_precious_near(&self, block: BlockNo) -> bool {
        let near = block.0.saturating_sub(NEAR)..=block.0 + NEAR;
        near.map(BlockNo).any(|block| self.loose.precious.contains(block))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::fixtures::{LARGE, SMALL, blocks, inode, volume};

    fn has_loss(inode: Inode, precious: &[u32], is_list_cut: bool) -> bool {
        let volume = volume();
        let precious = blocks(precious.iter().copied());
        let loose = Loose { count: precious.len(), precious, is_list_cut };
        let tree = volume.pointers(&inode).unwrap();
        SoundFile { volume: &volume, loose: &loose, inode, tree }.loss().unwrap().is_some()
    }

    #[test]
    fn holes_seem_lost_only_if_loose_blocks_could_fill_them() {
        let with_two_holes = inode(SMALL, 2048, &[100, 0, 0, 103]);
        assert!(has_loss(with_two_holes, &[900, 901], false));
        assert!(!has_loss(with_two_holes, &[900], false));
    }

    #[test]
    fn beside_a_cut_list_a_precious_block_must_lie_near_the_hole() {
        let file = inode(SMALL, 1024, &[100]);
        assert!(has_loss(file, &[100 + NEAR], true));
        assert!(!has_loss(file, &[101 + NEAR], true));
    }

    #[test]
    fn no_kernel_leaves_a_file_whose_only_index_is_empty() {
        assert!(has_loss(inode(LARGE, 5000, &[100]), &[], true));
    }
}

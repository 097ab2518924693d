//! One walk over every inode, which tells the sound from the suspect.
//!
//! Checks: that each inode is sound, as `format/soundness.rs` defines it, and has more than [indexes].
//! Given: a volume whose geometry is right.
//! Leaves: the volume as it was, and a list of the blocks that several sound inodes claim.
//!
//! [indexes]: has_only_indexes

use crate::base::{ErrorKind, NumberSet, Result};
use crate::engine::walk;
use crate::engine::{Claims, Pointer, Volume};
use crate::format::Inode;

/// How many pointers one pass may follow: each block of V6's largest disk 128 times over, and
/// besides that each block of the disk at hand.
const POINTER_BUDGET: usize = 1 << 23;

/// Whether a tree has several index blocks and no data at all.
///
/// Most free blocks are zeros, so a garbage inode that points at them is sound by the letter. A
/// real file is left with an empty index block only now and then, when the disk fills up.
fn has_only_indexes(tree: &[Pointer]) -> bool {
    const MIN_INDEX_BLOCKS: usize = 4;
    tree.len() >= MIN_INDEX_BLOCKS && tree.iter().all(|pointer| pointer.depth > 0)
}

/// The pointers that a pass may still follow. Inodes that share index blocks could otherwise
/// keep it busy for hours.
pub(super) struct Budget(usize);

impl Budget {
    pub fn new(volume: &Volume) -> Self {
        Self(POINTER_BUDGET + volume.blocks_present() as usize)
    }

    pub fn spend(&mut self, pointers: usize) -> Result<()> {
        self.0 = self.0.checked_sub(pointers).ok_or_else(|| {
            let why =
                format!("too tangled to check: its inodes hold over {POINTER_BUDGET} pointers");
            ErrorKind::LimitExceeded(why)
        })?;
        Ok(())
    }
}

/// Walks trees, and stops at the first flaw in each.
pub(super) struct Examiner {
    /// For each block, the number of the walk that last met it. Numbering the walks spares us
    /// from clearing a set for each inode.
    met_in: Vec<u32>,
    walks: u32,
    pointers: Vec<Pointer>,
    budget: Budget,
}

impl Examiner {
    pub fn new(volume: &Volume) -> Self {
        let met_in = vec![0; volume.geometry.blocks() as usize];
        Self { met_in, walks: 0, pointers: Vec::new(), budget: Budget::new(volume) }
    }

    /// The pointers of an inode, if it is sound and has more than index blocks.
    pub fn sound_tree(&mut self, volume: &Volume, inode: &Inode) -> Result<Option<&[Pointer]>> {
        if inode.field_flaw().is_some() {
            return Ok(None);
        }
        self.walks += 1;
        self.pointers.clear();
        let mut is_sound = true;
        walk(&volume.disk, inode, volume.extent(inode), &mut |pointer| {
            is_sound = is_sound
                && pointer.flaw(inode, volume.geometry.data()).is_none()
                && self.meet(pointer);
            is_sound
        })?;
        self.budget.spend(self.pointers.len())?;
        Ok((is_sound && !has_only_indexes(&self.pointers)).then_some(&self.pointers))
    }

    /// Adds a pointer to the tree being walked. Returns false if the tree has its block already.
    fn meet(&mut self, pointer: Pointer) -> bool {
        let met_in = &mut self.met_in[pointer.block.index()];
        if *met_in == self.walks {
            return false;
        }
        *met_in = self.walks;
        self.pointers.push(pointer);
        true
    }
}

#[derive(Default)]
pub(super) struct Census {
    /// All inodes, but only the blocks of sound ones.
    pub claims: Claims,
    /// Blocks that several sound inodes claim.
    pub contested: NumberSet,
}

impl Census {
    pub fn take(volume: &Volume) -> Result<Self> {
        let mut census = Self::default();
        let mut examiner = Examiner::new(volume);
        volume.scan_inodes(|number, inode| {
            census.claims.count(number, &inode);
            for pointer in examiner.sound_tree(volume, &inode)?.unwrap_or_default() {
                if !census.claims.blocks.insert(pointer.block) {
                    census.contested.insert(pointer.block);
                }
            }
            Ok(())
        })?;
        Ok(census)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::fixtures::{LARGE, inode, put_words, volume};

    #[test]
    fn four_index_blocks_without_data_are_noise() {
        let mut volume = volume();
        let is_sound = |volume: &Volume, addr: &[u32]| {
            let file = inode(LARGE, 512, addr);
            Examiner::new(volume).sound_tree(volume, &file).unwrap().is_some()
        };
        assert!(is_sound(&volume, &[20, 21, 22]));
        assert!(!is_sound(&volume, &[20, 21, 22, 23]));
        put_words(&mut volume.disk, 20, &[30]);
        assert!(is_sound(&volume, &[20, 21, 22, 23]));
    }
}

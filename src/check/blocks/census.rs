//! One walk over every inode, which tells the sound from the suspect.
//!
//! An inode is sound if it agrees with itself: its pointers are in the data area, distinct, and
//! within its size. A file that damage has not touched is always sound.

use crate::base::{ErrorKind, NumberSet, Result};
use crate::index::{Claims, Pointer, walk};
use crate::layout::Inode;
use crate::volume::Volume;

/// How many pointers one pass may follow: each block of the largest disk, 128 times over.
const POINTER_BUDGET: usize = 1 << 23;
/// So many index blocks without any data are noise that happens to point at zeros.
const HOLLOW: usize = 4;

pub(super) struct Budget(usize);

impl Budget {
    pub fn new() -> Self {
        Self(POINTER_BUDGET)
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
    /// For each block, the walk that last met it.
    met_in: Vec<u32>,
    walks: u32,
    pointers: Vec<Pointer>,
    budget: Budget,
}

impl Examiner {
    pub fn new(volume: &Volume) -> Self {
        let met_in = vec![0; volume.geometry.blocks() as usize];
        Self { met_in, walks: 0, pointers: Vec::new(), budget: Budget::new() }
    }

    /// The pointers of an inode, if it is sound.
    pub fn sound_tree(&mut self, volume: &Volume, inode: &Inode) -> Result<Option<&[Pointer]>> {
        if !inode.is_well_formed() {
            return Ok(None);
        }
        self.walks += 1;
        self.pointers.clear();
        let mut is_sound = true;
        walk(&volume.disk, inode, volume.extent(inode), &mut |pointer| {
            is_sound = is_sound
                && volume.geometry.is_data(pointer.block)
                && !inode.has_data_past_end(pointer)
                && std::mem::replace(&mut self.met_in[pointer.block.index()], self.walks)
                    != self.walks;
            if is_sound {
                self.pointers.push(pointer);
            }
            is_sound
        })?;
        self.budget.spend(self.pointers.len())?;
        let is_hollow =
            self.pointers.len() >= HOLLOW && self.pointers.iter().all(|it| it.depth > 0);
        Ok((is_sound && !is_hollow).then_some(&self.pointers))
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
        let (mut census, mut examiner) = (Self::default(), Examiner::new(volume));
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

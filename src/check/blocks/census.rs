//! One quick walk over every inode, which tells the sound from the suspect.
//!
//! An inode is sound if it agrees with itself: its pointers are in the data area, distinct, and
//! within its size. A file that damage has not touched is always sound.

use crate::base::{ErrorKind, InodeNo, NumberSet, Result, blocks_for};
use crate::check::Counts;
use crate::index::{Pointer, walk};
use crate::layout::{FileType, Inode};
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
        let is_odd_device = inode.file_type().is_device() && inode.addr[1..] != [0; 7];
        if !inode.is_allocated() || inode.outgrows_its_form() || is_odd_device {
            return Ok(None);
        }
        self.walks += 1;
        self.pointers.clear();
        let (end, mut is_sound, mut followed) = (blocks_for(inode.size), true, 0);
        walk(&volume.disk, inode, volume.extent(inode), &mut |pointer| {
            followed += 1;
            // The kernel leaves an empty index block past the end when the disk fills up.
            is_sound = is_sound
                && volume.geometry.is_data(pointer.block)
                && (pointer.depth > 0 || pointer.logical < end)
                && std::mem::replace(&mut self.met_in[pointer.block.index()], self.walks)
                    != self.walks;
            if is_sound {
                self.pointers.push(pointer);
            }
            is_sound
        })?;
        self.budget.spend(if is_sound { followed } else { self.pointers.len() })?;
        let is_hollow =
            self.pointers.len() >= HOLLOW && self.pointers.iter().all(|it| it.depth > 0);
        Ok((is_sound && !is_hollow).then_some(&self.pointers))
    }
}

#[derive(Default)]
pub(super) struct Census {
    /// Only the numbers of inodes are filled in.
    pub counts: Counts,
    /// The inodes that are not free.
    pub taken: NumberSet,
    pub suspects: Vec<(InodeNo, Inode)>,
    /// The blocks of sound inodes, and after a repair those of all inodes.
    pub used: NumberSet,
    /// Blocks that several sound inodes claim.
    pub contested: NumberSet,
    /// Whether the image ends before some sound inode's data.
    pub is_cut: bool,
}

impl Census {
    pub fn take(volume: &Volume) -> Result<Self> {
        let (mut census, mut examiner) = (Self::default(), Examiner::new(volume));
        let is_short = volume.is_short();
        volume.scan_inodes(|number, inode| {
            census.taken.insert(number);
            *match inode.file_type() {
                FileType::File => &mut census.counts.files,
                FileType::Directory => &mut census.counts.directories,
                _ => &mut census.counts.devices,
            } += u32::from(inode.is_allocated());
            let Some(pointers) = examiner.sound_tree(volume, &inode)? else {
                census.suspects.push((number, inode));
                return Ok(());
            };
            for &pointer in pointers {
                if !census.used.insert(pointer.block) {
                    census.contested.insert(pointer.block);
                }
                census.is_cut |= is_short && volume.is_cut_off(&inode, pointer);
            }
            Ok(())
        })?;
        Ok(census)
    }

    /// The census of a volume just mended, where a suspect can only be a hollow file that was kept.
    pub fn take_again(volume: &Volume) -> Result<Self> {
        let mut census = Self::take(volume)?;
        for (_, inode) in &census.suspects {
            volume
                .pointers(inode)?
                .iter()
                .for_each(|pointer| _ = census.used.insert(pointer.block));
        }
        Ok(census)
    }

    pub fn is_flawless(&self) -> bool {
        self.suspects.is_empty() && self.contested.len() == 0 && !self.is_cut
    }
}

//! The first stage: who owns which block.
//!
//! Checks: that every inode is sound, and that each data block is in one file or else free.
//! Given: any volume.
//! Leaves: a sound tree of its own for every allocated inode, and all other blocks free.
//!
//! One quick scan settles a clean disk. For any other, once the geometry has been checked:
//!
//! 1. `census` finds the sound inodes, and `ownership` lets them claim their blocks.
//! 2. `triage` judges each other inode, with the heuristics in `noise`. If it is a real file,
//!    `sift` picks the pointers that it may keep.
//! 3. `ownership` settles their claims, and `rewrite` fits each size and writes the result.
//! 4. `free_space` reports where the free list disagrees.
//! 5. [`Loose`] finds the unclaimed blocks that hold data, which are spared from then on, and
//!    `losses` names the files that seem to have lost them.

mod census;
mod free_space;
mod losses;
mod noise;
mod ownership;
mod rewrite;
mod sift;
mod sizes;
mod triage;

use crate::base::{BlockNo, ErrorKind, NumberSet, Result};
use crate::disk::ReadBlock;
use crate::engine::{Claims, Flaw, FreeList, FreeSpace, Loose, Volume};
use crate::format::{Entry, Geometry, Name};
use crate::report::{Counts, Findings};
use crate::salvage;
use crate::salvage::geometry;
use census::Census;
use ownership::Ownership;

pub(super) struct Outcome {
    /// As found.
    pub counts: Counts,
    /// Without room to copy shared blocks, the volume is fit only for further checking.
    pub had_room: bool,
    /// The first block of a root whose inode is lost, if it could be found.
    pub old_root: Vec<Entry>,
    /// How many unclaimed blocks held data or an inner filesystem, as found.
    pub precious: u32,
}

pub(super) fn check(volume: &mut Volume, findings: &mut Findings) -> Result<Outcome> {
    let before = findings.total();
    let claims = volume.claims()?;
    let mut list = volume.free_list()?;
    let fits_its_drive = volume.disk.capacity()?.is_none_or(|it| volume.geometry.blocks() <= it);
    let (mut claims, ownership) = match claims {
        Ok(claims) if fits_its_drive && adds_up(&claims, &list, volume.geometry) => {
            let ownership = Ownership::undisputed(claims.blocks.clone());
            (claims, ownership)
        }
        _ => {
            let check_sizes = if salvage::knows(volume) { geometry::check } else { sizes::check };
            if !volume.has_guessed_superblock && check_sizes(volume, findings)? {
                list = volume.free_list()?;
            }
            let census = Census::take(volume)?;
            let ownership = ownership::settle(volume, &census.contested, &list, findings)?;
            (census.claims, ownership)
        }
    };
    // A lost superblock took the head of the free list with it, which is no further problem.
    list.is_unrecorded |= volume.has_guessed_superblock;
    let counts = Counts {
        used_blocks: ownership.claims,
        free_blocks: match list.is_unrecorded {
            true => volume.geometry.data().len() as u32 - ownership.used.len(),
            false => list.blocks.len() + list.repeated.len() as u32,
        },
        files: claims.files,
        directories: claims.directories,
        devices: claims.devices,
    };
    free_space::check(volume, &list, &ownership, findings);
    let is_list_sound = findings.total() == before && !list.is_unrecorded;
    if is_list_sound {
        free_space::check_totals(volume, counts.free_blocks, &claims.inodes, findings)?;
    }
    free_space::check_inode_hint(volume, &claims.inodes, findings)?;
    free_space::check_free_inodes(volume, findings)?;
    let old_root = find_old_root(volume, &list, &ownership.used)?;
    let loose = Loose::sort(volume, &list, &ownership.used)?;
    if loose.precious.len() > 0 {
        findings.note_precious_blocks();
    }

    let mut spared = loose.precious.clone();
    if !is_list_sound {
        let inner_filesystems =
            volume.disk.inner_filesystems.iter().flat_map(Clone::clone).map(BlockNo);
        for block in inner_filesystems
            .filter(|&it| volume.geometry.is_data(it) && !ownership.used.contains(it))
        {
            spared.insert(block);
        }
    }

    // A filesystem that overruns its partition would be mended at the cost of what follows it.
    let overruns = volume.disk.capacity()?.is_some_and(|it| it < volume.geometry.blocks());
    let had_room = ownership.had_room && (salvage::knows(volume) || !overruns);
    if ownership.is_as_found() {
        claims.blocks = ownership.used;
    } else {
        ownership.apply(volume, &claims.inodes, &spared)?;
        claims = volume.claims()?.map_err(|Flaw(why)| ErrorKind::Damaged(why))?;
    }
    // A dialect that keeps no free list has loose blocks even when all is well.
    if !list.is_unrecorded || findings.total() > 0 {
        losses::check(volume, &loose, findings)?;
    }
    volume.free = Some(match is_list_sound {
        true => volume.free_space_as_listed(list, &claims.inodes)?,
        false => {
            FreeSpace::new(volume.blocks_except(&claims.blocks), &claims.inodes, volume.geometry)
                .sparing(&spared)
        }
    });
    if !is_list_sound {
        free_space::suit_own_checker(volume, findings)?;
    }
    Ok(Outcome { counts, had_room, old_root, precious: spared.len() })
}

/// Whether each data block is in a file or on the free list, and none is in both.
fn adds_up(claims: &Claims, list: &FreeList, geometry: Geometry) -> bool {
    let accounted = claims.blocks.len() + list.blocks.len();
    list.fault.is_none()
        && accounted as usize == geometry.data().len()
        && list.blocks.first_shared_with(&claims.blocks).is_none()
}

/// If the root has lost its first block, looks for one whose `.` and `..` both name the root, and
/// returns its entries.
///
/// The block must be neither used nor free, because a free one may be left from an older
/// filesystem. Without a whole free list that cannot be told, and nothing is found.
fn find_old_root(volume: &Volume, list: &FreeList, used: &NumberSet) -> Result<Vec<Entry>> {
    let root = volume.inode(volume.format.root)?;
    let is_in_place = root.is_directory() && used.contains(root.addr[0]);
    if is_in_place || list.fault.is_some() || list.is_unrecorded {
        return Ok(Vec::new());
    }
    let unclaimed = volume.blocks_except(used);
    let present = unclaimed.blocks().take_while(|it| it.0 < volume.blocks_present());
    for block in present.filter(|&it| !list.blocks.contains(it)) {
        let entries = volume.format.entries_in(&volume.disk.read_block(block)?);
        let names_root = |name| entries.contains(&Entry { inode: volume.format.root, name });
        if names_root(Name::DOT) && names_root(Name::DOT_DOT) {
            return Ok(entries);
        }
    }
    Ok(Vec::new())
}

//! Finding the filesystem in a container.
//!
//! V6 has no magic number, so each reading of the container is weighed by its evidence. We
//! accept a reading only when no other is as good: a repair on a guess would destroy the disk.

use std::sync::Arc;

use super::{Variant, epfl, foreign};
use crate::base::{Advice, BLOCK_SIZE, BlockNo, Error, ErrorKind, InodeNo, Result, blocks_for};
use crate::disk::{Disk, Medium, Placement, SectorOrder};
use crate::layout::{
    Entry, Geometry, INODES_PER_BLOCK, Inode, Name, Superblock, are_distinct, word,
};

/// What the user has said about where the filesystem lies.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Location {
    /// In blocks.
    pub offset: u32,
    pub order: Option<SectorOrder>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Evidence {
    None,
    /// The free list or the inodes make sense, but no directory does.
    Traces,
    /// Some directory has a `.` that names itself.
    Directory,
    /// The root has.
    Root,
}

impl Location {
    /// Every reading that the user's word and the container's length allow.
    pub fn readings(self, medium: &Arc<Medium>) -> Vec<Disk> {
        let all = [SectorOrder::Flat, SectorOrder::Lsx, SectorOrder::Dec];
        let orders = all.into_iter().filter(|&order| self.order.is_none_or(|given| given == order));
        let could_be = |placement: &Placement| {
            !placement.is_floppy()
                || self.order.is_some()
                || medium.len() <= placement.len_for(0) + BLOCK_SIZE as u64
        };
        let placements = orders.flat_map(|order| Placement::all(self.offset, order));
        placements.filter(could_be).map(|it| Disk::new(medium.clone(), it)).collect()
    }

    /// Finds the filesystem, and replays its log if it has one.
    pub fn find(self, medium: &Arc<Medium>) -> Result<(Disk, Geometry, Variant)> {
        let mut weighed = Vec::new();
        for disk in self.readings(medium) {
            weighed.push((weigh(&disk)?, disk));
        }
        let best = weighed.iter().map(|(evidence, _)| *evidence).max().unwrap_or(Evidence::None);
        if best < Evidence::Root {
            for (_, disk) in weighed.iter().filter(|(_, disk)| !disk.placement().is_floppy()) {
                if let Some(geometry) = epfl::geometry(&Superblock(disk.read(BlockNo::SUPER)?)) {
                    return Ok((disk.clone(), geometry, Variant::Epfl));
                }
            }
        }
        let is_foreign = || foreign::identify(medium, self).map(|name| name.is_some());
        if best == Evidence::None || best == Evidence::Traces && is_foreign()? {
            return Err(refuse(medium, self)?);
        }
        let best = weighed.into_iter().filter(|(evidence, _)| *evidence == best);
        let mut disk = Self::only(best.map(|(_, disk)| disk).collect())?;
        match Variant::open_standard(&mut disk)? {
            Some((geometry, variant)) => Ok((disk, geometry, variant)),
            None => Err(refuse(medium, self)?),
        }
    }

    /// The one reading among those that make sense.
    pub fn only(mut sensible: Vec<Disk>) -> Result<Disk> {
        if sensible.len() == 1 {
            return Ok(sensible.remove(0));
        }
        let names: Vec<_> = sensible.iter().map(|disk| disk.placement().to_string()).collect();
        Err(ErrorKind::UnknownSectorOrder(format!("it reads as {}", names.join(" and as "))).into())
    }

    pub(super) fn start(self) -> u64 {
        Placement::flat(self.offset).len_for(0)
    }
}

/// The error for a container in which no reading makes sense.
pub(crate) fn refuse(medium: &Medium, location: Location) -> Result<Error> {
    let not_v6 = |why: String| Error::from(ErrorKind::NotV6(why));
    Ok(if medium.len() == 0 {
        not_v6("it is an empty file".into())
    } else if medium.len() <= location.start() {
        not_v6(format!("it ends before block {}", location.offset)).advising(Advice::CheckOffset)
    } else if let Some(name) = foreign::identify(medium, location)? {
        not_v6(format!("it seems to be {name}"))
    } else if medium.len() < location.start() + 3 * BLOCK_SIZE as u64 {
        not_v6(format!("it is too short, at {} bytes", medium.len()))
    } else {
        let error = match location.order {
            None if Placement::is_floppy_len(medium.len()) => {
                ErrorKind::UnknownSectorOrder("in none is it a V6 filesystem".into()).into()
            }
            None => not_v6("its superblock and inodes make no sense".into()),
            Some(order) => not_v6(format!("it makes no sense in {order} sector order")),
        };
        error.advising(Advice::RebuildSuperblock)
    })
}

fn weigh(disk: &Disk) -> Result<Evidence> {
    let superblock = Superblock(disk.read(BlockNo::SUPER)?);
    let Some(geometry) = Geometry::of(&superblock) else { return Ok(Evidence::None) };
    if disk.placement().is_floppy() && geometry.blocks() > disk.blocks_held()? {
        return Ok(Evidence::None);
    }
    let mut sensible = 0;
    let mut senseless = 0;
    for block in geometry.table().take(usize::from(u16::MAX) / INODES_PER_BLOCK as usize) {
        let first = (block - Geometry::TABLE_START) * INODES_PER_BLOCK + 1;
        let bytes = disk.read(BlockNo(block))?;
        for (number, inode) in (first..).zip(Inode::decode_all(&bytes)) {
            let number = InodeNo(number as u16);
            if let Some(block) = names_itself(disk, number, &inode)? {
                // Half of all noise gives a possible geometry, but hardly any the right one.
                if superblock.has_noise_for_lists()
                    && (!geometry.is_data(block) || geometry.blocks() > disk.blocks_held()?)
                {
                    return Ok(Evidence::None);
                }
                let is_root = number == InodeNo::ROOT;
                return Ok(if is_root { Evidence::Root } else { Evidence::Directory });
            }
            if looks_sound(&inode, geometry) {
                sensible += 1;
            } else if !inode.is_free() {
                senseless += 1;
            }
        }
    }
    let has_traces = sensible > senseless
        || has_free_list(&superblock, geometry)
        || super::cs111::has_log(disk, geometry)?;
    Ok(if has_traces { Evidence::Traces } else { Evidence::None })
}

/// If the inode is a directory whose first block has a `.` that names it, that block.
///
/// Chance never does this, and it needs no superblock.
pub(crate) fn names_itself(disk: &Disk, number: InodeNo, inode: &Inode) -> Result<Option<BlockNo>> {
    let mut block = BlockNo::from_pointer(inode.addr[0]).filter(|_| inode.is_directory());
    if let Some(index) = block.filter(|_| inode.is_large()) {
        block = BlockNo::from_pointer(word(&disk.read(index)?, 0));
    }
    let Some(block) = block else { return Ok(None) };
    let dot = Entry { inode: number, name: Name::DOT };
    Ok(Entry::decode_all(&disk.read(block)?).any(|entry| entry == dot).then_some(block))
}

/// Whether the inode is sound as far as its own 32 bytes show, and is evidence of a filesystem.
///
/// Noise is often sound for want of content. So the inode must also have data, a possible link
/// count, and just the pointers that its size calls for.
fn looks_sound(inode: &Inode, geometry: Geometry) -> bool {
    let blocks_per_pointer = if inode.is_large() { 256 } else { 1 };
    let needed = blocks_for(inode.size).div_ceil(blocks_per_pointer).min(8) as usize;
    let (used, spare) = inode.addr.split_at(needed);
    let has_data = inode.size > 0 && !inode.file_type().is_device();
    inode.field_flaw().is_none()
        && has_data
        && inode.has_possible_links()
        && spare.iter().all(|&pointer| pointer == 0)
        && are_distinct_data_blocks(used, geometry)
}

fn are_distinct_data_blocks(pointers: &[u16], geometry: Geometry) -> bool {
    pointers.iter().all(|&pointer| geometry.is_data(BlockNo(pointer.into())))
        && are_distinct(pointers)
}

/// Whether the superblock lists distinct data blocks, and possible inodes, as free.
fn has_free_list(superblock: &Superblock, geometry: Geometry) -> bool {
    let (blocks, hint) = (superblock.free_blocks(), superblock.inode_hint());
    let (Some([_link, blocks @ ..]), Some(hint)) = (blocks.numbers(), hint.numbers()) else {
        return false;
    };
    let flags_are_flags = superblock.0[408..412].iter().all(|&flag| flag <= 1);
    flags_are_flags
        && !blocks.is_empty()
        && are_distinct_data_blocks(blocks, geometry)
        && hint.iter().all(|&inode| geometry.has_inode(InodeNo(inode)))
}

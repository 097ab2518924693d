//! Making a Fast File System for 4.3BSD. Every inode and fragment gets its place here, and only then
//! does `write` put anything on a disk. docs/layout.md describes the result.

mod geometry;
mod space;
mod write;

use std::collections::BTreeMap;
use std::ops::Range;

use super::plan::{Layout, Room, Wishes};
use crate::base::{ErrorKind, Result, invalid};
use crate::ffs::SUPERBLOCK_AT;
use crate::format::{CHUNK, FFS_LIMITS};
use crate::tree::{FlatFile, FlatTree, Tree};
use geometry::Geometry;
use space::Space;

const DIRECT: u32 = 12;

pub(super) struct FfsPlan<'a> {
    tree: FlatTree<'a>,
    geometry: Geometry,
    space: Space,
    /// In the order of the tree's files.
    placed: Vec<Placed>,
    /// The filesystem, its swap, and the drive's reserved sectors.
    pub disk_sectors: u32,
    pub layout: Layout,
}

/// Where one file goes.
#[derive(Default)]
struct Placed {
    number: u32,
    size: u64,
    /// The fragment at which each logical block starts. Holes are left out.
    data: BTreeMap<u32, u32>,
    /// The inode's own: twelve direct ones, and three indirect.
    addresses: [u32; DIRECT as usize + 3],
    /// By their own addresses: the indirect blocks, and those of their slots that are in use.
    indexes: BTreeMap<u32, BTreeMap<u32, u32>>,
    fragments: u32,
}

impl<'a> FfsPlan<'a> {
    pub fn new(tree: &'a Tree, wishes: &Wishes, room: Room) -> Result<Self> {
        if wishes.partitions.is_some() || wishes.interleave.is_some() {
            return Err(invalid(
                "an FFS of 4.3BSD has no disklabel, and no free chain to interleave",
            ));
        }
        if wishes.boot.len() > SUPERBLOCK_AT as usize {
            return Err(invalid(format!(
                "the boot program has {} bytes, and an FFS holds {SUPERBLOCK_AT}",
                wishes.boot.len()
            )));
        }
        let tree = FlatTree::new(tree, FFS_LIMITS, &wishes.settings)?;
        let (size, files) = (wishes.size_in(room)?, tree.files.len() as u32);
        let attempt = |sectors, inodes| {
            let geometry = geometry::for_disk(sectors, inodes, files + 2)?;
            place_all(&tree, &geometry).map(|(space, placed)| (geometry, space, placed))
        };
        let (geometry, space, placed) = match wishes.left_by_swap(size)? {
            Some(sectors) => attempt(sectors, wishes.inodes)?,
            None => {
                // What fits depends on the size in many ways, so the smallest is found by trying.
                let inodes = wishes
                    .inodes
                    .unwrap_or(size.with_spare(u64::from(files) + 2, FFS_LIMITS) as u32);
                let least = tree.files.len() as u32 / 4;
                let smallest =
                    smallest_from(least, |sectors| attempt(sectors, Some(inodes)).is_ok());
                let roomy = 2 * size.with_spare(u64::from(smallest).div_ceil(2), FFS_LIMITS);
                let roomy = roomy.min(geometry::MOST_SECTORS.into()) as u32;
                attempt(
                    smallest_from(roomy, |sectors| attempt(sectors, Some(inodes)).is_ok()),
                    Some(inodes),
                )?
            }
        };
        let ffs = &geometry.layout;
        let own_sectors = ffs.fragments * (ffs.fragment_size / 512);
        let disk_sectors = size
            .blocks
            .unwrap_or(own_sectors.saturating_add(wishes.swap))
            .saturating_add(size.reserved);
        let layout = Layout {
            blocks: ffs.fragments,
            block_size: ffs.fragment_size,
            swap_blocks: wishes.swap,
            used_blocks: placed.iter().map(|it| it.fragments).sum(),
            free_blocks: space.is_free.count_ones() as u32,
            inodes: ffs.groups * ffs.inodes_per_group,
            used_inodes: files,
        };
        Ok(Self { tree, geometry, space, placed, disk_sectors, layout })
    }

    /// The sectors of the filesystem itself.
    pub fn sectors(&self) -> u32 {
        self.layout.blocks * (self.layout.block_size / 512)
    }
}

/// A size from `least` on that `fits`, and is within a block of one that does not. If none fits, it
/// is the largest.
fn smallest_from(least: u32, fits: impl Fn(u32) -> bool) -> u32 {
    const BLOCK: u32 = 8;
    let (mut too_small, mut enough) = (least, least);
    while enough < geometry::MOST_SECTORS && !fits(enough) {
        (too_small, enough) = (enough, (2 * enough + BLOCK).min(geometry::MOST_SECTORS));
    }
    while enough - too_small > BLOCK {
        let middle = too_small.midpoint(enough);
        if fits(middle) { enough = middle } else { too_small = middle }
    }
    enough
}

fn place_all(tree: &FlatTree<'_>, geometry: &Geometry) -> Result<(Space, Vec<Placed>)> {
    let layout = &geometry.layout;
    let mut space = Space::new(layout);
    let available = space.is_free.count_ones() as u64;
    let mut placed: Vec<Placed> = Vec::new();
    for (place, file) in tree.files.iter().enumerate() {
        let is_directory = file.inode.is_directory();
        let near = match placed.get(file.parent) {
            Some(_) if is_directory && !tree.is_spare_directory(place) => {
                space.group_for_directory()
            }
            parent => parent.map_or(0, |it| it.number / layout.inodes_per_group),
        };
        let available_inodes = u64::from(layout.groups * layout.inodes_per_group) - 2;
        let no_inodes =
            ErrorKind::NoInodes { needed: tree.files.len() as u64, available: available_inodes };
        let number = space.take_inode(near, is_directory).ok_or(no_inodes)?;
        let size =
            if tree.is_spare_directory(place) { layout.block_size.into() } else { size_of(file) };
        let all = 0..size.div_ceil(layout.block_size.into()) as u32;
        let runs = tree.blocks_of(place, layout.block_size)?.unwrap_or_else(|| Vec::from([all]));
        let mut it = Placed { number, size, ..Placed::default() };
        if it.take_blocks(runs, &mut space, geometry).is_none() {
            // Whole blocks can run out while fragments are left, so this is only the least it takes.
            let needed = tree
                .files
                .iter()
                .map(|it| size_of(it).div_ceil(layout.fragment_size.into()))
                .sum::<u64>();
            return Err(ErrorKind::NoBlocks { needed: needed.max(available + 1), available }.into());
        }
        placed.push(it);
    }
    Ok((space, placed))
}

fn size_of(file: &FlatFile<'_>) -> u64 {
    match file.link_target() {
        _ if file.inode.is_directory() => {
            write::record_offsets(file).last().map_or(0, |last| last / CHUNK + 1) as u64
                * CHUNK as u64
        }
        Some(target) => target.len() as u64,
        None => file.len(),
    }
}

impl Placed {
    /// Takes the space for these runs of logical blocks. Returns nothing if there is not enough.
    fn take_blocks(
        &mut self,
        runs: Vec<Range<u32>>,
        space: &mut Space,
        geometry: &Geometry,
    ) -> Option<()> {
        let layout = &geometry.layout;
        let (per_block, fanout) = (layout.fragments_per_block(), layout.block_size / 4);
        let mut group = self.number / layout.inodes_per_group;
        // The kernel makes a short last block longer where it lies, so that must be no hole.
        let last = self.size.div_ceil(layout.block_size.into()).checked_sub(1).map(|it| it as u32);
        for logical in runs.into_iter().flatten().chain(last) {
            if self.data.contains_key(&logical) {
                continue;
            }
            if logical >= DIRECT
                && (self.data.len() as u32)
                    .checked_sub(DIRECT)
                    .is_some_and(|it| it % (layout.fragment_size / 4) == 0)
            {
                group = space.group_to_go_on_in(group);
            }
            let left = (self.size - u64::from(logical) * u64::from(layout.block_size))
                .div_ceil(layout.fragment_size.into());
            let fragments =
                if logical < DIRECT { left.min(per_block.into()) as u32 } else { per_block };
            // The slot of the inode, and then those of the indirect blocks on the way.
            let way = match logical.checked_sub(DIRECT) {
                None => vec![logical],
                Some(nth) if nth < fanout => vec![DIRECT, nth],
                Some(nth) => vec![DIRECT + 1, nth / fanout - 1, nth % fanout],
            };
            let mut holder = None;
            for (depth, &slot) in way.iter().enumerate() {
                let address = match holder {
                    None => &mut self.addresses[slot as usize],
                    Some(index) => self.indexes.entry(index).or_default().entry(slot).or_default(),
                };
                if *address == 0 {
                    let len = if depth + 1 == way.len() { fragments } else { per_block };
                    *address = space.take(group, len)?;
                    self.fragments += len;
                }
                holder = Some(*address);
            }
            self.data.insert(logical, holder?);
        }
        Some(())
    }
}

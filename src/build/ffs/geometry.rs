//! The measures of a new FFS, as its superblock states them.
//!
//! The tracks and cylinders are ours, and not the drive's. The kernel uses them only to place
//! blocks, which an emulator does not notice, so the rotational tables are left out too.

use crate::base::{Result, invalid};
use crate::ffs::{FfsLayout, MAGIC, MAGIC_AT, OLD_MAPS, SUPERBLOCK_AT};
use crate::format::ByteOrder;

const TRACK_SECTORS: u32 = 32;
const CYLINDERS_PER_GROUP: u32 = 16;
const INODE_SIZE: u32 = 128;
const MOST_INODES_PER_GROUP: u32 = 2048;
/// The room that each copy of the superblock has.
const SUPERBLOCK_ROOM: u32 = 8192;
/// 8 GiB.
pub(super) const MOST_SECTORS: u32 = 1 << 24;

/// The size of a block and of a fragment, and the tracks of a cylinder. Larger disks get larger ones.
fn proportions(sectors: u32) -> [u32; 3] {
    match sectors / 2048 {
        0..32 => [4096, 512, 4],
        32..1024 => [8192, 1024, 16],
        _ => [8192, 1024, 32],
    }
}

/// A superblock that lacks only its time and its totals, and what it says.
pub(super) struct Geometry {
    pub superblock: Vec<u8>,
    pub layout: FfsLayout,
}

/// Lays out a disk of at most so many sectors. It has the inodes that are `asked` for, or else
/// those of 4.3BSD's mkfs, but never fewer than are `needed`.
pub(super) fn for_disk(sectors: u32, asked: Option<u32>, needed: u32) -> Result<Geometry> {
    if sectors > MOST_SECTORS {
        return Err(invalid(format!(
            "{sectors} blocks are over the limit of {MOST_SECTORS} for an FFS"
        )));
    }
    let [block, fragment, tracks] = proportions(sectors);
    let (per_block, inodes_per_block) = (block / fragment, block / INODE_SIZE);
    let in_fragments = |bytes: u32| bytes.next_multiple_of(block) / fragment;
    let cylinder = TRACK_SECTORS * tracks * 512 / fragment;
    let per_group = cylinder * CYLINDERS_PER_GROUP;
    let spare = in_fragments(SUPERBLOCK_AT as u32 + SUPERBLOCK_ROOM);
    let header = spare + in_fragments(SUPERBLOCK_ROOM);
    let table = header + per_block;
    let stagger = in_fragments(TRACK_SECTORS * 512);

    let mut fragments = sectors / (block / 512) * per_block;
    let (groups, inodes, data) = loop {
        let groups = fragments.div_ceil(per_group).max(1);
        let room = fragments
            .saturating_sub(groups * (table + MOST_INODES_PER_GROUP * INODE_SIZE / fragment));
        let usual = (room / (2048 / fragment) / inodes_per_block / groups + 1) * inodes_per_block;
        let for_all = |inodes: u32| {
            inodes.div_ceil(groups).min(MOST_INODES_PER_GROUP).next_multiple_of(inodes_per_block)
        };
        let inodes = asked
            .map_or(usual.max(for_all(needed + needed / 8)), |it| for_all(it.max(1)))
            .min(MOST_INODES_PER_GROUP);
        let data = table + inodes * INODE_SIZE / fragment;
        let last = groups - 1;
        // A last group that would have no data is dropped. The first also has the summaries.
        if last * per_group + stagger * (last % tracks) + data + per_block < fragments {
            break (groups, inodes, data);
        } else if last == 0 {
            return Err(invalid(format!(
                "{sectors} blocks are too few for an FFS with {inodes} inodes"
            )));
        }
        fragments = last * per_group;
    };
    let (wanted, most) = (asked.unwrap_or(0).max(needed), groups * MOST_INODES_PER_GROUP);
    if wanted > most {
        return Err(invalid(format!(
            "{wanted} inodes are over the limit of {most} for an FFS of {sectors} blocks; a larger one holds more"
        )));
    }
    let summaries = (16 * groups).next_multiple_of(fragment);
    let data_fragments = fragments - spare - groups * (data - spare) - summaries / fragment;

    let fields = [
        (8, spare),
        (12, header),
        (16, table),
        (20, data),
        (24, stagger),
        (28, tracks.wrapping_neg()),
        (36, fragments),
        (40, data_fragments),
        (44, groups),
        (48, block),
        (52, fragment),
        (56, per_block),
        // The share that only root can fill, the milliseconds between blocks, and turns a second.
        (60, 10),
        (64, 4),
        (68, 60),
        // Masks and shifts, which spare the kernel its divisions.
        (72, block.wrapping_neg()),
        (76, fragment.wrapping_neg()),
        (80, block.ilog2()),
        (84, fragment.ilog2()),
        // The most blocks in a row, and the most that one file takes in a group.
        (88, 1),
        (92, fragment / 4),
        (96, per_block.ilog2()),
        (100, (fragment / 512).ilog2()),
        (104, (MAGIC_AT as u32 + 8).next_multiple_of(fragment)),
        (108, (block / 16).wrapping_neg()),
        (112, (block / 16).ilog2()),
        (116, block / 4),
        (120, inodes_per_block),
        (124, fragment / 512),
        (152, data),
        (156, summaries),
        (160, (OLD_MAPS.1 as u32 + 4 + per_group / 8).next_multiple_of(fragment)),
        (164, tracks),
        (168, TRACK_SECTORS),
        (172, TRACK_SECTORS * tracks),
        (176, fragments.div_ceil(cylinder)),
        (180, CYLINDERS_PER_GROUP),
        (184, inodes),
        (188, per_group),
        (MAGIC_AT, MAGIC),
    ];
    let mut superblock = vec![0; MAGIC_AT.next_multiple_of(512)];
    fields.into_iter().for_each(|(at, value)| ByteOrder::VAX.set_long(&mut superblock, at, value));
    let layout = FfsLayout::decode(&superblock, SUPERBLOCK_AT);
    Ok(Geometry { layout: layout.ok_or_else(|| invalid("no FFS has these sizes"))?, superblock })
}

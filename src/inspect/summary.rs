//! An image as a whole.

use super::{BlockUse, LogRecord, blocks};
use crate::base::{BlockNo, Result, Timestamp};
use crate::disk::SectorOrder;
use crate::engine::{Pointer, Volume, holds_program};
use crate::format::{Dialect, FileType};
use std::ops::Range;

/// How a filesystem lies in its file.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Container {
    /// The length of the file, once unpacked.
    pub bytes: u64,
    /// Whether it is compressed.
    pub is_gzip: bool,
    /// The whole blocks before the filesystem.
    pub offset: u32,
    /// The bytes before it; negative if the file lacks the start of the boot block. On a tape,
    /// only data counts.
    pub byte_offset: i64,
    /// Whether the file is a tape.
    pub is_tape: bool,
    /// Whether the two bytes of each word are swapped.
    pub is_swapped: bool,
    /// The order of its sectors.
    pub sector_order: SectorOrder,
    /// 128 on an RX01 in physical order, 256 on an RX02, and otherwise 512.
    pub sector_size: usize,
    /// The blocks of the filesystem that a short file lacks.
    pub missing_blocks: u32,
    /// The blocks after the filesystem, a footer aside.
    pub trailing_blocks: u32,
    /// The drive that SIMH's footer names, if there is one.
    pub footer: Option<String>,
}

/// The measures of a filesystem.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Summary {
    /// How it lies in its file.
    pub container: Container,
    /// Which variant of the format it is.
    pub dialect: Dialect,
    /// Its size.
    pub blocks: u32,
    /// The blocks of its inode table.
    pub inode_table: Range<u32>,
    /// Its first block of data.
    pub data_start: u32,
    /// The blocks in files and directories.
    pub used_blocks: u32,
    /// The blocks that are free, and in no file.
    pub free_blocks: u32,
    /// How many inodes there are.
    pub inodes: u32,
    /// Regular files.
    pub files: u32,
    /// Directories.
    pub directories: u32,
    /// Devices.
    pub devices: u32,
    /// Files and directories whose data does not lie in one run, index blocks aside.
    pub fragmented_files: u32,
    /// The runs of data in all files and directories.
    pub fragments: u32,
    /// The runs of free blocks.
    pub free_runs: u32,
    /// When it was last written.
    pub time: Timestamp,
    /// Whether block 0 holds a program.
    pub has_boot_program: bool,
}

/// A CS111 log as it is stored.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Log {
    /// The records from the checkpoint on.
    pub records: Vec<LogRecord>,
    /// Whether it awaits replay.
    pub is_pending: bool,
    /// The sequence number that follows the replay.
    pub next_sequence: u32,
}

pub(super) fn measure(volume: &Volume) -> Result<Summary> {
    let disk = &volume.disk;
    let placement = disk.placement();
    let held = disk.blocks_held()?;
    let origin = disk.medium().origin;
    let byte_offset = origin.start + placement.start() as i64;
    let container = Container {
        bytes: disk.container_len(),
        is_gzip: origin.is_gzip,
        offset: (byte_offset / 512).try_into().unwrap_or(0),
        byte_offset,
        is_tape: origin.is_tape,
        is_swapped: origin.is_swapped,
        sector_order: placement.order(),
        sector_size: placement.sector_size(),
        missing_blocks: volume.geometry.blocks().saturating_sub(held),
        trailing_blocks: held.saturating_sub(volume.end()),
        footer: disk.footer()?.map(|footer| footer.drive),
    };
    let [mut files, mut directories, mut devices, mut fragmented_files, mut fragments] = [0; 5];
    let used = blocks::visit_trees(volume, |_, inode, pointers| {
        *match inode.file_type() {
            FileType::File => &mut files,
            FileType::Directory => &mut directories,
            _ => &mut devices,
        } += 1;
        let runs = runs_of(pointers);
        fragmented_files += u32::from(runs > 1);
        fragments += runs;
    })?;
    let is_free = |it: &BlockUse| matches!(it, BlockUse::Free | BlockUse::FreeChain);
    let map = blocks::map(volume)?;
    Ok(Summary {
        container,
        dialect: volume.variant.dialect(),
        blocks: volume.geometry.blocks(),
        inode_table: volume.geometry.table(),
        data_start: volume.geometry.data().start,
        used_blocks: used.len(),
        free_blocks: map.iter().filter(|it| is_free(it)).count() as u32,
        inodes: volume.geometry.inodes(),
        files,
        directories,
        devices,
        fragmented_files,
        fragments,
        free_runs: map
            .chunk_by(|a, b| is_free(a) == is_free(b))
            .filter(|run| is_free(&run[0]))
            .count() as u32,
        time: volume.superblock()?.time(),
        has_boot_program: holds_program(&disk.read(BlockNo::BOOT)?),
    })
}

pub(super) fn log(volume: &Volume) -> Option<Log> {
    let log = volume.variant.log()?;
    Some(Log {
        records: log.records.to_vec(),
        is_pending: log.is_pending,
        next_sequence: log.next_sequence(),
    })
}

fn runs_of(pointers: &[Pointer]) -> u32 {
    let mut indexes: Vec<_> =
        pointers.iter().filter(|it| it.depth > 0).map(|it| it.block.0).collect();
    indexes.sort_unstable();
    let (mut runs, mut expected) = (0, None);
    for block in pointers.iter().filter(|it| it.depth == 0).map(|it| it.block.0) {
        runs += u32::from(expected != Some(block));
        expected = (block + 1..).find(|next| indexes.binary_search(next).is_err());
    }
    runs
}

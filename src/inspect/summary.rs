//! An image as a whole.

use super::{BlockUse, LogRecord, blocks};
use crate::base::{BlockNo, Result, Timestamp};
use crate::engine::{Pointer, Volume, holds_program};
use crate::format::{Dialect, FileType};
use crate::report::Container;
use std::ops::Range;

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
    let container = Container::around(disk, volume.geometry.blocks(), volume.end())?;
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
        dialect: volume.format.dialect,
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
        has_boot_program: holds_program(&disk.read_sector(BlockNo::BOOT)?),
    })
}

pub(super) fn log(volume: &Volume) -> Option<Log> {
    let log = volume.log.as_ref()?;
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

//! Writing out an FFS whose every part has its place. The disk must read as zeros.

use super::{FfsPlan, Placed};
use crate::base::{BLOCK_SIZE, BlockNo, Notice, Result, Timestamp};
use crate::disk::Disk;
use crate::ffs::{GROUP_MAGIC, OLD_MAPS, SUPERBLOCK_AT, Tallies};
use crate::format::{ByteOrder, CHUNK};
use crate::tree::{CopyOptions, FlatFile};

const VAX: ByteOrder = ByteOrder::VAX;
const INODE_SIZE: usize = 128;
/// What a record has before its name.
const RECORD_HEAD: usize = 8;

/// The names of a directory, each with the place of its file. `own` is its own place.
fn names<'a>(directory: &'a FlatFile<'_>, own: usize) -> impl Iterator<Item = (&'a [u8], usize)> {
    [(&b"."[..], own), (b"..", directory.parent)]
        .into_iter()
        .chain(directory.entries.iter().copied())
}

/// Where each record of a directory starts. None crosses the end of a chunk.
pub(super) fn record_offsets(directory: &FlatFile<'_>) -> impl Iterator<Item = usize> {
    names(directory, 0).scan(0, |end: &mut usize, (name, _)| {
        let len = (RECORD_HEAD + name.len() + 1).next_multiple_of(4);
        let start = if *end % CHUNK + len > CHUNK { end.next_multiple_of(CHUNK) } else { *end };
        *end = start + len;
        Some(start)
    })
}

/// Writes bytes at any offset of a disk of sectors.
fn put(disk: &mut Disk, at: u64, bytes: &[u8]) -> Result<()> {
    let (mut sector, lead) = (at / BLOCK_SIZE as u64, at as usize % BLOCK_SIZE);
    let (head, rest) = bytes.split_at(bytes.len().min((BLOCK_SIZE - lead) % BLOCK_SIZE));
    if !head.is_empty() {
        disk.update(BlockNo(sector as u32), |old| old[lead..][..head.len()].copy_from_slice(head))?;
        sector += 1;
    }
    let (whole, tail) = rest.as_chunks::<BLOCK_SIZE>();
    disk.write_sectors(sector, whole.as_flattened());
    if !tail.is_empty() {
        // Everything is written in ascending order within its sector, so nothing follows yet.
        let mut last = [0; BLOCK_SIZE];
        last[..tail.len()].copy_from_slice(tail);
        disk.write_sectors(sector + whole.len() as u64, &last);
    }
    disk.spill()
}

impl FfsPlan<'_> {
    /// Returns what the user should be told of the files, if anything.
    pub fn carry_out(
        &self,
        disk: &mut Disk,
        boot: &[u8],
        now: Timestamp,
        progress: &CopyOptions<'_>,
    ) -> Result<Option<Notice>> {
        let layout = &self.geometry.layout;
        put(disk, 0, boot)?;
        let notice = self.tree.read_all(progress, |place, offset, piece| {
            self.put_in_file(disk, place, offset, piece)
        })?;
        let mut tables: Vec<_> = self
            .space
            .groups
            .iter()
            .map(|it| vec![0; it.used_inodes as usize * INODE_SIZE])
            .collect();
        for (place, (file, placed)) in self.tree.files.iter().zip(&self.placed).enumerate() {
            if file.inode.is_directory() {
                self.put_in_file(disk, place, 0, &self.directory(place))?;
            }
            self.put_in_file(disk, place, 0, file.link_target().unwrap_or_default())?;
            for (&address, slots) in &placed.indexes {
                let mut index = vec![0; layout.block_size as usize];
                slots
                    .iter()
                    .for_each(|(&slot, &child)| VAX.set_long(&mut index, 4 * slot as usize, child));
                put(disk, layout.bytes(address), &index)?;
            }
            let (group, slot) =
                (placed.number / layout.inodes_per_group, placed.number % layout.inodes_per_group);
            self.encode_inode(
                file,
                placed,
                &mut tables[group as usize][slot as usize * INODE_SIZE..],
            );
        }

        let (mut summaries, mut superblock) = (Vec::new(), self.geometry.superblock.clone());
        for (group, table) in (0..).zip(tables) {
            let header = self.header(group);
            put(disk, layout.bytes(layout.start_of(group) + layout.header), &header)?;
            put(disk, layout.place_of(group * layout.inodes_per_group), &table)?;
            summaries.extend_from_slice(&header[24..40]);
        }
        put(disk, layout.bytes(layout.summaries.start), &summaries)?;
        VAX.set_long(&mut superblock, 32, now.0);
        for field in (0..16).step_by(4) {
            VAX.set_long(
                &mut superblock,
                192 + field,
                summaries.chunks(16).map(|it| VAX.long(it, field)).sum(),
            );
        }
        let spares = (0..layout.groups).map(|it| layout.bytes(layout.start_of(it) + layout.spare));
        spares.chain([SUPERBLOCK_AT]).try_for_each(|at| put(disk, at, &superblock))?;
        Ok(notice)
    }

    /// What falls on a hole is zeros, and is dropped.
    fn put_in_file(
        &self,
        disk: &mut Disk,
        place: usize,
        mut offset: u64,
        mut bytes: &[u8],
    ) -> Result<()> {
        let layout = &self.geometry.layout;
        let size = u64::from(layout.block_size);
        while !bytes.is_empty() {
            let (piece, rest) = bytes.split_at(bytes.len().min((size - offset % size) as usize));
            if let Some(&address) = self.placed[place].data.get(&((offset / size) as u32)) {
                put(disk, layout.bytes(address) + offset % size, piece)?;
            }
            (offset, bytes) = (offset + piece.len() as u64, rest);
        }
        Ok(())
    }

    fn directory(&self, place: usize) -> Vec<u8> {
        let file = &self.tree.files[place];
        let mut bytes = vec![0; self.placed[place].size as usize];
        // A chunk without names is one unused record.
        bytes.chunks_mut(CHUNK).for_each(|chunk| VAX.set_word(chunk, 4, CHUNK as u16));
        let offsets: Vec<_> = record_offsets(file).collect();
        for (nth, ((name, named), &start)) in names(file, place).zip(&offsets).enumerate() {
            let end = offsets.get(nth + 1).copied().unwrap_or((start + 1).next_multiple_of(CHUNK));
            VAX.set_long(&mut bytes, start, self.placed[named].number);
            VAX.set_word(&mut bytes, start + 4, (end - start) as u16);
            VAX.set_word(&mut bytes, start + 6, name.len() as u16);
            bytes[start + RECORD_HEAD..][..name.len()].copy_from_slice(name);
        }
        bytes
    }

    fn encode_inode(&self, file: &FlatFile<'_>, placed: &Placed, bytes: &mut [u8]) {
        let inode = &file.inode;
        for (at, word) in [(0, inode.mode), (2, inode.links), (4, inode.uid), (6, inode.gid)] {
            VAX.set_word(bytes, at, word);
        }
        VAX.set_long(bytes, 8, placed.size as u32);
        // Times are signed, so they end in 2038.
        for (at, time) in [(16, inode.atime), (24, inode.mtime), (32, inode.ctime)] {
            VAX.set_long(bytes, at, time.0.min(i32::MAX as u32));
        }
        let addresses = if inode.device().is_some() { &inode.addr[..1] } else { &placed.addresses };
        addresses.iter().enumerate().for_each(|(slot, &it)| VAX.set_long(bytes, 40 + 4 * slot, it));
        VAX.set_long(
            bytes,
            104,
            placed.fragments * (self.geometry.layout.fragment_size / BLOCK_SIZE as u32),
        );
    }

    /// Its time is 0, as 4.3BSD's fsck objects to one that is after its own clock.
    fn header(&self, number: u32) -> Vec<u8> {
        let (layout, group) = (&self.geometry.layout, &self.space.groups[number as usize]);
        let extent = layout.extent_of(number);
        let is_free = &self.space.is_free[extent.start as usize..extent.end as usize];
        let tallies = Tallies::of(layout, is_free);
        let mut header = vec![0; OLD_MAPS.1 + extent.len().div_ceil(8)];
        VAX.set_word(&mut header, 16, layout.stated_cylinders(number) as u16);
        VAX.set_word(&mut header, 18, layout.inodes_per_group as u16);
        for (at, long) in [
            (12, number),
            (20, extent.len() as u32),
            (24, group.directories),
            (28, tallies.whole_blocks),
            (32, layout.inodes_per_group - group.used_inodes),
            (36, tallies.fragments),
            (OLD_MAPS.1 - 4, GROUP_MAGIC),
        ] {
            VAX.set_long(&mut header, at, long);
        }
        tallies.store(layout, &mut header);
        let used_inodes = (0..group.used_inodes as usize).map(|bit| (OLD_MAPS.0, bit));
        for (map, bit) in used_inodes.chain(is_free.iter_ones().map(|bit| (OLD_MAPS.1, bit))) {
            header[map + bit / 8] |= 1 << (bit % 8);
        }
        header
    }
}

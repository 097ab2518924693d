//! FAT filesystems, the partitions of a PC's disk, and the packs that lie as files on a card.

use std::sync::Arc;

use super::{Found, Later};
use crate::base::{
    Advice, BLOCK_SIZE, BlockNo, CardFile, Error, ErrorKind, InodeNo, Result, counted, escape,
};
use crate::container::Medium;
use crate::disk::{Disk, Placement};
use crate::engine::names_itself;
use crate::fat::{Fat, FatLayout};
use crate::files::paths_of;
use crate::format::{ByteOrder, Dialect, Geometry, Inode, Partition, V6};
use crate::report::OnlyRead;

const SECTOR: u64 = BLOCK_SIZE as u64;
/// The letter of each partition after the ninth, which only its offset can name.
const UNNAMED: char = '\0';
const MOST_UNNAMED: usize = 54;
/// Idris keeps a V6 filesystem within this many sectors of a boot sector that looks like FAT's.
const NEAR: u64 = 64;

/// The FAT filesystem with which a disk starts, unless a V6 root lies where none of its files does.
pub(super) fn fat_at(disk: &Disk) -> Result<Option<FatLayout>> {
    let is_flat = !disk.placement().is_floppy();
    let Some(layout) = FatLayout::read(disk)?.filter(|_| is_flat) else { return Ok(None) };
    for offset in (1..=NEAR).map(|it| it * SECTOR) {
        let v6 =
            Disk::new(disk.medium().clone(), Placement::flat(disk.placement().start() + offset));
        let root = Inode::decode(&v6.read_sector(BlockNo(Geometry::TABLE_START))?, V6);
        if names_itself(&v6, InodeNo::ROOT, &root)?.is_some()
            && !Fat::new(disk.clone(), layout.clone())?.is_in_use(offset + 2 * SECTOR)
        {
            return Ok(None);
        }
    }
    Ok(Some(layout))
}

/// The partitions in a PC's table, numbered from 1, and those inside an extended one from 5.
pub(super) fn partitions(medium: &Medium) -> Result<Vec<Partition>> {
    let is_extended = |it: &Partition| matches!(it.purpose, 5 | 0x0f | 0x85);
    let (mut partitions, extended): (Vec<_>, Vec<_>) =
        table_at(medium, 0)?.into_iter().partition(|it| !is_extended(it));
    let base = extended.first().map(|it| it.start);
    let (mut next, mut seen) = (base, Vec::new());
    for letter in ('5'..='9').chain([UNNAMED; MOST_UNNAMED]) {
        let Some((at, base)) = next.zip(base) else { break };
        let table = table_at(medium, at)?;
        let logical = table.iter().find(|it| !is_extended(it));
        partitions.extend(logical.map(|it| Partition {
            letter,
            start: at.saturating_add(it.start),
            ..*it
        }));
        next = table.iter().find(|it| is_extended(it)).map(|it| base.saturating_add(it.start));
        // A chain that turns back would list its partitions again.
        seen.push(at);
        next.take_if(|it| seen.contains(it));
    }
    Ok(partitions)
}

fn table_at(medium: &Medium, sector: u32) -> Result<Vec<Partition>> {
    let mut bytes = [0; BLOCK_SIZE];
    medium.read_at(u64::from(sector) * SECTOR, &mut bytes)?;
    let decode = |(letter, entry): (char, &[u8])| {
        let [start, sectors] = [8, 12].map(|at| ByteOrder::VAX.long(entry, at));
        (start > 0 && sectors > 0).then_some(Partition {
            letter,
            start,
            sectors,
            purpose: entry[4],
        })
    };
    let entries = ('1'..='4').zip(bytes[446..510].chunks(16));
    Ok(if bytes[510..] == [0x55, 0xaa] { entries.filter_map(decode).collect() } else { Vec::new() })
}

/// The FAT filesystem at the start of a medium, or else those in its partitions. The second part
/// says whether they are all that its partitions hold.
pub(super) fn volumes(medium: &Arc<Medium>) -> Result<(Vec<Found>, bool)> {
    let at = |start: u64, partition| -> Result<Option<Found>> {
        let disk = Disk::new(medium.clone(), Placement::flat(start));
        Ok(fat_at(&disk)?
            .map(|layout| Found { partition, ..Found::of_later(start as i64, Later::fat(layout)) }))
    };
    if let Some(whole) = at(0, None)? {
        return Ok((vec![whole], true));
    }
    let partitions = partitions(medium)?;
    let found = partitions
        .iter()
        .filter_map(|it| {
            at(it.first_byte(), Some(it.letter).filter(|&it| it != UNNAMED)).transpose()
        })
        .collect::<Result<Vec<_>>>()?;
    let are_all = !found.is_empty() && found.len() == partitions.len();
    Ok((found, are_all))
}

/// The files of a FAT `volume` in which disks at these offsets of the medium have their inodes.
fn files_at(
    medium: &Arc<Medium>,
    volume: &Found,
    offsets: &[i64],
) -> Result<Vec<Option<CardFile>>> {
    let disk = Disk::new(medium.clone(), Placement::flat(volume.byte_offset as u64));
    let Some(layout) = FatLayout::read(&disk)? else { return Ok(Vec::new()) };
    let fs = Fat::new(disk, layout)?;
    let bytes: Vec<_> = offsets.iter().map(|it| (it - volume.byte_offset) as u64).collect();
    let describe = |file| -> Result<Option<CardFile>> {
        let pieces = OnlyRead::chain_of(&fs, file)?.chunk_by(|one, next| one + 1 == *next).count();
        Ok(paths_of(&fs, &[file]).remove(0).map(|path| CardFile {
            byte_offset: volume.byte_offset,
            path,
            pieces,
        }))
    };
    fs.files_at(&bytes)?.into_iter().map(|file| file.map_or(Ok(None), describe)).collect()
}

/// Adds the FAT filesystems of a medium to what a search has `found`, and tells each disk that is
/// a file in one which file that is.
pub(super) fn add_volumes(medium: &Arc<Medium>, found: &mut Vec<Found>) -> Result<()> {
    for volume in volumes(medium)?.0 {
        found.retain(|it| it.dialect != Dialect::Fat || it.byte_offset != volume.byte_offset);
        let mut inside: Vec<_> =
            found.iter_mut().filter(|it| volume.extent().contains(&it.byte_offset)).collect();
        if !inside.is_empty() {
            let files =
                files_at(medium, &volume, &Vec::from_iter(inside.iter().map(|it| it.byte_offset)))?;
            inside.iter_mut().zip(files).for_each(|(disk, file)| disk.card_file = file);
        }
        found.push(volume);
    }
    found.sort_by_key(|it| it.byte_offset);
    Ok(())
}

/// Fails if an offset leads into a file that lies in pieces on a card. Read straight on from there,
/// a sound disk would look badly damaged.
pub(super) fn require_one_piece(medium: &Arc<Medium>, offset: i64) -> Result<()> {
    for volume in
        volumes(medium)?.0.iter().filter(|it| it.byte_offset < offset && offset < it.extent().end)
    {
        if let Some(file) =
            files_at(medium, volume, &[offset])?.pop().flatten().filter(|it| it.pieces > 1)
        {
            let why = format!(
                "that offset is in the file {} of a FAT filesystem, which lies in {}",
                escape(&file.path),
                counted(file.pieces, "piece")
            );
            return Err(Error::from(ErrorKind::NotV6(why))
                .advising(Advice::CopyOffCard { image: String::new(), file }));
        }
    }
    Ok(())
}

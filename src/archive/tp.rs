//! The archives of tp(1): a boot block, a directory of paths, and then each file in one piece.

use super::{Archive, Body, Run};
use crate::base::{BLOCK_SIZE, ErrorKind, FileNo, Result, Time, escape};
use crate::container::Medium;
use crate::files::{Kind, Stat};
use crate::format::{BOOT_MAGIC, ByteOrder, PERMISSIONS, word};

const ENTRY_SIZE: usize = 64;
/// The blocks that the directory has on a DECtape, and on a magnetic tape.
const SHORT_DIRECTORY: usize = 24;
const LONG_DIRECTORY: usize = 62;

struct Entry<'a>(&'a [u8]);

impl Entry<'_> {
    fn path(&self) -> &[u8] {
        self.0[..32].split(|&byte| byte == 0).next().unwrap_or_default()
    }

    fn size(&self) -> u64 {
        u64::from(self.0[37]) << 16 | u64::from(word(self.0, 38))
    }

    fn first_block(&self) -> usize {
        word(self.0, 44).into()
    }

    /// Its words add up to 0, its path is text, and its bytes lie after the directory.
    fn is_sound(&self) -> bool {
        (0..ENTRY_SIZE).step_by(2).fold(0u16, |sum, at| sum.wrapping_add(word(self.0, at))) == 0
            && !self.path().is_empty()
            && !self.path().iter().any(u8::is_ascii_control)
            && (self.size() == 0 || self.first_block() > SHORT_DIRECTORY)
    }
}

/// The entries in use, in so many blocks of a directory.
fn entries(directory: &[u8], blocks: usize) -> impl Iterator<Item = Entry<'_>> {
    // The distribution tapes have a second boot program in the first block.
    let has_program = word(directory, 0) == BOOT_MAGIC && !Entry(directory).is_sound();
    let used = &directory[usize::from(has_program) * BLOCK_SIZE..blocks * BLOCK_SIZE];
    used.chunks(ENTRY_SIZE).filter(|it| word(it, 0) != 0).map(Entry)
}

fn directory_of(medium: &Medium) -> Result<Vec<u8>> {
    let mut bytes = vec![0; LONG_DIRECTORY * BLOCK_SIZE];
    medium.read_at(BLOCK_SIZE as u64, &mut bytes)?;
    Ok(bytes)
}

/// There is no magic number, but few other bytes give mostly entries with the right sum.
pub(super) fn starts(medium: &Medium) -> Result<bool> {
    let directory = directory_of(medium)?;
    let (sound, bad): (Vec<_>, Vec<_>) =
        entries(&directory, SHORT_DIRECTORY).partition(Entry::is_sound);
    Ok(!sound.is_empty() && sound.len() >= bad.len())
}

pub(super) fn catalogue(archive: &mut Archive) -> Result<()> {
    let directory = directory_of(&archive.medium)?;
    // Only a directory that goes on past a DECtape's has sound entries there.
    let sound_in = |blocks| entries(&directory, blocks).filter(Entry::is_sound);
    let is_long = sound_in(SHORT_DIRECTORY)
        .all(|it| it.size() == 0 || it.first_block() > LONG_DIRECTORY)
        && sound_in(LONG_DIRECTORY).count() > sound_in(SHORT_DIRECTORY).count();
    let blocks = if is_long { LONG_DIRECTORY } else { SHORT_DIRECTORY };
    archive.len = ((1 + blocks) * BLOCK_SIZE) as u64;
    let mut gaps = Vec::new();
    for entry in entries(&directory, blocks) {
        let outcome = match entry.is_sound() {
            true => add(archive, &entry),
            false => Err(ErrorKind::Damaged("its entry has a wrong checksum".into()).into()),
        };
        gaps.extend(outcome.err().map(|error| (entry.path().to_vec(), error)));
    }
    for (path, error) in gaps {
        archive.note_gap(&[&path], format!("{} is left out: {error}", escape(&path)));
    }
    Ok(())
}

fn add(archive: &mut Archive, entry: &Entry<'_>) -> Result<()> {
    let (size, at) = (entry.size(), (entry.first_block() * BLOCK_SIZE) as u64);
    let time = Time(ByteOrder::PDP11.long(entry.0, 40).into());
    let mut stat = Stat::plain(FileNo(0), Kind::File, word(entry.0, 32) & PERMISSIONS, size, time);
    (stat.uid, stat.gid) = (entry.0[34].into(), entry.0[35].into());
    if size > 0 {
        archive.len = archive.len.max(at + size.next_multiple_of(BLOCK_SIZE as u64));
    }
    archive.place(
        entry.path(),
        stat,
        Body::Runs { runs: vec![Run { in_file: 0..size, at }], known: size },
    )
}

//! Damage that shows only in what a file holds.
//!
//! These formats have no checksums, so none of this is proof. Beside other problems it puts a file
//! on the list of those that may be hurt. Alone, only zeros amid text are worth a warning.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::RangeInclusive;

use super::carve::{is_text, used_len};
use crate::base::{BLOCK_SIZE, Block, BlockNo, InodeNo, Result, is_zero};
use crate::disk::Sweep;
use crate::engine::Volume;
use crate::format::{FileType, Inode};
use crate::report::{Code, Finding, Verb};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Sign {
    ZerosInText,
    NoiseInText,
    /// The block lies in a stretch of zeros or noise that has taken more than this one file.
    Overwritten,
    /// The kernel clears a block when it allocates it, yet this one has bytes past the file's end.
    BytesPastEnd,
}

/// The first sign of damage in one file, and the block that shows it.
#[derive(Clone, Copy)]
pub(crate) struct Suspicion(Sign, BlockNo);

impl Suspicion {
    pub fn finding(self, remedy: (Verb, &str)) -> Finding {
        Code::SuspectFile.finding(self.to_string(), remedy).block(self.1)
    }
}

impl fmt::Display for Suspicion {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self(sign, block) = self;
        match sign {
            Sign::ZerosInText => write!(f, "it is text, but its block {block} holds only zeros"),
            Sign::NoiseInText => write!(f, "it is text, but its block {block} holds noise"),
            Sign::Overwritten => {
                write!(f, "its block {block} lies in a stretch that seems overwritten")
            }
            Sign::BytesPastEnd => write!(f, "its last block, {block}, has bytes past its size"),
        }
    }
}

/// The texts that have a block of zeros in them, and that in words.
pub(crate) fn texts_with_zeros(volume: &Volume) -> Result<Vec<(InodeNo, String)>> {
    let found = suspicions(volume, volume)?.into_iter().filter(|(_, it)| it.0 == Sign::ZerosInText);
    Ok(found.map(|(number, suspicion)| (number, suspicion.to_string())).collect())
}

/// Reads every file of the `mended` volume. `as_found` tells which of its indexes had been zeros.
pub(crate) fn suspicions(as_found: &Volume, mended: &Volume) -> Result<Vec<(InodeNo, Suspicion)>> {
    let mut survey = Survey { budget: 2 * mended.geometry.blocks(), ..Survey::default() };
    let sweep = Sweep::new(&mended.disk);
    mended
        .scan_inodes(|number, inode| survey.read_file(as_found, mended, &sweep, number, &inode))?;
    let Survey { mut found, mut filled, clean_ends, dirty_ends, .. } = survey;
    // Some tools that make disks leave rubbish after the end of every file.
    if 4 * dirty_ends.len() < clean_ends {
        found.extend(dirty_ends);
    }
    for link in as_found.free_list()?.links {
        filled.extend(Fill::of(&as_found.disk.read_sector(link)?).map(|fill| (link, (fill, None))));
    }
    found.extend(in_overwritten_stretches(as_found, &filled)?);
    found.sort_by_key(|(number, _)| *number);
    found.dedup_by_key(|(number, _)| *number);
    Ok(found)
}

/// What a lost sector usually holds in place of its bytes.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Fill {
    Zeros,
    Noise,
}

impl Fill {
    fn of(bytes: &Block) -> Option<Self> {
        // A block of random bytes has some 220 different values. A program's has far fewer, and a
        // table of all characters more.
        const VALUES_IN_NOISE: RangeInclusive<usize> = 195..=240;
        // An index has as many values, but its high bytes are much alike.
        const MOST_REPEATS: u16 = 16;
        if is_zero(bytes) {
            return Some(Self::Zeros);
        }
        let mut counts = [0u16; 256];
        bytes.iter().for_each(|&byte| counts[usize::from(byte)] += 1);
        let values = counts.iter().filter(|&&count| count > 0).count();
        let is_even = counts.iter().all(|&count| count <= MOST_REPEATS);
        (VALUES_IN_NOISE.contains(&values) && is_even).then_some(Self::Noise)
    }
}

/// The blocks in use that hold fill. Each has its file, unless it is no regular file's data.
type Filled = BTreeMap<BlockNo, (Fill, Option<InodeNo>)>;

/// A file may hold zeros or noise by right. A stretch of either is damage if it has also taken a
/// directory, an index or a group of the chain, and one of zeros also if it spans several files.
fn in_overwritten_stretches(volume: &Volume, filled: &Filled) -> Result<Vec<(InodeNo, Suspicion)>> {
    /// A stretch may pass over so many free blocks.
    const LONGEST_GAP: u32 = 32;
    let blocks: Vec<_> = filled.iter().map(|(&block, &(fill, file))| (block, fill, file)).collect();
    let mut found = Vec::new();
    let mut start = 0;
    for (nth, &(block, fill, _)) in blocks.iter().enumerate() {
        if let Some(&(next, next_fill, _)) = blocks.get(nth + 1) {
            let mut goes_on = fill == next_fill && next.0 - block.0 <= LONGEST_GAP;
            for between in block.0 + 1..next.0 {
                goes_on =
                    goes_on && Fill::of(&volume.disk.read_sector(BlockNo(between))?) == Some(fill);
            }
            if goes_on {
                continue;
            }
        }
        let stretch = &blocks[start..=nth];
        start = nth + 1;
        let is_proof =
            |file: Option<_>| file.is_none() || fill == Fill::Zeros && file != stretch[0].2;
        if stretch.iter().any(|it| is_proof(it.2)) {
            let suspect = |&(block, _, file): &(_, _, Option<_>)| {
                Some((file?, Suspicion(Sign::Overwritten, block)))
            };
            found.extend(stretch.iter().filter_map(suspect));
        }
    }
    Ok(found)
}

#[derive(Default)]
struct Survey {
    found: Vec<(InodeNo, Suspicion)>,
    filled: Filled,
    clean_ends: usize,
    dirty_ends: Vec<(InodeNo, Suspicion)>,
    /// How many more blocks may be read. Files that share theirs could otherwise take hours.
    budget: u32,
}

impl Survey {
    fn read_file(
        &mut self,
        as_found: &Volume,
        volume: &Volume,
        sweep: &Sweep<'_>,
        number: InodeNo,
        inode: &Inode,
    ) -> Result<()> {
        if self.budget == 0 {
            return Ok(());
        }
        let mut file = Content::default();
        for pointer in volume.pointers(inode)? {
            let block = pointer.block;
            self.budget = self.budget.saturating_sub(1);
            if !volume.geometry.is_data(block) || inode.ends_before(pointer.logical) {
                continue;
            }
            if pointer.depth > 0 || inode.file_type() != FileType::File {
                let fill = Fill::of(&as_found.disk.read_sector(block)?);
                self.filled.extend(fill.map(|fill| (block, (fill, None))));
                continue;
            }
            let bytes = sweep.read_sector(block)?;
            let len = (inode.size as usize - pointer.logical as usize * BLOCK_SIZE).min(BLOCK_SIZE);
            file.see(block, &bytes, len);
            if used_len(&bytes) > len {
                self.dirty_ends.push((number, Suspicion(Sign::BytesPastEnd, block)));
            } else if len < BLOCK_SIZE {
                self.clean_ends += 1;
            }
        }
        self.filled.extend(file.filled.iter().map(|&(block, fill)| (block, (fill, Some(number)))));
        self.found.extend(file.suspicion().map(|it| (number, it)));
        Ok(())
    }
}

/// The sorts of block that one file has.
#[derive(Default)]
struct Content {
    filled: Vec<(BlockNo, Fill)>,
    has_text: bool,
    /// A block that is neither text nor fill.
    has_other: bool,
}

impl Content {
    /// `len` of the bytes lie within the file.
    fn see(&mut self, block: BlockNo, bytes: &Block, len: usize) {
        if is_text(bytes) && used_len(bytes) >= len {
            self.has_text = true;
        } else if let Some(fill) = Fill::of(bytes) {
            self.filled.push((block, fill));
        } else {
            self.has_other = true;
        }
    }

    fn suspicion(&self) -> Option<Suspicion> {
        let is_text = self.has_text && !self.has_other;
        let &(block, fill) = self.filled.first().filter(|_| is_text)?;
        Some(Suspicion(
            if fill == Fill::Zeros { Sign::ZerosInText } else { Sign::NoiseInText },
            block,
        ))
    }
}

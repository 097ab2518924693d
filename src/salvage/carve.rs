//! Cutting files out of blocks that no inode leads to any more.
//!
//! A large file has left its index, which names its blocks. A small one lies in a row, and ends in
//! the first block that ends in zeros, unless its header gives its size.

use std::collections::HashMap;

use crate::base::limits::MAX_BLOCKS;
use crate::base::{BLOCK_SIZE, Block, BlockNo, InodeNo, NumberSet, Result, blocks_for, is_zero};
use crate::engine::Volume;
use crate::format::{ENTRY_SIZE, Entry, Geometry, Name, Shape, are_distinct, word, words};

const DIRECT: usize = 8;
const SLOTS: usize = BLOCK_SIZE / 2;

/// Where the blocks come from.
#[derive(Clone, Copy)]
pub(crate) enum Origin<'a> {
    /// Files whose inodes are lost. Each block is as its file left it.
    LostInodes,
    /// The free chain. Some blocks are left from older files, and these have been overwritten.
    FreeChain(&'a NumberSet),
}

#[derive(Default)]
pub(crate) struct Carved {
    /// What its inode held.
    pub addr: [u32; 8],
    pub is_large: bool,
    /// Its blocks in order, with 0 for a hole.
    pub data: Vec<u32>,
    pub size: u32,
    pub is_program: bool,
    /// Whether an index, a header or the end of a text shows where it ends.
    pub has_plain_end: bool,
}

/// The length without the zeros at the end.
pub(crate) fn used_len(bytes: &[u8]) -> usize {
    // Whole zero words are quicker to skip.
    let zero_words =
        bytes.as_rchunks::<16>().1.iter().rev().take_while(|it| **it == [0; 16]).count();
    bytes[..bytes.len() - 16 * zero_words]
        .iter()
        .rposition(|&byte| byte != 0)
        .map_or(0, |last| last + 1)
}

/// Whether it is ASCII or UTF-8 without a NUL, but for zeros at its end.
pub(crate) fn is_text(bytes: &Block) -> bool {
    let used = &bytes[..used_len(bytes)];
    if used.is_empty() || used.contains(&0) {
        return false;
    }
    // A character may be cut at either end of the block.
    let mut invalid = 0;
    for chunk in used.utf8_chunks() {
        invalid += chunk.invalid().len();
        if 64 * invalid > used.len() {
            return false;
        }
    }
    let is_control = |it: &&u8| it.is_ascii_control() && !it.is_ascii_whitespace() && **it != 8;
    4 * used.iter().filter(is_control).count() <= used.len()
}

/// The inode that `.` names, if the block opens with `.` and `..`.
pub(crate) fn dot_in(bytes: &Block) -> Option<InodeNo> {
    let named = |name| Entry::decode_all(&bytes[..2 * ENTRY_SIZE]).find(|it| it.name == name);
    named(Name::DOT_DOT).and(named(Name::DOT)).map(|dot| dot.inode)
}

/// Whether each slot up to the last that is not zeros has a possible inode and an ordinary name.
pub(crate) fn holds_entries(bytes: &Block, geometry: Geometry) -> bool {
    let is_entry =
        |it: Entry| (!it.is_used() || geometry.has_inode(it.inode)) && it.name.is_well_formed();
    let slots = used_len(bytes).div_ceil(ENTRY_SIZE);
    slots > 0 && !is_text(bytes) && Entry::decode_all(bytes).take(slots).all(is_entry)
}

/// The pointers of an index block, if these bytes are one that names only blocks of `pool`.
pub(crate) fn pointers_in(bytes: &Block, pool: &NumberSet) -> Option<Vec<u32>> {
    let pointers: Vec<_> = words(bytes).take(used_len(bytes).div_ceil(2)).collect();
    let blocks = || pointers.iter().copied().filter(|&it| it != 0);
    (!pointers.is_empty() && blocks().all(|it| pool.contains(it)) && are_distinct(blocks()))
        .then_some(pointers)
}

/// The size of the file, if these bytes start with an a.out header.
pub(crate) fn program_size(bytes: &[u8]) -> Option<u32> {
    let [magic, text, data, _, symbols, _, _, is_stripped] =
        std::array::from_fn(|at| u32::from(word(bytes, 2 * at)));
    let copies = if is_stripped == 0 { 2 } else { 1 };
    (matches!(magic, 0o407..=0o411) && is_stripped <= 1)
        .then_some(16 + copies * (text + data) + symbols)
}

/// The size of an archive of V6's `ar` or of its successor: the end of its last member.
fn archive_size(bytes: &[u8]) -> Option<u32> {
    let header = match word(bytes, 0) {
        0o177_555 => 16,
        0o177_545 => 26,
        _ => return None,
    };
    let mut end = 2;
    while bytes.get(end).is_some_and(|&name| name != 0) {
        let size = bytes.get(end + header - 2..end + header)?;
        end += header + usize::from(word(size, 0)).next_multiple_of(2);
    }
    Some(end as u32)
}

/// The files in these blocks, which are in the order of their allocation; and in that order.
pub(crate) fn carve(
    volume: &Volume,
    blocks: &[BlockNo],
    origin: Origin<'_>,
) -> Result<Vec<Carved>> {
    let places = blocks.iter().enumerate().map(|(at, block)| (block.0, at)).collect();
    let mut carver = Carver {
        volume,
        blocks,
        origin,
        places,
        left: blocks.iter().copied().collect(),
        budget: 2 * MAX_BLOCKS as usize,
    };
    let mut files = Vec::new();
    // The large ones go first, as their blocks would pass for small files.
    for at in 0..blocks.len() {
        files.extend(carver.large_file(at)?.map(|file| (at, file)));
    }
    for at in 0..blocks.len() {
        files.extend(carver.small_file(at)?.map(|file| (at, file)));
    }
    files.sort_by_key(|(at, _)| *at);
    Ok(files.into_iter().map(|(_, file)| file).collect())
}

struct Carver<'a> {
    volume: &'a Volume,
    blocks: &'a [BlockNo],
    origin: Origin<'a>,
    places: HashMap<u32, usize>,
    /// The blocks that are in no file yet.
    left: NumberSet,
    /// How many more blocks, holes included, the large files may have.
    budget: usize,
}

impl Carver<'_> {
    fn is_overwritten(&self, block: BlockNo) -> bool {
        matches!(self.origin, Origin::FreeChain(overwritten) if overwritten.contains(block))
    }

    /// The bytes of the block at a place, if it is left.
    fn unused(&self, at: usize) -> Result<Option<Block>> {
        match self.blocks.get(at) {
            Some(&block) if self.left.contains(block) && !self.is_overwritten(block) => {
                self.volume.disk.read_sector(block).map(Some)
            }
            _ => Ok(None),
        }
    }

    /// The pointers of the block at a place, if it is an index that has not gone stale.
    fn index(&self, at: usize) -> Result<Option<Vec<u32>>> {
        let Some(bytes) = self.unused(at)? else { return Ok(None) };
        let is_fresh = |pointers: &Vec<u32>| {
            let places: Vec<_> =
                pointers.iter().filter_map(|it| self.places.get(it).copied()).collect();
            // Removal puts an index on the chain just before what it names, and those in order.
            let is_as_freed = places.first() == Some(&(at + 1)) && places.is_sorted();
            !places.contains(&at) && (is_as_freed || matches!(self.origin, Origin::LostInodes))
        };
        Ok(pointers_in(&bytes, &self.left).filter(is_fresh))
    }

    fn large_file(&mut self, first: usize) -> Result<Option<Carved>> {
        let Some(mut pointers) = self.index(first)?.filter(|it| it.len() > DIRECT) else {
            return Ok(None);
        };
        let mut file = Carved { is_large: true, has_plain_end: true, ..Carved::default() };
        let mut at = first;
        for slot in 0..file.addr.len() {
            let is_double = slot == 7 && self.volume.format.large_shape == Some(Shape::V6_LARGE);
            let Some(data) =
                (if is_double { self.under_double(&pointers)? } else { Some(pointers.clone()) })
            else {
                break;
            };
            file.addr[slot] = self.blocks[at].0;
            for &block in data.iter().chain(&pointers).chain(&file.addr).filter(|&&it| it != 0) {
                self.left.remove(block);
            }
            file.data.extend(data);
            // After a full index, the next is the block that follows its last one.
            let after =
                file.data.last().and_then(|it| self.places.get(it)).map_or(0, |last| last + 1);
            let Some(next) = self.index(after)?.filter(|_| pointers.len() == SLOTS) else { break };
            (at, pointers) = (after, next);
        }
        // Holes cost a disk nothing, so a small one could otherwise hold gigabytes.
        let Some(left) = self.budget.checked_sub(file.data.len()) else { return Ok(None) };
        self.budget = left;
        let start = self.volume.disk.read_sector(BlockNo(file.data[0]))?;
        if dot_in(&start).is_some() {
            return Ok(None);
        }
        self.measure(file).map(Some)
    }

    fn under_double(&self, indexes: &[u32]) -> Result<Option<Vec<u32>>> {
        const MOST_INDEXES: usize = 121;
        let mut data = Vec::new();
        for (nth, &index) in
            indexes.iter().take(MOST_INDEXES).enumerate().filter(|(_, it)| **it != 0)
        {
            let Some(pointers) =
                pointers_in(&self.volume.disk.read_sector(BlockNo(index))?, &self.left)
            else {
                return Ok(None);
            };
            data.resize(nth * SLOTS, 0);
            data.extend(pointers);
        }
        Ok(Some(data).filter(|it| {
            indexes.len() <= MOST_INDEXES && are_distinct(it.iter().filter(|&&it| it != 0))
        }))
    }

    fn small_file(&mut self, first: usize) -> Result<Option<Carved>> {
        let Some(start) = self.unused(first)?.filter(|it| !is_zero(it) && !self.is_directory(it))
        else {
            return Ok(None);
        };
        // A large file whose index the chain has overwritten is a row of any length.
        let has_lost_index = first > 0 && self.is_overwritten(self.blocks[first - 1]);
        let most = if has_lost_index { SLOTS } else { DIRECT };
        let stated =
            program_size(&start).map(|size| blocks_for(size) as usize).filter(|&it| it <= most);
        let mut count = 1;
        let mut last = start;
        while count < stated.unwrap_or(most)
            && self.blocks.get(first + count).is_some_and(|&it| self.left.contains(it))
        {
            let next = self.unused(first + count)?;
            if stated.is_none() && ends_before(&start, &last, next.as_ref(), self.volume.geometry) {
                break;
            }
            last = next.unwrap_or(last);
            count += 1;
        }
        let data: Vec<_> = self.blocks[first..first + count].iter().map(|it| it.0).collect();
        let mut file =
            Carved { has_plain_end: stated == Some(count) || is_text(&last), ..Carved::default() };
        for (slot, &block) in file.addr.iter_mut().zip(&data) {
            *slot = block;
        }
        data.iter().for_each(|&block| _ = self.left.remove(block));
        self.measure(Carved { data, ..file }).map(Some)
    }

    fn is_directory(&self, bytes: &Block) -> bool {
        dot_in(bytes).is_some()
            || used_len(bytes) > ENTRY_SIZE && holds_entries(bytes, self.volume.geometry)
    }

    /// Sets the size: what a header says, if that ends in the last block, or else without the
    /// zeros.
    fn measure(&self, file: Carved) -> Result<Carved> {
        let bytes = self.volume.read_carved(&file.data)?;
        let least = (used_len(&bytes) as u32).max((bytes.len() - BLOCK_SIZE + 1) as u32);
        let stated = program_size(&bytes)
            .or(archive_size(&bytes))
            .filter(|&size| (least..=bytes.len() as u32).contains(&size));
        let size = stated.unwrap_or(least).min(self.volume.format.largest_file);
        Ok(Carved { size, is_program: program_size(&bytes).is_some(), ..file })
    }
}

/// Whether a file that begins with `start` ends with `last`, given the block after that.
fn ends_before(start: &Block, last: &Block, next: Option<&Block>, geometry: Geometry) -> bool {
    // Other bytes than text end in one zero now and then.
    let zeros = BLOCK_SIZE - used_len(last);
    if zeros > usize::from(!is_text(last)) {
        return true;
    }
    next.is_some_and(|next| {
        is_zero(next)
            || dot_in(next).is_some()
            || program_size(next).is_some() && !holds_entries(start, geometry)
            || is_text(start) && !is_text(next)
    })
}

impl Volume {
    /// The bytes of these blocks, with zeros for a hole.
    pub(crate) fn read_carved(&self, data: &[u32]) -> Result<Vec<u8>> {
        let mut bytes = vec![0; data.len() * BLOCK_SIZE];
        for (&block, part) in
            data.iter().zip(bytes.chunks_mut(BLOCK_SIZE)).filter(|(block, _)| **block != 0)
        {
            self.disk.read_run(BlockNo(block), part)?;
        }
        Ok(bytes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn block(start: &[u8]) -> Block {
        std::array::from_fn(|at| start.get(at).copied().unwrap_or(0))
    }

    #[test]
    fn a_header_gives_a_programs_size() {
        let header = |is_stripped| {
            [0o407u16, 100, 20, 999, 24, 0, 0, is_stripped].map(u16::to_le_bytes).concat()
        };
        assert_eq!(program_size(&header(1)), Some(16 + 120 + 24));
        assert_eq!(program_size(&header(0)), Some(16 + 240 + 24));
        assert_eq!(program_size(&header(7)), None);
    }

    #[test]
    fn a_text_ends_at_one_zero_and_other_bytes_at_two() {
        let ends = |bytes: &[u8]| {
            ends_before(
                &block(bytes),
                &block(bytes),
                Some(&block(bytes)),
                Geometry::new(8, 99).unwrap(),
            )
        };
        assert_eq!([ends(&[b'x'; 511]), ends(&[b'x'; 512])], [true, false]);
        assert_eq!([ends(&[0xfe; 510]), ends(&[0xfe; 511])], [true, false]);
    }
}

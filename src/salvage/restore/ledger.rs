//! Who has which block and which name, as far as can be told before anything is mended.

use std::cell::OnceCell;
use std::collections::BTreeMap;

use super::order::{Order, Pair};
use crate::base::{BLOCK_SIZE, Block, BlockNo, InodeNo, NumberSet, Result, blocks_for};
use crate::engine::walk;
use crate::engine::{ALL_BLOCKS, FreeList, Loose, Pointer, Volume};
use crate::format::{ENTRY_SIZE, Entry, FileType, Geometry, Inode, words};

/// A disk with more pointers or entries than this is too tangled for any one explanation.
const MOST_POINTERS: usize = 1 << 18;
const MOST_ENTRIES: usize = 1 << 18;
/// Blocks that were allocated one after the other are seldom further apart.
const NEAR: u32 = 64;

pub(super) struct ListedFile {
    pub number: InodeNo,
    pub inode: Inode,
    /// In the walker's order. Nothing under an index block that is not believable is here.
    pub pointers: Vec<Pointer>,
    /// The index blocks that are in the data area, but hold something else.
    pub false_indexes: Vec<Pointer>,
    /// Whether its flags had to be changed to read it at all.
    pub is_reinterpreted: bool,
}

/// A slot of a directory, in use or not.
#[derive(Clone, Copy)]
pub(super) struct Listed {
    pub directory: InodeNo,
    pub block: BlockNo,
    pub byte: usize,
    pub entry: Entry,
}

pub(super) struct Ledger {
    /// The inodes that are neither free nor noise, in order.
    pub files: Vec<ListedFile>,
    /// The slots of all directories, in order.
    pub slots: Vec<Listed>,
    pub list: FreeList,
    /// The blocks that some file may have lost: neither claimed nor free. If the free list is cut,
    /// only those that hold data.
    pub loose: NumberSet,
    pub is_list_cut: bool,
    /// How many entries name each inode, `.` and `..` aside.
    names: BTreeMap<InodeNo, u32>,
    claims: Vec<u8>,
    geometry: Geometry,
    order: OnceCell<Order>,
}

impl Ledger {
    pub fn take(volume: &Volume) -> Result<Option<Self>> {
        let list = volume.free_list()?;
        let mut files = Vec::new();
        let mut budget = MOST_POINTERS;
        for (number, inode) in volume.inodes()? {
            let Some(file) = ListedFile::read(volume, &list, number, inode)? else { continue };
            let Some(left) = budget.checked_sub(file.pointers.len()) else { return Ok(None) };
            budget = left;
            files.push(file);
        }
        let mut claims = vec![0u8; volume.geometry.blocks() as usize];
        let mut used = NumberSet::default();
        for pointer in files.iter().flat_map(|file| &file.pointers) {
            if volume.geometry.is_data(pointer.block) {
                claims[pointer.block.index()] = claims[pointer.block.index()].saturating_add(1);
                used.insert(pointer.block);
            }
        }
        let Some(slots) = slots_of(volume, &files)? else { return Ok(None) };
        let mut names = BTreeMap::new();
        for slot in slots.iter().filter(|it| it.is_name()) {
            *names.entry(slot.entry.inode).or_default() += 1;
        }
        let sorted = Loose::sort(volume, &list, &used)?;
        let is_list_cut = sorted.is_list_cut && sorted.count > sorted.precious.len();
        let loose = match is_list_cut {
            true => sorted.precious,
            false => volume
                .blocks_except(&used)
                .blocks()
                .filter(|&it| !list.blocks.contains(it))
                .collect(),
        };
        Ok(Some(Self {
            files,
            slots,
            list,
            loose,
            is_list_cut,
            names,
            claims,
            geometry: volume.geometry,
            order: OnceCell::new(),
        }))
    }

    /// A new ledger for a volume that has changed. What has been learnt of its order still holds.
    pub fn renewed(self, volume: &Volume) -> Result<Option<Self>> {
        Ok(Self::take(volume)?.map(|new| Self { order: self.order, ..new }))
    }

    pub fn order(&self) -> &Order {
        self.order.get_or_init(|| {
            // An index may have been allocated at any time, so it tells nothing of the order.
            let mut pairs: Vec<Pair> = Vec::new();
            for file in &self.files {
                let data = || file.pointers.iter().filter(|it| it.depth == 0).map(|it| it.block);
                pairs.extend(data().zip(data().skip(1)));
            }
            Order::learn(&pairs, self.geometry)
        })
    }

    pub fn claims_on(&self, block: BlockNo) -> u8 {
        self.claims.get(block.index()).copied().unwrap_or(0)
    }

    /// Whether one file has the block, and nothing else wants it. Only such a block is written.
    pub fn is_undisputed(&self, block: BlockNo) -> bool {
        self.claims_on(block) == 1 && !self.list.blocks.contains(block)
    }

    pub fn names_of(&self, inode: InodeNo) -> u32 {
        self.names.get(&inode).copied().unwrap_or(0)
    }

    pub fn file(&self, number: InodeNo) -> Option<&ListedFile> {
        self.files.binary_search_by_key(&number, |it| it.number).ok().map(|at| &self.files[at])
    }

    /// Whether the inode could exist, but is free or noise.
    pub fn is_vacant(&self, number: InodeNo) -> bool {
        self.geometry.has_inode(number) && self.file(number).is_none()
    }

    /// The vacant inodes that have a name.
    pub fn lost_inodes(&self) -> Vec<InodeNo> {
        self.names.keys().copied().filter(|&it| self.is_vacant(it)).collect()
    }

    /// The inode that a directory's `..` names.
    pub fn parent_of(&self, directory: InodeNo) -> Option<InodeNo> {
        let first = self.slots.partition_point(|it| it.directory < directory);
        let own = self.slots[first..].iter().take(2).filter(|it| it.directory == directory);
        own.map(|it| it.entry).find(|it| it.name == crate::format::Name::DOT_DOT).map(|it| it.inode)
    }

    /// The last block of the nearest regular file before this inode, and the first of that after.
    pub fn blocks_around(&self, number: InodeNo) -> (Option<BlockNo>, Option<BlockNo>) {
        let at = self.files.partition_point(|it| it.number < number);
        let is_other = |it: &&ListedFile| it.number != number && !it.inode.is_directory();
        let before =
            self.files[..at].iter().rev().filter(is_other).find_map(|it| it.pointers.last());
        let after = self.files[at..].iter().filter(is_other).find_map(|it| it.pointers.first());
        (before.map(|it| it.block), after.map(|it| it.block))
    }

    /// The loose blocks, in the order in which they were allocated.
    pub fn loose_in_order(&self) -> Vec<BlockNo> {
        let mut blocks: Vec<_> = self.loose.blocks().collect();
        blocks.sort_by_key(|&block| self.order().rank(block));
        blocks
    }
}

impl Listed {
    /// Whether it is in use, and neither `.` nor `..`.
    pub fn is_name(&self) -> bool {
        self.entry.is_used() && !self.entry.name.is_dot_or_dot_dot()
    }
}

fn slots_of(volume: &Volume, files: &[ListedFile]) -> Result<Option<Vec<Listed>>> {
    let mut slots = Vec::new();
    for file in files.iter().filter(|it| it.inode.is_directory()) {
        for pointer in
            file.pointers.iter().filter(|it| it.depth == 0 && volume.geometry.is_data(it.block))
        {
            let left = file.inode.size.saturating_sub(pointer.logical * BLOCK_SIZE as u32) as usize;
            let bytes = volume.disk.read_sector(pointer.block)?;
            // Among the thousands of "entries" of a large file, some name real inodes by chance.
            let has_dots = || Entry::decode_all(&bytes).any(|it| it.name.is_dot_or_dot_dot());
            if file.inode.is_large() && pointer.logical == 0 && !has_dots() {
                break;
            }
            // A crash leaves names past a size that is stale. The size will grow over them.
            for (byte, entry) in (0..).step_by(ENTRY_SIZE).zip(Entry::decode_all(&bytes)) {
                if byte < left || left > 0 && entry.is_used() && entry.name.is_well_formed() {
                    slots.push(Listed {
                        directory: file.number,
                        block: pointer.block,
                        byte,
                        entry,
                    });
                }
            }
            if slots.len() > MOST_ENTRIES {
                return Ok(None);
            }
        }
    }
    Ok(Some(slots))
}

impl ListedFile {
    /// Reads an inode, unless it is noise. One with a wrong flag still holds on to its blocks, as
    /// the later passes will give them back to it.
    fn read(
        volume: &Volume,
        list: &FreeList,
        number: InodeNo,
        stored: Inode,
    ) -> Result<Option<Self>> {
        let mut inode = stored;
        if stored.field_flaw().is_some() {
            let is_plain_device = stored.file_type().is_device() && stored.size == 0;
            inode = stored.with_type(if stored.is_directory() || is_plain_device {
                stored.file_type()
            } else {
                FileType::File
            });
        } else if stored.file_type().is_device() && stored.size > 0 {
            inode = stored.with_type(FileType::File);
        }
        let mut file = Self::walked(volume, list, number, inode)?;
        let used_slots = inode.addr.iter().filter(|&&it| it != 0).count() as u32;
        let fits_small_form = used_slots == blocks_for(inode.size);
        let needs_other_form = if inode.is_large() {
            fits_small_form && !file.false_indexes.is_empty()
        } else {
            inode.outgrows_its_form()
        };
        if needs_other_form {
            let other = Self::walked(volume, list, number, inode.with_large(!inode.is_large()))?;
            if other.false_indexes.is_empty() {
                file = other;
            }
        }
        file.is_reinterpreted = file.inode != stored || stored.field_flaw().is_some();
        let has_data = file.pointers.iter().any(|it| it.depth == 0);
        let is_plausible =
            !file.is_reinterpreted && if inode.is_large() { has_data } else { fits_small_form };
        Ok(Some(file).filter(|_| is_plausible || !is_scattered(stored.pointers())))
    }

    fn walked(volume: &Volume, list: &FreeList, number: InodeNo, inode: Inode) -> Result<Self> {
        let mut file = Self {
            number,
            inode,
            pointers: Vec::new(),
            false_indexes: Vec::new(),
            is_reinterpreted: false,
        };
        let mut failure = Ok(());
        walk(&volume.disk, &inode, ALL_BLOCKS, &mut |pointer| {
            file.pointers.push(pointer);
            if pointer.depth == 0 || !volume.geometry.is_data(pointer.block) {
                return false;
            }
            let Ok(bytes) =
                volume.disk.read_sector(pointer.block).map_err(|error| failure = Err(error))
            else {
                return false;
            };
            // A free block that lists free blocks is what a removed file has left behind.
            let is_stale = list.blocks.contains(pointer.block)
                && words(&bytes).take(1).any(|it| list.blocks.contains(it));
            let is_index =
                !is_stale && could_be_index(&bytes, slots_needed(&inode, pointer), volume.geometry);
            if !is_index {
                file.false_indexes.push(pointer);
            }
            is_index
        })?;
        failure.map(|()| file)
    }
}

/// How many slots of an index block the file's size calls for.
pub(super) fn slots_needed(inode: &Inode, index: Pointer) -> usize {
    let covers = index.covers();
    let blocks = blocks_for(inode.size).clamp(covers.start, covers.end) - covers.start;
    blocks.div_ceil(covers.len() as u32 / 256) as usize
}

fn is_near(one: u32, other: u32) -> bool {
    (1..=NEAR).contains(&one.abs_diff(other))
}

/// Whether pointers are many, and hardly any two in a row lie close together.
fn is_scattered(addr: &[u32]) -> bool {
    const MANY: usize = 6;
    let close_pairs = addr.windows(2).filter(|pair| is_near(pair[0], pair[1])).count();
    addr.iter().filter(|&&it| it != 0).count() >= MANY && close_pairs < 2
}

/// Whether a block has pointers, and no more than a couple that it could not have: outside the
/// data area, repeated, or past the `needed` slots without going on from the one before.
fn could_be_index(bytes: &Block, needed: usize, geometry: Geometry) -> bool {
    const STRAYS: usize = 2;
    let numbers: Vec<_> = words(bytes).collect();
    let mut good: Vec<_> = (0..numbers.len())
        .filter(|&slot| geometry.is_data(BlockNo(numbers[slot])))
        .filter(|&slot| slot < needed || slot > 0 && is_near(numbers[slot - 1], numbers[slot]))
        .map(|slot| numbers[slot])
        .collect();
    good.sort_unstable();
    good.dedup();
    let used = numbers.iter().filter(|&&it| it != 0).count();
    used > 0 && used - good.len() <= STRAYS
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::set_word;

    #[test]
    fn an_index_may_have_two_strays_but_not_three() {
        let geometry = Geometry::new(8, 2000).unwrap();
        let mut bytes = [0; BLOCK_SIZE];
        (0..20).for_each(|slot| set_word(&mut bytes, 2 * slot, 100 + slot as u16));
        set_word(&mut bytes, 0, 5000);
        set_word(&mut bytes, 400, 900);
        assert!(could_be_index(&bytes, 20, geometry));
        set_word(&mut bytes, 2, 110);
        assert!(!could_be_index(&bytes, 20, geometry));
    }

    #[test]
    fn pointers_are_scattered_unless_some_follow_each_other() {
        assert!(is_scattered(&[900, 20, 5000, 1300, 77, 40_000, 0, 0]));
        assert!(!is_scattered(&[900, 903, 906, 1300, 77, 40_000, 0, 0]));
    }
}

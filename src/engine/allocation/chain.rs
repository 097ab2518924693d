//! The record of free blocks on disk: the chain, or a dialect's stand-in for it.

use std::fmt;
use std::ops::Range;
use std::str::FromStr;

use crate::base::{BlockNo, Error, NumberSet, Result, invalid};
use crate::disk::Disk;
use crate::engine::Volume;
use crate::format::{Format, Geometry, Habit, LIST_LEN};

/// The free blocks that a disk lists, as far as they can be followed.
#[derive(Default)]
pub(crate) struct FreeList {
    pub blocks: NumberSet,
    /// The blocks that hold the chain. They are free as well.
    pub links: Vec<BlockNo>,
    /// Blocks listed more than once, for each further time.
    pub repeated: Vec<BlockNo>,
    /// Why the chain could not be followed to its end.
    pub fault: Option<ChainFault>,
    /// The disk does not say which blocks are free, and that is no fault: all unused ones are.
    pub is_unrecorded: bool,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum ChainFault {
    Count { holder: BlockNo, count: u16 },
    Outside { holder: BlockNo, block: BlockNo },
    Loop { holder: BlockNo, block: BlockNo },
}

impl fmt::Display for ChainFault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Self::Count { holder, .. } | Self::Outside { holder, .. } | Self::Loop { holder, .. }) =
            *self;
        match holder {
            BlockNo::SUPER => write!(f, "the free list in the superblock ")?,
            _ => write!(f, "the free chain in block {holder} ")?,
        }
        match self {
            Self::Count { count, .. } => write!(f, "has the impossible count {count}"),
            Self::Outside { block, .. } => write!(f, "names block {block}, outside the data area"),
            Self::Loop { block, .. } => write!(f, "loops back to block {block}"),
        }
    }
}

impl FreeList {
    /// Follows the chain in the order in which the kernel would allocate.
    pub fn of_chain(volume: &Volume) -> Result<Self> {
        let Volume { disk, geometry, format, .. } = volume;
        let mut list = Self::default();
        let mut holder = BlockNo::SUPER;
        let mut group = volume.superblock()?.free_blocks();
        let mut followed = NumberSet::default();
        loop {
            // The kernel leaves a count of 0 in the superblock of a disk that it has filled.
            let may_be_empty = holder == BlockNo::SUPER || format.has_habit(Habit::EmptyLastGroup);
            let numbers = group.numbers().filter(|it| !it.is_empty() || may_be_empty);
            let Some(numbers) = numbers else {
                return Ok(list.broken(ChainFault::Count { holder, count: group.count }));
            };
            // The first number names the next group. A 0 anywhere ends the chain.
            let end = numbers.iter().rposition(|&it| it == 0);
            let listed = &numbers[end.map_or(0, |at| at + 1)..];
            if let Some(block) = list.take(listed, geometry.data()) {
                return Ok(list.broken(ChainFault::Outside { holder, block }));
            }
            let link = listed.first().filter(|_| end.is_none()).map(|&it| BlockNo(it));
            let Some(block) = link else { return Ok(list) };
            if !followed.insert(block) {
                list.repeated.pop();
                return Ok(list.broken(ChainFault::Loop { holder, block }));
            }
            if disk.present(block) < format.group_size() {
                // A short file may lack any free block, the chain's own among them.
                return Ok(Self { is_unrecorded: true, ..list });
            }
            list.links.push(block);
            (holder, group) = (block, format.group_in(&disk.read_sector(block)?));
        }
    }

    /// Adds the blocks of a group, last first. Returns the first that is outside `data`, and stops there.
    fn take(&mut self, group: &[u32], data: Range<u32>) -> Option<BlockNo> {
        // Most groups count down by one, and can be taken as a run.
        if let (Some(&highest), Some(&lowest)) = (group.first(), group.last())
            && group.is_sorted_by(|one, next| one.wrapping_sub(*next) == 1)
            && [lowest, highest].iter().all(|it| data.contains(it))
            && lowest <= highest
            && self.blocks.is_clear(lowest..highest + 1)
        {
            self.blocks.insert_run(lowest..highest + 1);
            return None;
        }
        for &block in group.iter().rev() {
            if !data.contains(&block) {
                return Some(BlockNo(block));
            }
            if !self.blocks.insert(block) {
                self.repeated.push(BlockNo(block));
            }
        }
        None
    }

    /// Whether part of the list is lost, or there is none.
    pub fn is_cut(&self) -> bool {
        self.fault.is_some() || self.is_unrecorded || self.blocks.len() == 0
    }

    fn broken(self, fault: ChainFault) -> Self {
        Self { fault: Some(fault), ..self }
    }
}

impl Volume {
    /// The free blocks in the order in which they would be allocated, each once.
    pub fn free_in_order(&self) -> Result<Vec<BlockNo>> {
        let FreeList { mut blocks, links, .. } = self.free_list()?;
        let mut groups = vec![self.superblock()?.free_blocks()];
        for link in links {
            groups.push(self.format.group_in(&self.disk.read_sector(link)?));
        }
        let chained =
            groups.iter().flat_map(|group| group.numbers().unwrap_or_default().iter().rev());
        let mut order: Vec<_> =
            chained.filter(|&&it| blocks.remove(it)).map(|&it| BlockNo(it)).collect();
        // A bitmap hands out the lowest first.
        order.extend(blocks.blocks());
        Ok(order)
    }

    pub fn free_list(&self) -> Result<FreeList> {
        if let Some(log) = &self.log {
            let blocks = log.read_bitmap(&self.disk, self.geometry)?;
            Ok(FreeList { blocks, ..FreeList::default() })
        } else if self.has_chain() {
            FreeList::of_chain(self)
        } else {
            Ok(FreeList { is_unrecorded: true, ..FreeList::default() })
        }
    }

    /// CS111 has a bitmap instead, and EPFL no record at all.
    pub(super) fn has_chain(&self) -> bool {
        self.format.has_standard_superblock && self.log.is_none()
    }
}

/// The group of the chain that the superblock holds. It is never empty: its first number names
/// the next group, or is 0 in the last.
#[derive(Clone)]
pub(crate) struct ChainHead {
    pub numbers: Vec<u32>,
    format: &'static Format,
}

impl ChainHead {
    pub fn new(numbers: &[u32], format: &'static Format) -> Self {
        Self { numbers: if numbers.is_empty() { vec![0] } else { numbers.to_vec() }, format }
    }

    /// Writes a whole chain that hands these blocks out last first.
    pub fn build(
        disk: &mut Disk,
        format: &'static Format,
        mut blocks: impl Iterator<Item = BlockNo>,
    ) -> Result<Self> {
        let mut head = Self::new(&[], format);
        blocks.try_for_each(|block| head.push(disk, block))?;
        Ok(head)
    }

    /// Whether the next block that is pushed will be overwritten with this group.
    pub fn is_full(&self) -> bool {
        self.numbers.len() == self.format.superblock.group_len
    }

    pub fn push(&mut self, disk: &mut Disk, block: BlockNo) -> Result<()> {
        if self.is_full() {
            let mut bytes = disk.blank_block();
            self.format.set_group(&mut bytes, &self.numbers);
            disk.write_block(block, &bytes);
            disk.spill()?;
            self.numbers.clear();
        }
        self.numbers.push(block.0);
        Ok(())
    }

    pub fn pop(&mut self, disk: &Disk) -> Result<Option<BlockNo>> {
        let Some(block) = self.numbers.last().and_then(|&top| BlockNo::from_pointer(top)) else {
            return Ok(None);
        };
        self.numbers.pop();
        if self.numbers.is_empty() {
            let group = self.format.group_in(&disk.read_sector(block)?);
            *self = Self::new(group.numbers().unwrap_or_default(), self.format);
        }
        Ok(Some(block))
    }
}

/// An order of the free chain that suits a turning disk, as the 1975 mkfs makes it: in each run
/// of `PERIOD` blocks, successive blocks are `STEP` apart. It parses from `STEP:PERIOD`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Interleave {
    step: u32,
    period: u32,
}

impl Interleave {
    /// The 1975 mkfs uses 3 and 24 on an RK, and 4 and 10 on an RP.
    pub fn new(step: u32, period: u32) -> Result<Self> {
        if !(1..=period).contains(&step) || period > LIST_LEN as u32 {
            return Err(invalid("an interleave needs 1 <= STEP <= PERIOD <= 100"));
        }
        Ok(Self { step, period })
    }

    /// All data blocks, in the order of freeing. The ragged ends of the area are not interleaved.
    pub(crate) fn order(self, geometry: Geometry) -> Vec<BlockNo> {
        let mut offsets = Vec::new();
        let mut offset = 0;
        for _ in 0..self.period {
            while offsets.contains(&offset) {
                offset = (offset + 1) % self.period;
            }
            offsets.push(offset);
            offset = (offset + self.step) % self.period;
        }
        let data = geometry.data();
        let place = |block: u32| {
            let start = block - block % self.period;
            let last = start + self.period - 1;
            let is_whole = start > data.start && last < data.end;
            if is_whole { last - offsets[(last - block) as usize] } else { block }
        };
        data.clone().rev().map(place).map(BlockNo).collect()
    }
}

impl FromStr for Interleave {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let numbers = text.split_once(':').map(|(step, period)| (step.parse(), period.parse()));
        match numbers {
            Some((Ok(step), Ok(period))) => Self::new(step, period),
            _ => Err(invalid("an interleave is STEP:PERIOD, such as 3:24")),
        }
    }
}

//! The arithmetic of a multi-level index.

use std::fmt;
use std::ops::Range;
use std::str::FromStr;

use crate::base::limits::MAX_FILE_SIZE;
use crate::base::{BLOCK_SIZE, Error, Result, invalid};

/// A design of index: a block size, a pointer size, and how many direct, single, double and
/// triple pointers an inode has.
///
/// It prints and parses as `BLOCK,POINTER,DIRECT,SINGLE,DOUBLE,TRIPLE`; trailing counts of 0 may
/// be left out. It also parses from `v6` (the large form), `v6-small`, `v5`, `pintos` and `bsd42`.
///
/// ```
/// let shape: v6fs::inspect::Shape = "512,4,12,1".parse()?;
/// assert_eq!(shape.largest_file(), 71_680);
/// # Ok::<(), v6fs::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shape {
    block_size: u32,
    pointer_size: u32,
    /// By depth: the number of index blocks between the inode and the data.
    counts: [u32; 4],
    /// By depth: how many logical blocks lie under one pointer.
    spans: [u64; 4],
    /// The most that the inode's size field can say.
    size_limit: u64,
}

/// The way from an inode to one block of its file.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Route {
    /// Which of the inode's pointers it starts from, counted from 0.
    pub pointer: u64,
    /// The slot to take in each index block on the way, counted from 0.
    pub slots: Vec<u64>,
}

impl Shape {
    /// V6 without the large flag.
    pub const V6_SMALL: Self = Self::v6([8, 0, 0, 0]);
    /// V6 with the large flag.
    pub const V6_LARGE: Self = Self::v6([0, 7, 1, 0]);
    /// The Fourth and Fifth Editions with the large flag.
    pub const V5_LARGE: Self = Self::v6([0, 8, 0, 0]);

    const fn v6(counts: [u32; 4]) -> Self {
        Self::of_format(BLOCK_SIZE as u32, 2, counts, MAX_FILE_SIZE as u64)
    }

    /// For numbers that are known to make sense.
    pub(super) const fn of_format(
        block_size: u32,
        pointer_size: u32,
        counts: [u32; 4],
        size_limit: u64,
    ) -> Self {
        let fanout = (block_size / pointer_size) as u64;
        let spans = [1, fanout, fanout.saturating_pow(2), fanout.saturating_pow(3)];
        Self { block_size, pointer_size, counts, spans, size_limit }
    }

    /// `counts` are the direct, single, double and triple pointers.
    pub fn new(block_size: u32, pointer_size: u32, counts: [u32; 4]) -> Result<Self> {
        if !(1..=block_size).contains(&pointer_size) {
            return Err(invalid("a pointer must have a byte at least, and fit in a block"));
        }
        let fanout = u128::from(block_size / pointer_size);
        let reach = (0..).zip(counts).try_fold(0u128, |sum, (depth, count)| {
            let bytes = fanout.pow(depth).checked_mul(u128::from(count) * u128::from(block_size));
            sum.checked_add(bytes?)
        });
        match reach.and_then(|bytes| u64::try_from(bytes).ok()) {
            Some(0) => Err(invalid("an inode needs a pointer at least")),
            Some(_) => Ok(Self::of_format(block_size, pointer_size, counts, u64::MAX)),
            None => Err(invalid("this shape reaches more than 2^64 bytes")),
        }
    }

    /// In bytes.
    pub const fn block_size(&self) -> u32 {
        self.block_size
    }

    /// In bytes.
    pub fn pointer_size(&self) -> u32 {
        self.pointer_size
    }

    /// The numbers of direct, single, double and triple pointers.
    pub fn counts(&self) -> [u32; 4] {
        self.counts
    }

    /// How many bytes the pointers reach.
    pub fn reach(&self) -> u64 {
        self.first_block(self.counts.len()) * u64::from(self.block_size)
    }

    /// The reach, or what the size field can say if that is less.
    pub fn largest_file(&self) -> u64 {
        self.reach().min(self.size_limit)
    }

    /// The smallest file that needs a pointer with this many index blocks under it, if any does.
    pub fn first_needed_at(&self, depth: usize) -> Option<u64> {
        let has_any = self.counts.get(depth).is_some_and(|&count| count > 0);
        has_any.then(|| self.first_block(depth) * u64::from(self.block_size) + 1)
    }

    /// The way to a logical block, if the pointers reach it.
    pub fn route(&self, logical: u64) -> Option<Route> {
        let depth = (0..self.counts.len()).find(|&depth| logical < self.first_block(depth + 1))?;
        let within = logical - self.first_block(depth);
        let earlier: u64 = self.counts[..depth].iter().copied().map(u64::from).sum();
        let slots = (0..depth).rev().map(|below| within / self.span(below) % self.fanout());
        Some(Route { pointer: earlier + within / self.span(depth), slots: slots.collect() })
    }

    /// How many pointers an inode has.
    #[inline]
    pub(crate) fn pointers(&self) -> usize {
        self.counts.iter().sum::<u32>() as usize
    }

    /// The depth of one of an inode's pointers, and the logical blocks that it leads to.
    #[inline]
    pub(crate) fn root(&self, slot: usize) -> (u8, Range<u64>) {
        let (mut slot, mut depth, mut first) = (slot as u64, 0, 0);
        while slot >= self.counts[depth].into() {
            slot -= u64::from(self.counts[depth]);
            first += u64::from(self.counts[depth]) * self.span(depth);
            depth += 1;
        }
        first += slot * self.span(depth);
        (depth as u8, first..first + self.span(depth))
    }

    /// The slots of an index block that lead to any of `wanted`.
    pub(crate) fn slots_for(&self, depth: usize, first: u64, wanted: &Range<u64>) -> Range<usize> {
        let span = self.span(depth - 1);
        let from = wanted.start.saturating_sub(first) / span;
        let to = wanted.end.saturating_sub(first).div_ceil(span);
        from.min(self.fanout()) as usize..to.min(self.fanout()) as usize
    }

    /// How many logical blocks lie under one pointer.
    #[inline]
    pub(crate) const fn span(&self, depth: usize) -> u64 {
        self.spans[depth]
    }

    const fn fanout(&self) -> u64 {
        self.spans[1]
    }

    /// The first logical block that lies under this many index blocks.
    #[inline]
    pub(crate) fn first_block(&self, depth: usize) -> u64 {
        (0..depth).map(|depth| u64::from(self.counts[depth]) * self.span(depth)).sum()
    }
}

impl fmt::Display for Shape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{},{}", self.block_size, self.pointer_size)?;
        self.counts.iter().try_for_each(|count| write!(f, ",{count}"))
    }
}

impl FromStr for Shape {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text.to_ascii_lowercase().as_str() {
            "v6" | "v6-large" => return Ok(Self::V6_LARGE),
            "v6-small" => return Ok(Self::V6_SMALL),
            "v5" => return Ok(Self::V5_LARGE),
            "pintos" => return Self::new(512, 4, [12, 1, 0, 0]),
            "bsd42" => return Self::new(4096, 4, [12, 1, 1, 1]),
            _ => {}
        }
        let numbers: Result<Vec<u32>, _> =
            text.split([',', ':']).map(|it| it.trim().parse()).collect();
        match numbers.as_deref() {
            Ok([block_size, pointer_size, given @ ..]) if (1..=4).contains(&given.len()) => {
                let counts = std::array::from_fn(|depth| given.get(depth).copied().unwrap_or(0));
                Self::new(*block_size, *pointer_size, counts)
            }
            _ => Err(invalid(
                "a shape is v6, v6-small, v5, pintos, bsd42, or \
                 BLOCK,POINTER,DIRECT[,SINGLE[,DOUBLE[,TRIPLE]]] such as 512,4,12,1",
            )),
        }
    }
}

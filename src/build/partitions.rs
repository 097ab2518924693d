//! The partitions of a new disklabel, as people give them.

use std::str::FromStr;

use super::size::blocks_in;
use crate::base::{Error, Result, invalid};
use crate::format::{Drive, Label, Partition, are_distinct};

/// The partitions of a new 2.11BSD disklabel, which follow one another from the start of the disk.
///
/// It parses from a list such as `a=20M,b=8M,e=rest`. The filesystem is made in `a`, which comes
/// first, and `b` is for swap. One partition may take the `rest` of the disk.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Partitions(Vec<(char, Option<u32>)>);

impl Partitions {
    /// A filesystem, and then this much swap if any.
    pub(super) fn with_swap(sectors: u32) -> Self {
        Self([('a', None), ('b', Some(sectors))].into_iter().filter(|it| it.1 != Some(0)).collect())
    }

    /// The sectors that they take, unless one takes the rest.
    pub(super) fn total(&self) -> Option<u32> {
        self.0.iter().try_fold(0u32, |sum, (_, sectors)| Some(sum.saturating_add((*sectors)?)))
    }

    /// Lays them out on the first `room` sectors of a drive.
    pub(super) fn label(&self, drive: Drive, room: u32) -> Result<Label> {
        let fixed: u64 = self.0.iter().filter_map(|it| it.1).map(u64::from).sum();
        let needed = fixed + u64::from(self.total().is_none());
        if needed > room.into() {
            return Err(invalid(format!(
                "the partitions take {needed} blocks, and the disk has {room}"
            )));
        }
        let mut end = 0;
        let place = |&(letter, sectors): &(char, Option<u32>)| {
            let sectors = sectors.unwrap_or(room - fixed as u32);
            let purpose = if letter == 'b' { Partition::SWAP } else { Partition::FILESYSTEM };
            end += sectors;
            Partition { letter, start: end - sectors, sectors, purpose }
        };
        Ok(Label { drive, partitions: self.0.iter().map(place).collect() })
    }
}

impl FromStr for Partitions {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let parse = |part: &str| {
            let (letter, size) = part.split_once('=')?;
            let letter = letter.trim().parse().ok().filter(|it| Partition::LETTERS.contains(it))?;
            match size.trim() {
                "rest" => Some((letter, None)),
                size => Some((letter, Some(blocks_in(size).filter(|&it| it > 0)?))),
            }
        };
        let parts: Option<Vec<_>> = text.to_ascii_lowercase().split(',').map(parse).collect();
        let mut parts = parts.ok_or_else(|| {
            invalid("partitions are letters from a to h with sizes, as in a=20M,b=8M,e=rest")
        })?;
        parts.sort_by_key(|it| it.0 != 'a');
        if parts[0].0 != 'a' {
            return Err(invalid("there must be a partition a, for the filesystem"));
        }
        if !are_distinct(parts.iter().map(|it| it.0))
            || parts.iter().filter(|it| it.1.is_none()).count() > 1
        {
            return Err(invalid("each letter can come once, and so can 'rest'"));
        }
        Ok(Self(parts))
    }
}

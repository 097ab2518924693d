//! Directory entries: V6's of sixteen bytes, or records of any length that fill a sector.

use super::ffs;
use crate::format::{Entry, word};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Style {
    Fixed,
    Bsd211,
    /// In the later layout, a type takes half of the name's length.
    Ffs {
        has_types: bool,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Record<'a> {
    pub inode: u32,
    pub name: &'a [u8],
}

impl Style {
    /// The entries in use in up to one sector of a directory, and why there may be more.
    ///
    /// Old names stay in the slack of the record before them, so only lengths are followed.
    pub fn parse(self, sector: &[u8]) -> (Vec<Record<'_>>, Option<&'static str>) {
        let mut records = Vec::new();
        let mut rest = sector;
        while !rest.is_empty() {
            match self.first_record(rest) {
                Ok((record, len)) => {
                    if record.inode != 0 {
                        records.push(record);
                    }
                    rest = &rest[len..];
                }
                Err(why) => return (records, Some(why)),
            }
        }
        (records, None)
    }

    fn first_record(self, bytes: &[u8]) -> Result<(Record<'_>, usize), &'static str> {
        const CUT: &str = "an entry is cut short";
        let (head_len, longest_name) = if self == Self::Bsd211 { (6, 63) } else { (8, 255) };
        let head = bytes.get(..head_len).ok_or(CUT)?;
        let (inode, len, name_len) = match self {
            Self::Fixed => {
                let entry = Entry::decode_all(bytes).next().ok_or(CUT)?;
                let name = &bytes[2..][..entry.name.as_bytes().len()];
                return Ok((Record { inode: entry.inode.0.into(), name }, 16));
            }
            Self::Bsd211 => (word(head, 0).into(), word(head, 2), word(head, 4)),
            Self::Ffs { has_types: false } => (ffs::long(head, 0), word(head, 4), word(head, 6)),
            Self::Ffs { has_types: true } => (ffs::long(head, 0), word(head, 4), head[7].into()),
        };
        let len = usize::from(len);
        if len < head_len || !len.is_multiple_of(4) || len > bytes.len() {
            return Err("an entry has an impossible length");
        }
        let name_len = if inode == 0 { 0 } else { usize::from(name_len) };
        let name = bytes[head_len..len]
            .get(..name_len)
            .filter(|it| it.len() <= longest_name && !it.contains(&0));
        Ok((Record { inode, name: name.ok_or("an entry's name does not fit its length")? }, len))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_in_the_slack_is_no_entry_and_a_length_of_zero_ends_the_sector() {
        let sector = b"\x02\0\x10\0\x01\0a\0\x03\0\x08\0\x01\0b\0\x04\0\0\0\x01\0c\0";
        let (records, fault) = Style::Bsd211.parse(sector);
        assert_eq!(records, [Record { inode: 2, name: b"a" }]);
        assert!(fault.is_some());
    }
}

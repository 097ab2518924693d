//! The directories of 2.11BSD and of the FFS: records of any length, which fill chunks.
//!
//! A record is an inode number, its own length, the length of its name, and that name. What is
//! left over is its *slack*. Old names stay in the slack, so only the lengths are followed.

use super::{ByteOrder, Entry};

/// No record crosses the end of a chunk, so that each is written in one piece.
pub(crate) const CHUNK: usize = 512;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct RecordLayout {
    pub order: ByteOrder,
    /// The bytes of the inode number.
    pub inode_size: usize,
    pub longest_name: usize,
    /// Whether a type takes the first byte of the name's length.
    pub has_types: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Record<'a> {
    pub offset: usize,
    /// With its slack.
    pub len: usize,
    /// 0 in a record that is not in use, which then has no name.
    pub inode: u32,
    pub name: &'a [u8],
    /// Whether a NUL follows the name, as it should.
    pub has_nul: bool,
}

impl RecordLayout {
    pub fn bsd211(order: ByteOrder) -> Self {
        Self { order, inode_size: 2, longest_name: 63, has_types: false }
    }

    fn head_size(self) -> usize {
        self.inode_size + 4
    }

    /// What a record needs for a name of this length, and the NUL after it.
    pub fn size_for(self, name_len: usize) -> usize {
        (self.head_size() + name_len + 1).next_multiple_of(4)
    }

    /// Visits the records of each chunk, up to the first that is impossible. Returns what is wrong
    /// with the first such.
    pub fn parse<'a>(
        self,
        bytes: &'a [u8],
        mut visit: impl FnMut(Record<'a>),
    ) -> Option<&'static str> {
        let mut first_fault = None;
        for start in (0..bytes.len()).step_by(CHUNK) {
            let (mut offset, end) = (start, bytes.len().min(start + CHUNK));
            while offset < end {
                match self.record_at(&bytes[..end], offset) {
                    Ok(record) => {
                        visit(record);
                        offset += record.len;
                    }
                    Err(why) => {
                        first_fault.get_or_insert(why);
                        break;
                    }
                }
            }
        }
        first_fault
    }

    fn record_at(self, bytes: &[u8], offset: usize) -> Result<Record<'_>, &'static str> {
        let rest = &bytes[offset..];
        let head = rest.get(..self.head_size()).ok_or("an entry is cut short")?;
        let inode = self.order.number(head, 0, self.inode_size);
        let len = usize::from(self.order.word(head, self.inode_size));
        if len < head.len() || !len.is_multiple_of(4) || len > rest.len() {
            return Err("an entry has an impossible length");
        }
        let name_len = match inode {
            0 => 0,
            _ if self.has_types => head[self.inode_size + 3].into(),
            _ => self.order.word(head, self.inode_size + 2).into(),
        };
        let name = rest[head.len()..len].get(..name_len);
        let name = name.filter(|it| it.len() <= self.longest_name && !it.contains(&0));
        Ok(Record {
            offset,
            len,
            inode,
            has_nul: rest[..len].get(head.len() + name_len) == Some(&0),
            name: name.ok_or("an entry's name does not fit its length")?,
        })
    }

    /// Makes all of `space` one record.
    fn write(self, space: &mut [u8], entry: Entry) {
        let (name, len) = (entry.name.as_bytes(), space.len());
        space[..self.size_for(name.len())].fill(0);
        self.order.set_number(space, 0, self.inode_size, entry.inode.0.into());
        self.order.set_word(space, self.inode_size, len as u16);
        self.order.set_word(space, self.inode_size + 2, name.len() as u16);
        space[self.head_size()..][..name.len()].copy_from_slice(name);
    }

    /// A chunk without names is one unused record, and not zeros.
    pub fn empty_chunk(self) -> [u8; CHUNK] {
        let mut chunk = [0; CHUNK];
        self.write(&mut chunk, Entry::UNUSED);
        chunk
    }

    /// Puts an entry where the kernel would: in the first slack that is large enough. Returns its
    /// offset, if there is such a place.
    pub fn insert(self, chunk: &mut [u8], entry: Entry) -> Option<usize> {
        let needed = self.size_for(entry.name.as_bytes().len());
        let mut place = None;
        self.parse(chunk, |it| {
            let used = if it.inode == 0 { 0 } else { self.size_for(it.name.len()) };
            if used + needed <= it.len {
                place.get_or_insert((it.offset, used, it.len));
            }
        });
        let (offset, used, len) = place?;
        self.order.set_word(chunk, offset + self.inode_size, used as u16);
        self.write(&mut chunk[offset + used..offset + len], entry);
        Some(offset + used)
    }

    /// Overwrites the record at an offset. Returns false, and removes the record, if the entry does
    /// not fit. No other record moves.
    pub fn replace(self, chunk: &mut [u8], offset: usize, entry: Entry) -> bool {
        let Ok(Record { len, .. }) = self.record_at(chunk, offset) else { return false };
        if entry.is_used() && self.size_for(entry.name.as_bytes().len()) <= len {
            self.write(&mut chunk[offset..offset + len], entry);
            return true;
        }
        // As in the kernel, the record before it takes its place, if there is one.
        let mut previous = None;
        self.parse(chunk, |it| {
            previous = previous.or((it.offset + it.len == offset).then_some(it.offset))
        });
        self.order.set_number(chunk, offset, self.inode_size, 0);
        if let Some(at) = previous {
            self.order.set_word(chunk, at + self.inode_size, (offset + len - at) as u16);
        }
        !entry.is_used()
    }

    /// Gives all that follows the last good record to that record, as its slack.
    pub fn mend(self, chunk: &mut [u8]) {
        let mut last = None;
        if self.parse(chunk, |record| last = Some(record.offset)).is_none() {
            return;
        }
        match last {
            Some(at) => self.order.set_word(chunk, at + self.inode_size, (CHUNK - at) as u16),
            None => chunk.copy_from_slice(&self.empty_chunk()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::InodeNo;
    use crate::format::Name;

    fn names(bytes: &[u8]) -> (Vec<&[u8]>, bool) {
        let mut names = Vec::new();
        let fault = RecordLayout::bsd211(ByteOrder::PDP11).parse(bytes, |it| names.push(it.name));
        (names, fault.is_some())
    }

    #[test]
    fn a_name_in_the_slack_is_no_entry_and_a_length_of_zero_ends_the_chunk() {
        let bytes = b"\x02\0\x10\0\x01\0a\0\x03\0\x08\0\x01\0b\0\x04\0\0\0\x01\0c\0";
        assert_eq!(names(bytes), (vec![&b"a"[..]], true));
    }

    #[test]
    fn a_new_name_splits_the_slack_and_mending_keeps_what_precedes_the_fault() {
        let layout = RecordLayout::bsd211(ByteOrder::PDP11);
        let entry = |name| Entry { inode: InodeNo(2), name: Name::cut(name) };
        let mut chunk = layout.empty_chunk();
        let offsets = [&b"."[..], b"..", b"unix"].map(|it| layout.insert(&mut chunk, entry(it)));
        assert_eq!(offsets, [Some(0), Some(8), Some(20)]);
        assert_eq!(&chunk[..10], b"\x02\0\x08\0\x01\0.\0\x02\0");
        chunk[22] = 1;
        layout.mend(&mut chunk);
        assert_eq!(names(&chunk), (vec![&b"."[..], b".."], false));
    }
}

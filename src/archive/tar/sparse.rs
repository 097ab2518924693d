//! Sparse members in pax archives: GNU's formats 0.0, 0.1 and 1.0.

use std::collections::VecDeque;
use std::io::Read;
use std::ops::Range;

use super::pax::{Pax, pax_value};
use crate::base::{BLOCK_SIZE, Result, ZERO_BLOCK, invalid};
use crate::text::number;

/// A file that V6 can hold has no more blocks than this, and hardly any has more stretches of data.
const MAX_STRETCHES: u64 = 1 << 16;

pub(crate) struct SparseMap {
    /// The size of the file, holes included.
    pub len: u64,
    /// The offset and the length of each stretch of data, in turn. In format 1.0 they are at the
    /// start of the member instead.
    pub numbers: Option<Vec<u64>>,
}

fn parse(field: &[u8]) -> Result<u64> {
    number(field, 10, u64::MAX, "in its sparse map,")
}

impl SparseMap {
    pub fn of(pax: &Pax) -> Result<Option<Self>> {
        let len = pax_value(pax, "GNU.sparse.realsize").or(pax_value(pax, "GNU.sparse.size"));
        let Some(len) = len.map(parse).transpose()? else { return Ok(None) };
        let numbers = if pax_value(pax, "GNU.sparse.major") == Some(b"1") {
            None
        } else if let Some(map) = pax_value(pax, "GNU.sparse.map") {
            Some(map.split(|&byte| byte == b',').filter(|it| !it.is_empty()).map(parse).collect())
        } else {
            let is_part = |key: &[u8]| matches!(key, b"GNU.sparse.offset" | b"GNU.sparse.numbytes");
            Some(
                pax.iter().filter(|(key, _)| is_part(key)).map(|(_, value)| parse(value)).collect(),
            )
        };
        Ok(Some(Self { len, numbers: numbers.transpose()? }))
    }

    /// The stretches of the file that are stored, in order. Their bytes come next in `member`.
    pub fn stretches(self, member: &mut impl Read) -> Result<Vec<Range<u64>>> {
        let numbers = self.numbers.map_or_else(|| read_numbers(member), Ok)?;
        let bad = || invalid("its sparse map does not fit its size");
        let (pairs, []) = numbers.as_chunks() else { return Err(bad()) };
        let (mut stretches, mut end) = (Vec::new(), 0);
        for &[offset, len] in pairs {
            end = offset
                .checked_add(len)
                .filter(|&it| offset >= end && it <= self.len)
                .ok_or_else(bad)?;
            stretches.push(offset..end);
        }
        Ok(stretches)
    }

    /// Reads the member as the whole file, zeros included.
    pub fn expanded<R: Read>(self, mut member: R) -> Result<Expanded<R>> {
        let (mut parts, mut end, len) = (VecDeque::new(), 0, self.len);
        for stretch in self.stretches(&mut member)? {
            parts.extend([(false, stretch.start - end), (true, stretch.end - stretch.start)]);
            end = stretch.end;
        }
        parts.push_back((false, len - end));
        Ok(Expanded { member, parts })
    }
}

pub(crate) struct Expanded<R> {
    member: R,
    /// What is yet to be read: whether each stretch is stored, and its length.
    parts: VecDeque<(bool, u64)>,
}

impl<R: Read> Read for Expanded<R> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        while self.parts.front().is_some_and(|(_, left)| *left == 0) {
            self.parts.pop_front();
        }
        let Some((is_stored, left)) = self.parts.front_mut() else { return Ok(0) };
        let len = (*left).min(buffer.len() as u64) as usize;
        match is_stored {
            true => self.member.read_exact(&mut buffer[..len])?,
            false => buffer[..len].fill(0),
        }
        *left -= len as u64;
        Ok(len)
    }
}

/// A count and then twice as many numbers, a line each, padded to a whole block.
fn read_numbers(member: &mut impl Read) -> Result<Vec<u64>> {
    let mut count = None;
    let mut numbers = Vec::new();
    let mut digits = Vec::new();
    loop {
        let mut block = ZERO_BLOCK;
        member.read_exact(&mut block)?;
        for byte in block {
            if byte != b'\n' && digits.len() < BLOCK_SIZE {
                digits.push(byte);
                continue;
            }
            let field = std::mem::take(&mut digits);
            match count {
                None => {
                    count =
                        Some(number(&field, 10, MAX_STRETCHES, "the length of its sparse map,")?)
                }
                Some(_) => numbers.push(parse(&field)?),
            }
            if count.is_some_and(|count| 2 * count == numbers.len() as u64) {
                return Ok(numbers);
            }
        }
    }
}

//! The mapfiles in which GNU ddrescue notes what it has read.

use std::io::Read;
use std::ops::Range;

use super::{Text, ddrescue, fields};
use crate::base::{Result, escape, invalid};

/// Which bytes of a disk one read has got.
///
/// Its positions are those of the image. If ddrescue copied from one position to another, they are
/// moved as the command line in the file says.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Mapfile {
    /// In ascending order, and no two touch.
    read: Vec<Range<u64>>,
    /// Whether the file had a command line, and so told where its positions lie in the image.
    is_placed: bool,
}

impl Mapfile {
    /// Reads a mapfile, which errors will call `name`.
    pub fn read(name: &str, reader: impl Read) -> Result<Self> {
        let text = Text::read(name, reader)?;
        let mut map = Self::default();
        let mut end = None;
        let mut shift = None;
        for (line, bytes) in text.lines() {
            if bytes.starts_with(b"#") && shift.is_none() {
                let words: Vec<_> = fields(bytes).collect();
                shift = ddrescue::shift_in(&words).map_err(|error| error.at(text.place(line)))?;
            }
            let uncommented = bytes.split(|&byte| byte == b'#').next().unwrap_or_default();
            let fields: Vec<_> = fields(uncommented).collect();
            if !fields.is_empty() {
                end = Some(map.add_line(&fields, end).map_err(|error| error.at(text.place(line)))?);
            }
        }
        match end {
            Some(1..) => Ok(shift.map(|it| map.shifted(it)).unwrap_or(map)),
            _ => Err(invalid("lists no blocks, and so is no ddrescue mapfile").at(escape(name))),
        }
    }

    /// `end` is where the last line ended, if there was one. Returns where this one does.
    fn add_line(&mut self, fields: &[&[u8]], end: Option<u64>) -> Result<u64> {
        let (position, size, status) = match *fields {
            [position, size, [status @ (b'+' | b'?' | b'*' | b'/' | b'-')]] => {
                (integer(position)?, integer(size)?, *status)
            }
            // The first line is ddrescue's own state: a position, a status, and perhaps a pass.
            [position, [_]] | [position, [_], _] if end.is_none() => {
                return integer(position).map(|_| 0);
            }
            _ => return Err(invalid("is not a position, a size, and one of + ? * / -")),
        };
        if position < end.unwrap_or(0) {
            return Err(invalid("starts before the line above it ends"));
        }
        let new_end = position.checked_add(size).ok_or_else(|| invalid("ends past any disk"))?;
        match self.read.last_mut() {
            _ if status != b'+' || size == 0 => {}
            Some(last) if last.end == position => last.end = new_end,
            _ => self.read.push(position..new_end),
        }
        Ok(new_end)
    }

    fn shifted(&self, shift: i128) -> Self {
        let moved = |at: u64| (i128::from(at) + shift).clamp(0, u64::MAX.into()) as u64;
        let read = self.read.iter().map(|it| moved(it.start)..moved(it.end));
        Self { read: read.filter(|it| !it.is_empty()).collect(), is_placed: true }
    }

    /// The map for an image of this length. One that has lost its command line still shows that the
    /// image starts where the reading did, if the image is just as long as what was read.
    pub(crate) fn fitted_to(&self, len: u64) -> Self {
        match (self.read.first(), self.read.last()) {
            (Some(first), Some(last)) if !self.is_placed && last.end - first.start == len => {
                self.shifted(-i128::from(first.start))
            }
            _ => self.clone(),
        }
    }

    /// Whether none of these bytes was read.
    pub(crate) fn lacks(&self, bytes: Range<u64>) -> bool {
        let at = self.read.partition_point(|it| it.end <= bytes.start);
        self.read.get(at).is_none_or(|it| it.start >= bytes.end)
    }

    /// Whether all of these bytes were read. What the map does not list was not.
    pub fn has(&self, bytes: Range<u64>) -> bool {
        let at = self.read.partition_point(|it| it.end < bytes.end);
        self.read.get(at).is_some_and(|it| it.start <= bytes.start)
    }
}

/// An integer as in C: hex after `0x`, octal after `0`, and otherwise decimal.
pub(super) fn integer(field: &[u8]) -> Result<u64> {
    let (digits, radix) = match field {
        [b'0', b'x' | b'X', digits @ ..] => (digits, 16),
        [b'0', digits @ ..] if !digits.is_empty() => (digits, 8),
        digits => (digits, 10),
    };
    super::number(digits, radix, u64::MAX, "")
        .map_err(|_| invalid(format!("'{}' is not a number", escape(field))))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_has_a_plus_was_read() {
        let text = "\u{feff}# Mapfile\r\n0x400 + 1\r\n0 0x200 +\r\n512 01000 + # more\r\n0x400 512 -\r\n0x600 512 +\r\n";
        let map = Mapfile::read("m", text.as_bytes()).unwrap();
        assert_eq!(map.read, [0..1024, 1536..2048]);
        assert_eq!(
            [0..1024, 512..1025, 1536..2048, 2048..2049].map(|it| map.has(it)),
            [true, false, true, false]
        );
    }

    #[test]
    fn a_bad_line_is_named() {
        for text in ["0 +\n0 512 x", "0 +\n0 5x2 +", "0 512 +\n511 1 +"] {
            assert!(
                Mapfile::read("m", text.as_bytes()).unwrap_err().to_string().starts_with("m:2: "),
                "{text}"
            );
        }
    }
}

//! Files that people type: prototypes, device tables, manifests, scripts, mapfiles and patterns.
//!
//! All are read here, so a byte-order mark, UTF-16 or CRLF makes no difference to any of them.
//! Anything that is not UTF-16 is taken as bytes, just as V6 takes names.

mod accounts;
mod ddrescue;
mod excludes;
mod line_ends;
mod mapfile;
mod script;
mod wildcards;

use std::fmt::Display;
use std::io::Read;

use crate::base::limits::MAX_TEXT;
use crate::base::{Error, ErrorKind, Result, escape, invalid};
pub use accounts::Accounts;
pub(crate) use accounts::is_name;
pub use excludes::Excludes;
pub(crate) use line_ends::{TextWatch, as_unix_text};
pub use mapfile::Mapfile;
pub use script::Script;

const UTF8_MARK: &[u8] = b"\xef\xbb\xbf";
/// What DOS editors put at the end of a file.
const END_MARK: &[u8] = b"\x1a";
/// How many characters are looked at to tell UTF-16 without a byte-order mark.
const UTF16_SAMPLE: usize = 64;
const MAX_LINE: usize = 1 << 16;

#[derive(Debug)]
pub(crate) struct Text {
    /// Safe to show.
    name: String,
    /// With `\n` alone between lines.
    bytes: Vec<u8>,
}

impl Text {
    pub fn read(name: &str, reader: impl Read) -> Result<Self> {
        let name = escape(name);
        let bytes = read_all(reader).and_then(decode).map_err(|error| error.at(&name))?;
        let text = Self { name, bytes };
        for (number, line) in text.lines() {
            if line.contains(&0) {
                return Err(text.error(number, "has a NUL byte; this is not a text file"));
            }
            if line.len() > MAX_LINE {
                return Err(
                    text.error(number, format!("is over the limit of {MAX_LINE} bytes for a line"))
                );
            }
        }
        Ok(text)
    }

    /// Each line and its number.
    pub fn lines(&self) -> impl Iterator<Item = (usize, &[u8])> {
        let lines = self.bytes.split(|&byte| byte == b'\n');
        // Where files were concatenated, any line may start with a byte-order mark.
        (1..).zip(lines.map(|line| line.strip_prefix(UTF8_MARK).unwrap_or(line)))
    }

    pub fn place(&self, line: usize) -> String {
        format!("{}:{line}", self.name)
    }

    pub fn error(&self, line: usize, why: impl Display) -> Error {
        invalid(why.to_string()).at(self.place(line))
    }
}

pub(crate) fn fields(line: &[u8]) -> impl Iterator<Item = &[u8]> {
    line.split(u8::is_ascii_whitespace).filter(|field| !field.is_empty())
}

/// A number of at most `max`, which the error calls `what`.
pub(crate) fn number(field: &[u8], radix: u32, max: u64, what: &str) -> Result<u64> {
    let digits = std::str::from_utf8(field).ok().filter(|text| !text.starts_with('+'));
    let value = digits.and_then(|digits| u64::from_str_radix(digits, radix).ok());
    value.filter(|&value| value <= max).ok_or_else(|| {
        let range = match (radix, max) {
            (8, _) => format!("an octal number up to {max:o}"),
            (_, max) if max >= u32::MAX.into() => "a number".into(),
            _ => format!("a number from 0 to {max}"),
        };
        invalid(format!("{what} '{}' is not {range}", escape(field)))
    })
}

/// Whether a file that starts with these bytes is text, and so no image.
pub fn is_text(start: &[u8]) -> bool {
    let is_plain = |byte: &u8| {
        !byte.is_ascii_control() || byte.is_ascii_whitespace() || END_MARK.contains(byte)
    };
    // A list of small block numbers looks like UTF-16, but for the zeros after it.
    let is_utf16 = utf16_order(start).is_some() && !start.as_chunks().0.contains(&[0, 0]);
    !start.is_empty() && (is_utf16 || start.iter().all(is_plain))
}

fn read_all(reader: impl Read) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    if reader.take(MAX_TEXT + 1).read_to_end(&mut bytes)? as u64 > MAX_TEXT {
        let why = format!("over the limit of {} MiB for a text file", MAX_TEXT >> 20);
        return Err(ErrorKind::LimitExceeded(why).into());
    }
    Ok(bytes)
}

/// How to read the units of UTF-16, if that is what this is. Without a mark it is known by its
/// ASCII, in which every other byte is NUL.
fn utf16_order(bytes: &[u8]) -> Option<fn([u8; 2]) -> u16> {
    let units = bytes.as_chunks::<2>().0;
    let is_ascii_in = |order: fn([u8; 2]) -> u16| {
        let start = &units[..units.len().min(UTF16_SAMPLE)];
        let is_ascii = |unit: &&[u8; 2]| matches!(order(**unit), 9 | 10 | 13 | 32..127);
        2 * start.iter().filter(is_ascii).count() > start.len()
    };
    let orders: [fn([u8; 2]) -> u16; 2] = [u16::from_le_bytes, u16::from_be_bytes];
    orders
        .into_iter()
        .find(|&order| units.first().is_some_and(|&it| order(it) == 0xfeff) || is_ascii_in(order))
}

fn decode(mut bytes: Vec<u8>) -> Result<Vec<u8>> {
    if let Some(order) = utf16_order(&bytes) {
        let text = from_utf16(&bytes, order);
        bytes =
            text.ok_or_else(|| invalid("starts as UTF-16, but is not; save it as UTF-8"))?.into();
    }
    Ok(with_plain_line_ends(bytes.strip_suffix(END_MARK).unwrap_or(&bytes)))
}

fn from_utf16(bytes: &[u8], order: fn([u8; 2]) -> u16) -> Option<String> {
    let (units, []) = bytes.as_chunks() else { return None };
    char::decode_utf16(units.iter().map(|&unit| order(unit))).collect::<Result<_, _>>().ok()
}

/// Drops the returns before each newline, and makes a newline of any other return.
fn with_plain_line_ends(bytes: &[u8]) -> Vec<u8> {
    let has_newlines = bytes.contains(&b'\n');
    let mut plain = Vec::with_capacity(bytes.len() + 1);
    for mut line in bytes.split(|&byte| byte == b'\n') {
        while has_newlines && let Some(shorter) = line.strip_suffix(b"\r") {
            line = shorter;
        }
        plain.extend(line.iter().map(|&byte| if byte == b'\r' { b'\n' } else { byte }));
        plain.push(b'\n');
    }
    plain.pop();
    plain
}

/// Seconds, of which any fraction is dropped.
pub(crate) fn seconds(value: &[u8], what: &str) -> Result<i64> {
    let text = String::from_utf8_lossy(value);
    let (whole, fraction) = text.split_once('.').unwrap_or((&text, ""));
    let seconds =
        whole.parse().ok().filter(|_| fraction.bytes().all(|digit| digit.is_ascii_digit()));
    seconds.ok_or_else(|| invalid(format!("{what} '{}' is not in seconds", escape(value))))
}

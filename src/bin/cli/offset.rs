//! Offsets as they are typed.

use std::fmt;
use std::str::FromStr;

const BLOCK: i64 = 512;

/// In bytes. It is spelled in blocks, or in bytes with a `B` after them.
#[derive(Clone, Copy)]
pub struct Offset(pub i64);

impl FromStr for Offset {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (digits, unit) = text.strip_suffix('B').map_or((text, BLOCK), |digits| (digits, 1));
        let bytes = digits.parse::<i64>().ok().and_then(|count| count.checked_mul(unit));
        // A file that lacks its boot block starts up to a block late.
        let bytes = bytes.filter(|bytes| (-BLOCK..=i64::from(u32::MAX) * BLOCK).contains(bytes));
        bytes.map(Self).ok_or("an offset is blocks, such as 100, or bytes, such as 256B")
    }
}

impl fmt::Display for Offset {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 % BLOCK {
            0 => write!(f, "{}", self.0 / BLOCK),
            _ => write!(f, "{}B", self.0),
        }
    }
}

//! Numbers and offsets as they are typed.

use std::fmt;
use std::str::FromStr;

const BLOCK: i64 = 512;

/// A number in decimal, in hex after `0x`, or in octal after `0o`.
pub fn number<T: TryFrom<i128>>(text: &str) -> Result<T, &'static str> {
    let (digits, radix) = match text.split_at_checked(2) {
        Some(("0x" | "0X", digits)) => (digits, 16),
        Some(("0o" | "0O", digits)) => (digits, 8),
        _ => (text, 10),
    };
    let number = i128::from_str_radix(digits, radix)
        .map_err(|_| "a number is decimal, hex as in 0x1f, or octal as in 0o37")?;
    number.try_into().map_err(|_| "the number is out of range")
}

/// In bytes. It is spelled in blocks, or in bytes with a `B` after them.
#[derive(Clone, Copy)]
pub struct Offset(pub i64);

impl FromStr for Offset {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        // In hex, a B is a digit.
        let in_bytes = text.strip_suffix('B').filter(|_| !text.to_lowercase().starts_with("0x"));
        let (digits, unit) = in_bytes.map_or((text, BLOCK), |digits| (digits, 1));
        let bytes = number::<i64>(digits).ok().and_then(|count| count.checked_mul(unit));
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

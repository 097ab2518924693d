//! Arguments as chown, mknod, touch and truncate take them.

use std::str::FromStr;

use v6fs::{FileType, Owner, Timestamp};

pub fn device_kind(text: &str) -> Result<FileType, &'static str> {
    match text {
        "b" => Ok(FileType::BlockDevice),
        "c" | "u" => Ok(FileType::CharDevice),
        _ => Err("V6 has only b, for block, and c, for character"),
    }
}

/// Twelve digits are too many for seconds, so they are touch's own form.
pub fn time(text: &str) -> v6fs::Result<Timestamp> {
    let (digits, seconds) = text.split_once('.').unwrap_or((text, "00"));
    if digits.len() == 12 && digits.bytes().all(|digit| digit.is_ascii_digit()) {
        return format!("{}T{}{seconds}Z", &digits[..8], &digits[8..]).parse();
    }
    text.parse()
}

/// `UID:GID`, `UID` or `:GID`.
#[derive(Clone, Copy)]
pub struct NewOwner {
    uid: Option<u8>,
    gid: Option<u8>,
}

impl NewOwner {
    pub fn apply(self, old: Owner) -> Owner {
        Owner { uid: self.uid.unwrap_or(old.uid), gid: self.gid.unwrap_or(old.gid) }
    }
}

impl FromStr for NewOwner {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (uid, gid) = text.split_once(':').unwrap_or((text, ""));
        match [uid, gid].map(|id| (!id.is_empty()).then(|| id.parse()).transpose()) {
            [Ok(uid), Ok(gid)] if uid.or(gid).is_some() => Ok(Self { uid, gid }),
            _ => Err("an owner is UID:GID, UID or :GID, with numbers from 0 to 255"),
        }
    }
}

/// A size, or a way from the old size to a new one.
#[derive(Clone, Copy)]
pub struct NewSize {
    operator: Option<char>,
    bytes: u64,
}

impl NewSize {
    pub fn apply(self, old: u64) -> u64 {
        match self.operator {
            Some('+') => old.saturating_add(self.bytes),
            Some('-') => old.saturating_sub(self.bytes),
            Some('<') => old.min(self.bytes),
            Some('>') => old.max(self.bytes),
            Some('/') => old - old % self.bytes,
            Some(_) => old.next_multiple_of(self.bytes),
            None => self.bytes,
        }
    }
}

impl FromStr for NewSize {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const BAD: &str = "a size is bytes, with K, M, KB or MB if you like, after one of + - < > / % if you like";
        let operator = text.chars().next().filter(|first| "+-<>/%".contains(*first));
        let text = &text[usize::from(operator.is_some())..];
        let (digits, unit) =
            text.split_at(text.find(|it: char| !it.is_ascii_digit()).unwrap_or(text.len()));
        let unit: u64 = match unit.to_ascii_uppercase().as_str() {
            "" => 1,
            "K" | "KIB" => 1 << 10,
            "M" | "MIB" => 1 << 20,
            "G" | "GIB" => 1 << 30,
            "KB" => 1000,
            "MB" => 1_000_000,
            _ => return Err(BAD),
        };
        let bytes = unit.saturating_mul(digits.parse().map_err(|_| BAD)?);
        if bytes == 0 && matches!(operator, Some('/' | '%')) {
            Err("cannot round to 0")
        } else {
            Ok(Self { operator, bytes })
        }
    }
}

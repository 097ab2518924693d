//! Arguments as mknod, touch and truncate take them.

use std::str::FromStr;

use v6fs::{FileType, Timestamp};

use crate::cli::say;

pub fn device_kind(text: &str) -> Result<FileType, &'static str> {
    match text {
        "b" => Ok(FileType::BlockDevice),
        "c" | "u" => Ok(FileType::CharDevice),
        _ => Err("there are only b, for block, and c, for character"),
    }
}

/// touch's `-t`. Without a year, it waits for the clock that the command is to use.
#[derive(Clone)]
pub enum Stamp {
    Whole(Timestamp),
    WithoutYear(String),
}

impl Stamp {
    pub fn at(&self, now: Timestamp) -> v6fs::Result<Timestamp> {
        match self {
            Self::Whole(time) => Ok(*time),
            Self::WithoutYear(text) => stamp(&format!("{}{text}", &now.to_string()[..4])),
        }
    }
}

impl FromStr for Stamp {
    type Err = v6fs::Error;

    fn from_str(text: &str) -> v6fs::Result<Self> {
        const LEAP_YEAR: &str = "1976";
        let has_length = text.split('.').next().is_some_and(|it| it.len() == "MMDDhhmm".len());
        if has_length && stamp(&format!("{LEAP_YEAR}{text}")).is_ok() {
            return Ok(Self::WithoutYear(text.into()));
        }
        let time = stamp(text)?;
        // The seconds of the years 2001 to 2033 have this form too.
        if text.len() == 10
            && text.starts_with('1')
            && is_digits(text)
            && text.parse().ok() != Some(time)
        {
            say(format_args!(
                "warning: {text} is taken as the date {time}; for seconds, write @{text}"
            ));
        }
        Ok(Self::Whole(time))
    }
}

/// `[CC]YYMMDDhhmm[.ss]`, where that is a date; or else any other time.
fn stamp(text: &str) -> v6fs::Result<Timestamp> {
    let (digits, seconds) = text.split_once('.').unwrap_or((text, "00"));
    let start = match digits.len() {
        _ if !is_digits(digits) => return text.parse(),
        8 => return as_seconds(text),
        10 => century_of(digits).to_owned(),
        _ => String::new(),
    };
    let digits = start + digits;
    match digits.split_at_checked(8).filter(|_| digits.len() == 12) {
        Some((date, time)) => format!("{date}T{time}{seconds}Z")
            .parse()
            .or_else(|error| as_seconds(text).map_err(|_| error)),
        None => text.parse(),
    }
}

/// touch's `-d`: `[CC]YYMMDD`, where that is a date, and perhaps a time; or else any other time.
pub fn date(text: &str) -> v6fs::Result<Timestamp> {
    let text = text.strip_suffix(" UTC").unwrap_or(text);
    let (date, time) = text.split_once(' ').unwrap_or((text, "00:00"));
    let century = match date.len() {
        _ if !is_digits(date) => return text.parse(),
        6 => century_of(date),
        8 => "",
        12 => return stamp(text),
        _ => return text.parse(),
    };
    format!("{century}{date}T{}Z", time.replace(':', "")).parse().or_else(|_| as_seconds(text))
}

/// For digits that have the length of a date, and are none.
fn as_seconds(text: &str) -> v6fs::Result<Timestamp> {
    let time = text.parse()?;
    if is_digits(text) {
        say(format_args!(
            "warning: {text} is no date here, and is taken as seconds, which is {time}; @{text} \
             says so"
        ));
    }
    Ok(time)
}

/// `--time`: seconds or ISO 8601. Twelve digits are too many for seconds, so they are touch's form.
pub fn time(text: &str) -> v6fs::Result<Timestamp> {
    if text.split('.').next().is_some_and(|it| it.len() == 12) { stamp(text) } else { text.parse() }
}

fn is_digits(text: &str) -> bool {
    text.bytes().all(|digit| digit.is_ascii_digit())
}

/// As POSIX has it, for digits that start with a year of two.
fn century_of(digits: &str) -> &'static str {
    if digits >= "69" { "19" } else { "20" }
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
        const BAD: &str = "a size is bytes, with K, M, KB or MB if you like, after one of + - < > \
                           / % if you like";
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

/// The size that a filesystem is to get, or the blocks by which it is to grow.
#[derive(Clone, Copy)]
pub enum DiskSize {
    Given(v6fs::Size),
    Larger(i64),
}

impl DiskSize {
    pub fn after(self, old: v6fs::Size) -> anyhow::Result<v6fs::Size> {
        let old = i64::from(old.in_blocks().unwrap_or(0));
        match self {
            Self::Given(size) => Ok(size),
            Self::Larger(blocks) => {
                u32::try_from(old + blocks).map(v6fs::Size::blocks).map_err(|_| {
                    anyhow::anyhow!("a filesystem of {old} blocks cannot change by {blocks}")
                })
            }
        }
    }
}

impl std::str::FromStr for DiskSize {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> anyhow::Result<Self> {
        let Some(amount) = text.strip_prefix(['+', '-']) else {
            return Ok(Self::Given(text.parse()?));
        };
        let blocks = amount.parse::<v6fs::Size>()?.in_blocks();
        let blocks = i64::from(blocks.ok_or_else(|| anyhow::anyhow!("min cannot have a sign"))?);
        Ok(Self::Larger(if text.starts_with('-') { -blocks } else { blocks }))
    }
}

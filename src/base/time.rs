//! Times as V6 stores them, and where "now" comes from.

use std::fmt;
use std::str::FromStr;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use jiff::civil::DateTime;
use jiff::tz::Offset;

use super::{Error, Result, escape, invalid};

/// Seconds since 1970 in 32 unsigned bits, which last until 2106.
///
/// It prints as `1975-07-18 15:36:51`, in UTC, and parses from seconds or ISO 8601.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp(pub(crate) u32);

impl Timestamp {
    /// The time this many seconds into 1970.
    pub const fn from_seconds(seconds: u32) -> Self {
        Self(seconds)
    }

    /// Seconds since 1970.
    pub const fn seconds(self) -> u32 {
        self.0
    }

    /// The nearest time that V6 can store.
    pub(crate) fn clamped(seconds: i64) -> Self {
        Self(seconds.clamp(0, u32::MAX.into()) as u32)
    }

    pub(crate) fn nearest(time: SystemTime) -> Self {
        let seconds = time.duration_since(UNIX_EPOCH).map_or(0, |since| since.as_secs());
        Self(seconds.try_into().unwrap_or(u32::MAX))
    }
}

/// Seconds since 1970, which may be negative, as they can be on an FFS or in an archive.
///
/// It prints as a [`Timestamp`] does.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time(pub(crate) i64);

impl Time {
    /// The years from 1 to 9999, which is all that can be shown.
    pub(crate) fn clamped(seconds: i64) -> Self {
        Self(seconds.clamp(-62_135_596_800, 253_402_000_000))
    }

    /// Seconds since 1970.
    pub const fn seconds(self) -> i64 {
        self.0
    }

    /// The nearest time that V6 can store.
    pub(crate) fn nearest(self) -> Timestamp {
        Timestamp::clamped(self.0)
    }
}

impl From<Timestamp> for Time {
    fn from(time: Timestamp) -> Self {
        Self(time.0.into())
    }
}

impl From<Time> for SystemTime {
    fn from(time: Time) -> Self {
        let distance = Duration::from_secs(time.0.unsigned_abs());
        if time.0 < 0 { UNIX_EPOCH - distance } else { UNIX_EPOCH + distance }
    }
}

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let time = jiff::Timestamp::from_second(self.0).map_err(|_| fmt::Error)?;
        time.strftime("%Y-%m-%d %H:%M:%S").fmt(f)
    }
}

impl From<Timestamp> for SystemTime {
    fn from(time: Timestamp) -> Self {
        UNIX_EPOCH + Duration::from_secs(time.0.into())
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Time::from(*self).fmt(f)
    }
}

impl FromStr for Timestamp {
    type Err = Error;

    /// A date or time without an offset is in UTC.
    fn from_str(text: &str) -> Result<Self> {
        let seconds = text.strip_prefix('@').unwrap_or(text).parse::<i64>().or_else(|_| {
            let time =
                text.parse().or_else(|_| Offset::UTC.to_timestamp(text.parse::<DateTime>()?));
            time.map(jiff::Timestamp::as_second)
        });
        let text = escape(text);
        let seconds = seconds.map_err(|_| {
            invalid(format!(
                "'{text}' is not a time: give seconds, or ISO 8601 (1975-07-18T12:00Z)"
            ))
        })?;
        let outside =
            |_| invalid(format!("'{text}' is outside the times of an inode, 1970 to 2106"));
        seconds.try_into().map(Self).map_err(outside)
    }
}

/// Decides which times get written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Clock {
    /// Now is the host's time, and times that come in are kept.
    #[default]
    System,
    /// Every time is this one.
    Fixed(Timestamp),
    /// Now is this time, and later times that come in are cut back to it, as
    /// `SOURCE_DATE_EPOCH` asks.
    Capped(Timestamp),
}

impl Clock {
    /// The time of a change made now.
    pub fn now(self) -> Timestamp {
        match self {
            Self::System => Timestamp::nearest(SystemTime::now()),
            Self::Fixed(time) | Self::Capped(time) => time,
        }
    }

    /// The time to store for one that comes from outside.
    pub(crate) fn admit(self, seconds: i64) -> Timestamp {
        match self {
            Self::System => Timestamp::clamped(seconds),
            Self::Fixed(time) => time,
            Self::Capped(time) => time.min(Timestamp::clamped(seconds)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_of_a_time_gives_the_same_seconds() {
        for text in [
            "173059200",
            "@173059200",
            "1975-06-27",
            "1975-06-27 00:00",
            "1975-06-27T02:00:00+02:00",
        ] {
            assert_eq!(text.parse::<Timestamp>().unwrap(), Timestamp(173_059_200), "{text}");
        }
    }

    #[test]
    fn times_are_unsigned() {
        assert_eq!(Timestamp(u32::MAX).to_string(), "2106-02-07 06:28:15");
        for text in ["-1", "4294967296", "1969-12-31", "yesterday"] {
            assert!(text.parse::<Timestamp>().is_err(), "{text}");
        }
    }
}

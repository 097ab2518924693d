//! The names of the formats.

use std::fmt;
use std::str::FromStr;

use super::table::{BSD29, BSD211, COHERENT, FFS_LIMITS, SYSTEM_V, V7, VENIX, XENIX};
use super::{CS111, EPFL, Format, V5, V6};
use crate::base::{Error, Result, invalid};

/// A format. It prints and parses as `v6`, `v5`, `cs111`, `epfl`, `venix`, `v7`, `2.9bsd`, `2.11bsd`,
/// `ffs`, `coherent`, `xenix`, `sysv`, `fat`, `dump`, `tp` or `tar`. Those from `v7` on are opened by
/// [`open_any`](crate::OpenOptions::open_any).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Dialect {
    /// What the Sixth Edition kernel writes.
    #[default]
    V6,
    /// Stanford CS111's, with a log, and a bitmap in place of the free chain.
    Cs111,
    /// EPFL's uv6, without `.`, `..`, link counts or a record of free space.
    Epfl,
    /// That of the Fourth and Fifth Editions and Mini-Unix. The eighth pointer is singly indirect,
    /// so a file ends at 1 MiB. Only a file of over 917,504 bytes shows the difference.
    V5,
    /// The Seventh Edition's, in any machine's byte order.
    V7,
    /// 2.9BSD's, which is V7's with blocks of 1,024 bytes.
    Bsd29,
    /// 2.11BSD's, which adds long names.
    Bsd211,
    /// The Fast File System of 4.2BSD and 4.3BSD, and its later layout.
    Ffs,
    /// Venix/86's, which is V6's with the words of a time exchanged.
    Venix,
    /// Coherent's, which is V7's with longer groups of free blocks.
    Coherent,
    /// Xenix's, from its version 3 on.
    Xenix,
    /// System V's.
    SystemV,
    /// What dump(8) of V7 or of a BSD writes.
    Dump,
    /// What tp(1) writes to a tape.
    Tp,
    /// A tar archive.
    Tar,
    /// FAT12, FAT16 or FAT32.
    Fat,
}

impl Dialect {
    const ALL: [Self; 16] = [
        Self::V6,
        Self::V5,
        Self::Cs111,
        Self::Epfl,
        Self::V7,
        Self::Bsd29,
        Self::Bsd211,
        Self::Ffs,
        Self::Venix,
        Self::Coherent,
        Self::Xenix,
        Self::SystemV,
        Self::Fat,
        Self::Dump,
        Self::Tp,
        Self::Tar,
    ];

    /// Whether it is an archive of files, and not a disk.
    pub fn is_archive(self) -> bool {
        matches!(self, Self::Dump | Self::Tp | Self::Tar)
    }

    /// The most bytes that a file can have.
    pub fn largest_file(self) -> u64 {
        self.format().map_or(i32::MAX as u32, |format| format.largest_file).into()
    }

    /// What people call it, as in `a 2.11BSD filesystem`.
    pub fn in_words(self) -> &'static str {
        match self {
            Self::V7 => "a Seventh Edition (V7) filesystem",
            Self::Bsd29 => "a 2.9BSD filesystem",
            Self::Bsd211 => "a 2.11BSD filesystem",
            Self::Ffs => "a BSD Fast File System (FFS)",
            Self::Venix => "a Venix filesystem",
            Self::Coherent => "a Coherent filesystem",
            Self::Xenix => "a Xenix filesystem",
            Self::SystemV => "a System V filesystem",
            Self::Fat => "a FAT filesystem",
            Self::Dump => "a dump",
            Self::Tp => "a tp archive",
            Self::Tar => "a tar archive",
            _ => "a V6 filesystem",
        }
    }

    /// The most bytes that a name can have.
    pub fn longest_name(self) -> u32 {
        self.format().map_or(255, |format| format.longest_name() as u32)
    }

    /// The name of its system, such as `V6` or `2.11BSD`.
    pub fn system(self) -> &'static str {
        match self {
            Self::V7 => "V7",
            Self::Bsd29 => "2.9BSD",
            Self::Bsd211 => "2.11BSD",
            Self::Ffs => "the FFS",
            Self::Venix => "Venix",
            Self::Coherent => "Coherent",
            Self::Xenix => "Xenix",
            Self::SystemV => "System V",
            Self::Fat => "FAT",
            Self::Dump => "dump",
            Self::Tp => "tp",
            Self::Tar => "tar",
            _ => "V6",
        }
    }

    /// The highest user or group id.
    pub fn largest_id(self) -> u16 {
        self.format().map_or(u16::MAX, |format| format.largest_id)
    }

    /// Its first row in the table. A format that is not the engine's has none.
    pub(crate) fn format(self) -> Option<&'static Format> {
        [V6, V5, CS111, EPFL, V7, BSD29, BSD211, VENIX, COHERENT, XENIX, SYSTEM_V]
            .into_iter()
            .find(|it| it.dialect == self)
    }

    /// Its row, or if it has none the limits of the FFS.
    pub(crate) fn nearest_format(self) -> &'static Format {
        self.format().unwrap_or(FFS_LIMITS)
    }

    /// The format, if it is one that a V6 kernel or an earlier one mounts. Only those can be taken on the
    /// user's word.
    pub(crate) fn plain_format(self) -> Option<&'static Format> {
        self.format().filter(|_| matches!(self, Self::V6 | Self::V5))
    }

    /// Whether images of this dialect can be changed and repaired, and not only read and checked.
    pub fn is_writable(self) -> bool {
        self.format().is_some_and(|format| format.is_written)
    }
}

impl fmt::Display for Dialect {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::V6 => "v6",
            Self::V5 => "v5",
            Self::Cs111 => "cs111",
            Self::Epfl => "epfl",
            Self::V7 => "v7",
            Self::Bsd29 => "2.9bsd",
            Self::Bsd211 => "2.11bsd",
            Self::Ffs => "ffs",
            Self::Venix => "venix",
            Self::Coherent => "coherent",
            Self::Xenix => "xenix",
            Self::SystemV => "sysv",
            Self::Fat => "fat",
            Self::Dump => "dump",
            Self::Tp => "tp",
            Self::Tar => "tar",
        })
    }
}

impl FromStr for Dialect {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let known = Self::ALL.into_iter().find(|it| it.to_string().eq_ignore_ascii_case(text));
        let names = || Self::ALL.map(|it| it.to_string()).join(", ");
        known.ok_or_else(|| invalid(format!("the dialects are {}", names())))
    }
}

//! The entries of a FAT directory, with their long names.

use jiff::civil::DateTime;
use jiff::tz::Offset;

use super::layout::ENTRY_SIZE;
use crate::base::{FileNo, Time};
use crate::files::{Kind, Stat};
use crate::format::ByteOrder;

const READ_ONLY: u8 = 1;
const LABEL: u8 = 8;
const DIRECTORY: u8 = 16;
const LONG_NAME: u8 = 15;
const END: u8 = 0;
const FREE: u8 = 0xe5;
/// Added to the number of the last part of a long name, which comes first.
const LAST_PART: u8 = 64;

/// The upper half of code page 437, in which short names are kept by custom.
const UPPER_HALF: &str = "ÇüéâäàåçêëèïîìÄÅÉæÆôöòûùÿÖÜ¢£¥₧ƒáíóúñÑªº¿⌐¬½¼¡«»░▒▓│┤╡╢╖╕╣║╗╝╜╛┐└┴┬├─┼╞╟╚╔╩╦╠═╬╧╨╤╥╙╘╒╓╫╪┘┌█▄▌▐▀αßΓπΣσµτΦΘΩδ∞φε∩≡±≥≤⌠⌡÷≈°∙·√ⁿ²■\u{a0}";

/// What a short entry says of its file.
#[derive(Clone, Copy)]
pub(super) struct Entry {
    /// Its place on the disk, counted in entries.
    pub number: FileNo,
    pub bytes: [u8; ENTRY_SIZE as usize],
}

impl Entry {
    pub fn is_directory(&self) -> bool {
        self.bytes[11] & DIRECTORY != 0
    }

    pub fn size(&self) -> u32 {
        ByteOrder::VAX.long(&self.bytes, 28)
    }

    /// Only FAT32 has a high half.
    pub fn first_cluster(&self, width: u32) -> u32 {
        let word = |at| u32::from(ByteOrder::VAX.word(&self.bytes, at));
        word(26) | if width == 32 { word(20) << 16 } else { 0 }
    }

    /// 1 for `.`, 2 for `..`, and otherwise 0.
    pub fn dots(&self) -> usize {
        [b".          ", b"..         "]
            .iter()
            .position(|it| self.bytes.starts_with(*it))
            .map_or(0, |nth| nth + 1)
    }

    pub fn has_forbidden_byte(&self) -> bool {
        let is_forbidden = |(at, byte): (usize, &u8)| {
            *byte < b' ' && (at, *byte) != (0, 5) || b"*?<>|\"\\/:.\x7f".contains(byte)
        };
        self.bytes[0] == b' ' || self.bytes[..11].iter().enumerate().any(is_forbidden)
    }

    pub fn short_name(&self) -> String {
        let mut stored = self.bytes;
        // A name that starts like a free entry is stored with a 5.
        stored[0] = if stored[0] == 5 { FREE } else { stored[0] };
        let part = |bytes: &[u8], lower_case_flag: u8| {
            let letter = |&byte: &u8| match byte.checked_sub(128) {
                Some(nth) => {
                    UPPER_HALF.chars().nth(nth.into()).unwrap_or(char::REPLACEMENT_CHARACTER)
                }
                None => byte.into(),
            };
            let text =
                bytes.iter().map(letter).collect::<String>().trim_end_matches(' ').to_owned();
            if stored[12] & lower_case_flag != 0 { text.to_lowercase() } else { text }
        };
        match (part(&stored[..8], 8), part(&stored[8..11], 16)) {
            (base, extension) if extension.is_empty() => base,
            (base, extension) => format!("{base}.{extension}"),
        }
    }

    /// Times have no zone, and are taken for UTC. One that is impossible is 1980, when FAT's begin.
    pub fn stat(&self) -> Stat {
        const START_OF_1980: i64 = 315_532_800;
        let [time, date] = [22, 24].map(|at| ByteOrder::VAX.word(&self.bytes, at));
        let field = |word: u16, shift: u32, bits: u32| (word >> shift & ((1 << bits) - 1)) as i8;
        let (hour, minute, second) = (field(time, 11, 5), field(time, 5, 6), 2 * field(time, 0, 5));
        let civil = DateTime::new(
            1980 + (date >> 9) as i16,
            field(date, 5, 4),
            field(date, 0, 5),
            hour,
            minute,
            second,
            0,
        );
        let time = Time(
            civil
                .and_then(|it| Offset::UTC.to_timestamp(it))
                .map_or(START_OF_1980, |it| it.as_second()),
        );
        match self.bytes[11] {
            _ if self.is_directory() => Stat::plain(self.number, Kind::Directory, 0o755, 0, time),
            flags => Stat::plain(
                self.number,
                Kind::File,
                if flags & READ_ONLY == 0 { 0o644 } else { 0o444 },
                self.size().into(),
                time,
            ),
        }
    }

    /// The parts of its long name each have this.
    fn checksum(&self) -> u8 {
        self.bytes[..11].iter().fold(0, |sum: u8, &byte| sum.rotate_right(1).wrapping_add(byte))
    }
}

/// What has been read of one directory.
#[derive(Default)]
pub(super) struct Directory {
    /// Each file with its name: the long one, if it has one that is sound.
    pub files: Vec<(String, Entry)>,
    /// Whether some parts of a long name belong to no entry.
    pub has_stray_parts: bool,
    pub has_ended: bool,
    /// The parts since the last short entry.
    parts: Vec<[u8; ENTRY_SIZE as usize]>,
}

impl Directory {
    /// Reads on through bytes that lie at this offset of the filesystem.
    pub fn read(&mut self, at: u64, bytes: &[u8]) {
        for (place, &bytes) in (at / ENTRY_SIZE..).zip(bytes.as_chunks().0) {
            let entry = Entry { number: FileNo(place as u32), bytes };
            if self.has_ended {
                return;
            } else if bytes[11] == LONG_NAME && !matches!(bytes[0], END | FREE) {
                self.has_stray_parts |=
                    bytes[0] & LAST_PART != 0 && !std::mem::take(&mut self.parts).is_empty();
                self.parts.push(bytes);
                continue;
            }
            let is_file = !matches!(bytes[0], END | FREE) && bytes[11] & LABEL == 0;
            let long_name = self.long_name_of(&entry).filter(|_| is_file);
            self.has_stray_parts |=
                !std::mem::take(&mut self.parts).is_empty() && long_name.is_none();
            self.has_ended = bytes[0] == END;
            if is_file {
                self.files.push((long_name.unwrap_or_else(|| entry.short_name()), entry));
            }
        }
    }

    fn long_name_of(&self, entry: &Entry) -> Option<String> {
        let count = u8::try_from(self.parts.len()).ok().filter(|it| (1..=20).contains(it))?;
        let mut units = Vec::new();
        for (nth, part) in (1..).zip(self.parts.iter().rev()) {
            if part[0] != if nth == count { nth | LAST_PART } else { nth }
                || part[13] != entry.checksum()
            {
                return None;
            }
            units.extend(
                [1..11, 14..26, 28..32]
                    .into_iter()
                    .flat_map(|it| it.step_by(2))
                    .map(|at| ByteOrder::VAX.word(part, at)),
            );
        }
        let name = String::from_utf16_lossy(units.split(|&it| it == 0).next()?);
        (!matches!(&name[..], "" | "." | "..")).then_some(name)
    }
}

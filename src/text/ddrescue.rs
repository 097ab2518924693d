//! The command line that ddrescue notes in its mapfile.
//!
//! A map's positions are those of the drive. They are those of the image too, unless `-i` and `-o`
//! differed, and only the command line tells that.

use super::mapfile::integer;
use crate::base::{Result, escape, invalid};

/// The short options that take a value, which may be the next word.
const WITH_VALUE: &[u8] = b"abceEFHiKmorsTxXZ";
/// The long forms of those that matter here, and how much of each ddrescue needs to know it.
const LONG_FORMS: [(&str, usize, u8); 4] = [
    ("input-position", 2, b'i'),
    ("output-position", 2, b'o'),
    ("sector-size", 2, b'b'),
    ("block-size", 2, b'b'),
];

/// How much further on the image has each byte than the drive, if this comment is the command line.
pub(super) fn shift_in(comment: &[&[u8]]) -> Result<Option<i128>> {
    let [b"#", b"Command", b"line:", program, words @ ..] = comment else { return Ok(None) };
    // ddrescuelog writes maps too, and means other things by these options.
    if !program.ends_with(b"ddrescue") {
        return Ok(None);
    }
    let (mut sector_size, mut input, mut output) = (512, 0, None);
    let mut words = words.iter().copied().take_while(|&word| word != b"--");
    while let Some(word) = words.next() {
        let Some((letter, attached)) = option_in(word) else { continue };
        let value = attached.or_else(|| words.next()).unwrap_or_default();
        match letter {
            b'b' => sector_size = bytes_in(value, sector_size)?,
            b'i' => input = bytes_in(value, sector_size)?,
            b'o' => output = Some(bytes_in(value, sector_size)?),
            _ => {}
        }
    }
    Ok(Some(i128::from(output.unwrap_or(input)) - i128::from(input)))
}

/// The option in a word that takes a value, and the value if it is in the same word.
fn option_in(word: &[u8]) -> Option<(u8, Option<&[u8]>)> {
    if let Some(long) = word.strip_prefix(b"--") {
        let mut parts = long.splitn(2, |&byte| byte == b'=');
        let name = parts.next()?;
        let (_, _, letter) = LONG_FORMS
            .iter()
            .find(|(full, least, _)| name.len() >= *least && full.as_bytes().starts_with(name))?;
        return Some((*letter, parts.next()));
    }
    let letters = word.strip_prefix(b"-")?;
    let at = letters.iter().position(|letter| WITH_VALUE.contains(letter))?;
    Some((letters[at], Some(&letters[at + 1..]).filter(|it| !it.is_empty())))
}

/// A number, perhaps with a multiplier such as `k` or `Mi`, and then `B`, or `s` for sectors.
fn bytes_in(value: &[u8], sector_size: u64) -> Result<u64> {
    let unknown = || invalid(format!("cannot tell the position '{}' in the image", escape(value)));
    let value: Vec<_> = value.iter().copied().filter(|&byte| byte != b'_').collect();
    let digits = (1..=value.len().min(32)).rfind(|&len| integer(&value[..len]).is_ok());
    let (number, suffix) = value.split_at(digits.ok_or_else(unknown)?);
    let (prefix, unit) = match suffix {
        [prefix @ .., b's'] => (prefix, sector_size),
        [prefix @ .., b'B'] | prefix => (prefix, 1),
    };
    let power = |letter: &u8| b"KMGTPE".iter().position(|it| it.eq_ignore_ascii_case(letter));
    let multiplier = match prefix {
        [] => Some(1),
        [letter] => power(letter).map(|it| 1000u64.pow(it as u32 + 1)),
        [letter, b'i'] => power(letter).map(|it| 1024u64.pow(it as u32 + 1)),
        _ => None,
    };
    let number = integer(number)?;
    multiplier.and_then(|it| it.checked_mul(unit)?.checked_mul(number)).ok_or_else(unknown)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shift(options: &str) -> Result<Option<i128>> {
        let line = format!("# Command line: /bin/ddrescue {options} in out map");
        shift_in(&line.split(' ').map(str::as_bytes).collect::<Vec<_>>())
    }

    #[test]
    fn each_spelling_of_the_positions_is_understood() {
        for options in [
            "-i 12288 -o 0",
            "-qi0x3000 -o0",
            "-o 1k -i 13_288B",
            "--input-position=12KiB --out 0",
            "-b 128 -H -io -i 96s -o 0",
        ] {
            assert_eq!(shift(options).unwrap(), Some(-12_288), "{options}");
        }
        assert_eq!(shift("-i 1Mi").unwrap(), Some(0));
        assert_eq!(shift("-o 2s").unwrap(), Some(1024));
        assert!(shift("-i 3x -o 0").is_err());
    }
}

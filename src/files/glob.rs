//! Shell patterns over the names in an image.

use super::path::Detours;
use super::{Entries, Entry, ReadFs, Walk, components, entry, join};
use crate::base::{Error, ErrorKind};

/// What a pattern matches, sorted by path. The errors tell of damage that may hide further
/// matches, or that there is no match at all.
///
/// `*`, `?` and `[]` are as in the shell, and a leading `.` must be spelled out. A backslash
/// quotes the next byte, and `\ooo` is a byte in octal, as [`escape`](crate::escape) prints
/// it. A path that exists as it is spelled matches only itself.
pub fn glob(fs: &dyn ReadFs, pattern: impl AsRef<[u8]>) -> Entries {
    let pattern = pattern.as_ref();
    let literal = entry(fs, pattern);
    if literal.is_ok() || !pattern.iter().any(|byte| b"*?[\\".contains(byte)) {
        return Entries::of(literal);
    }
    let mut found = Entries::of(entry(fs, "/"));
    let mut detours = Detours::default();
    for part in components(pattern) {
        follow_links(fs, &mut found, &mut detours);
        found.entries = match_part(fs, &found.entries, part, &mut found.errors);
    }
    if pattern.ends_with(b"/") {
        follow_links(fs, &mut found, &mut detours);
    }
    found.entries.retain(|entry| entry.stat.is_dir() || !pattern.ends_with(b"/"));
    if found.entries.is_empty() && found.errors.is_empty() {
        found.errors.push(Error::from(ErrorKind::NotFound).in_image(fs.label(), pattern));
    }
    found
}

/// Puts what each symbolic link leads to in its place. One that leads nowhere stays.
fn follow_links(fs: &dyn ReadFs, found: &mut Entries, detours: &mut Detours) {
    for entry in &mut found.entries {
        match detours.target_of(fs, entry) {
            Ok(target) => entry.stat = target.unwrap_or(entry.stat),
            Err(error) => return found.errors.push(error),
        }
    }
}

/// What one part of a pattern matches in those of `parents` that are directories.
fn match_part(
    fs: &dyn ReadFs,
    parents: &[Entry],
    part: &[u8],
    errors: &mut Vec<Error>,
) -> Vec<Entry> {
    let tokens = parse(part);
    let is_one_name = tokens.iter().all(|token| matches!(token, Token::Byte(_)));
    let mut walk = Walk::new(fs);
    let mut matches = Vec::new();
    for directory in parents.iter().filter(|it| it.stat.is_dir()) {
        // Through links, a sound directory may be reached more than once.
        if fs.has_symlinks() {
            walk.allow_again(directory.stat.number);
        }
        let found = match part {
            b".." => Entries::of(entry(fs, join(&directory.path, part))),
            _ => walk.list_where(directory, |name| is_match(&tokens, name, fs.ignores_case())),
        };
        // Once the one name is found, damage beside it can hide no other match.
        if !is_one_name || found.entries.is_empty() {
            errors.extend(found.errors);
        }
        matches.extend(found.entries);
    }
    matches.sort_by(|one, other| one.path.cmp(&other.path));
    matches.dedup();
    matches
}

#[derive(PartialEq)]
enum Token {
    Star,
    Byte(u8),
    /// Inclusive ranges, and whether a byte must be in one of them or in none.
    Set(Vec<(u8, u8)>, bool),
}

fn parse(mut pattern: &[u8]) -> Vec<Token> {
    let mut tokens = Vec::new();
    while let Some((&first, rest)) = pattern.split_first() {
        let special = match first {
            b'*' => Some((Token::Star, rest)),
            b'?' => Some((Token::Set(Vec::new(), false), rest)),
            b'[' => parse_set(rest),
            _ => None,
        };
        let plain = || parse_byte(pattern).map(|(byte, rest)| (Token::Byte(byte), rest));
        let Some((token, rest)) = special.or_else(plain) else { break };
        tokens.push(token);
        pattern = rest;
    }
    tokens.dedup_by(|one, other| *one == Token::Star && *other == Token::Star);
    tokens
}

fn parse_byte(pattern: &[u8]) -> Option<(u8, &[u8])> {
    match pattern {
        [b'\\', a @ b'0'..=b'3', b @ b'0'..=b'7', c @ b'0'..=b'7', rest @ ..] => {
            Some(((a - b'0') << 6 | (b - b'0') << 3 | (c - b'0'), rest))
        }
        [b'\\', byte, rest @ ..] | [byte, rest @ ..] => Some((*byte, rest)),
        [] => None,
    }
}

/// What follows a `[`, unless it is never closed.
fn parse_set(pattern: &[u8]) -> Option<(Token, &[u8])> {
    let (is_inside, mut rest) = match pattern {
        [b'!' | b'^', rest @ ..] => (false, rest),
        _ => (true, pattern),
    };
    let mut ranges = Vec::new();
    while ranges.is_empty() || !rest.starts_with(b"]") {
        let (low, after) = parse_byte(rest)?;
        let (high, after) = match after {
            [b'-', end @ ..] if !end.starts_with(b"]") => parse_byte(end)?,
            _ => (low, after),
        };
        ranges.push((low, high));
        rest = after;
    }
    Some((Token::Set(ranges, is_inside), &rest[1..]))
}

fn is_match(tokens: &[Token], name: &[u8], ignores_case: bool) -> bool {
    let is_hidden = name.starts_with(b".") && tokens.first() != Some(&Token::Byte(b'.'));
    if is_hidden || matches!(name, b"." | b"..") {
        return false;
    }
    // `reached[n]` says whether the tokens so far can match the first n bytes.
    let mut reached = vec![false; name.len() + 1];
    reached[0] = true;
    for token in tokens {
        let Some(first) = reached.iter().position(|&it| it) else { return false };
        if *token == Token::Star {
            reached[first..].fill(true);
            continue;
        }
        for at in (0..name.len()).rev() {
            reached[at + 1] = reached[at] && token.takes(name[at], ignores_case);
        }
        reached[0] = false;
    }
    reached[name.len()]
}

impl Token {
    fn takes(&self, byte: u8, ignores_case: bool) -> bool {
        let forms = match ignores_case {
            true => [byte.to_ascii_lowercase(), byte.to_ascii_uppercase()],
            false => [byte; 2],
        };
        match self {
            Self::Star => true,
            Self::Byte(own) => forms.contains(own),
            Self::Set(ranges, is_inside) => {
                ranges.iter().any(|&(low, high)| forms.iter().any(|it| (low..=high).contains(it)))
                    == *is_inside
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn patterns_match_as_in_the_shell() {
        let cases: [(&str, &[u8], bool); 15] = [
            ("*9", b"a name of more than 32 bytes, 0123456789", true),
            ("*.c", b"main.c", true),
            ("*.c", b"main.co", false),
            ("*", b".profile", false),
            (".*", b".profile", true),
            ("a*b*c", b"abxbc", true),
            ("??", b"ab", true),
            ("??", b"a", false),
            ("rk[0-3]", b"rk2", true),
            ("rk[!0-3]", b"rk2", false),
            ("[]a-]", b"-", true),
            ("a[", b"a[", true),
            (r"\*", b"a", false),
            (r"bs\010x", b"bs\x08x", true),
            ("[\\200-\\377]*", b"\xe9t", true),
        ];
        for (pattern, name, expected) in cases {
            assert_eq!(is_match(&parse(pattern.as_bytes()), name, false), expected, "{pattern}");
        }
    }
}

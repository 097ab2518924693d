//! Shell patterns over the names in an image.

use super::{Filesystem, Listing, Walker, components, join};
use crate::base::ErrorKind;

impl Filesystem {
    /// What a pattern matches, sorted by path. The errors tell of damage that may hide further
    /// matches, or that there is no match at all.
    ///
    /// `*`, `?` and `[]` are as in the shell, and a leading `.` must be spelled out. A backslash
    /// quotes the next byte, and `\ooo` is a byte in octal, as [`escape`](crate::escape) prints
    /// it. A path that exists as it is spelled matches only itself.
    pub fn glob(&self, pattern: impl AsRef<[u8]>) -> Listing {
        let pattern = pattern.as_ref();
        let literal = self.entry(pattern);
        if literal.is_ok() || !pattern.iter().any(|byte| b"*?[\\".contains(byte)) {
            return Listing::of(literal);
        }
        let mut found = Listing::of(self.entry("/"));
        for part in components(pattern) {
            let (tokens, mut walker) = (parse(part), Walker::new(self));
            let is_one_name = tokens.iter().all(|token| matches!(token, Token::Byte(_)));
            for directory in std::mem::take(&mut found.entries) {
                let listing = match part {
                    _ if !directory.metadata.is_dir() => continue,
                    b".." => Listing::of(self.entry(join(&directory.path, part))),
                    _ => walker.list_where(&directory, |name| is_match(&tokens, name)),
                };
                if !is_one_name || listing.entries.is_empty() {
                    found.errors.extend(listing.errors);
                }
                found.entries.extend(listing.entries);
            }
            found.entries.sort_by(|one, other| one.path.cmp(&other.path));
            found.entries.dedup();
        }
        found.entries.retain(|entry| entry.metadata.is_dir() || !pattern.ends_with(b"/"));
        if found.entries.is_empty() && found.errors.is_empty() {
            found.errors.push(self.at(pattern, ErrorKind::NotFound.into()));
        }
        found
    }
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

fn is_match(tokens: &[Token], name: &[u8]) -> bool {
    let is_hidden = name.starts_with(b".") && tokens.first() != Some(&Token::Byte(b'.'));
    if is_hidden || matches!(name, b"." | b"..") {
        return false;
    }
    // Bit n is set while the tokens so far can match the first n bytes. A name has 14 at most.
    let mut reached = 1u32;
    for token in tokens {
        let takes = |at: &usize| match token {
            Token::Star => true,
            Token::Byte(byte) => name[*at] == *byte,
            Token::Set(ranges, is_inside) => {
                ranges.iter().any(|&(low, high)| (low..=high).contains(&name[*at])) == *is_inside
            }
        };
        let before = reached;
        reached = match token {
            Token::Star => u32::MAX << before.trailing_zeros(),
            _ => (0..name.len())
                .filter(|at| before >> at & 1 == 1)
                .filter(takes)
                .map(|at| 2 << at)
                .sum(),
        };
        if reached == 0 {
            return false;
        }
    }
    reached >> name.len() & 1 == 1
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn patterns_match_as_in_the_shell() {
        let cases: [(&str, &[u8], bool); 14] = [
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
            assert_eq!(is_match(&parse(pattern.as_bytes()), name), expected, "{pattern}");
        }
    }
}

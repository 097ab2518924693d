//! `*`, `**`, `?` and brackets, as rsync reads them. They match bytes, since a name need not be
//! UTF-8.
//!
//! The crates for globs each read brackets, backslashes or `**` in a way of their own, and with
//! `--delete` any such difference removes a file that rsync would spare.

const NEVER_CLOSED: &str = "has a '[' that is never closed";

/// A pattern that is ready to be matched.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Wildcards(Vec<Piece>);

#[derive(Clone, Debug, PartialEq, Eq)]
enum Piece {
    Byte(u8),
    /// `?` or brackets: one of these bytes.
    OneOf(Vec<u8>),
    /// `*`: any bytes but slashes.
    Star,
    /// `**`: any bytes.
    Stars,
}

impl Wildcards {
    /// The error finishes a sentence about the pattern.
    pub fn new(mut rest: &[u8]) -> Result<Self, &'static str> {
        // A backslash quotes only where there are wildcards.
        if !rest.iter().any(|byte| b"*?[".contains(byte)) {
            return Ok(Self(rest.iter().copied().map(Piece::Byte).collect()));
        }
        let mut pieces = Vec::new();
        loop {
            let piece;
            (piece, rest) = match rest {
                [] => return Ok(Self(pieces)),
                [b'*', b'*', ..] => {
                    let stars = rest.iter().take_while(|&&byte| byte == b'*').count();
                    (Piece::Stars, &rest[stars..])
                }
                [b'*', after @ ..] => (Piece::Star, after),
                [b'?', after @ ..] => (one_of(|_| true), after),
                [b'[', after @ ..] => brackets(after)?,
                [b'\\'] => return Err("ends in a backslash that quotes nothing"),
                [b'\\', byte, after @ ..] | [byte, after @ ..] => (Piece::Byte(*byte), after),
            };
            pieces.push(piece);
        }
    }

    /// Whether it matches all of `text` from any of `starts` on.
    ///
    /// It follows all ways of matching at once, so no pattern makes it backtrack.
    pub fn matches(&self, text: &[u8], starts: impl IntoIterator<Item = usize>) -> bool {
        // For each length, whether the pieces so far can end after that much of the text.
        let mut ends = vec![false; text.len() + 1];
        starts.into_iter().for_each(|start| ends[start] = true);
        for piece in &self.0 {
            if matches!(piece, Piece::Star | Piece::Stars) {
                for (at, &byte) in text.iter().enumerate() {
                    ends[at + 1] |= ends[at] && piece.takes(byte);
                }
            } else {
                for (at, &byte) in text.iter().enumerate().rev() {
                    ends[at + 1] = ends[at] && piece.takes(byte);
                }
                ends[0] = false;
            }
            if !ends.contains(&true) {
                return false;
            }
        }
        ends[text.len()]
    }
}

impl Piece {
    fn takes(&self, byte: u8) -> bool {
        match self {
            Self::Byte(own) => *own == byte,
            Self::OneOf(bytes) => bytes.contains(&byte),
            Self::Star => byte != b'/',
            Self::Stars => true,
        }
    }
}

/// Neither `?` nor brackets ever match a slash.
fn one_of(is_member: impl Fn(u8) -> bool) -> Piece {
    Piece::OneOf((0..=u8::MAX).filter(|&byte| byte != b'/' && is_member(byte)).collect())
}

/// Reads what follows a `[`. Returns the set, and what follows its `]`.
fn brackets(text: &[u8]) -> Result<(Piece, &[u8]), &'static str> {
    let is_negated = matches!(text, [b'!' | b'^', ..]);
    let inside = &text[usize::from(is_negated)..];
    let mut members = [false; 256];
    // The member just read, if it can be the low end of a range.
    let mut low = None;
    let mut rest = inside;
    // A `]` that comes first is a member.
    while rest.len() == inside.len() || !rest.starts_with(b"]") {
        if let (Some(first), [b'-', next, ..]) = (low.take(), rest)
            && *next != b']'
        {
            let last;
            (last, rest) = member(&rest[1..])?;
            (first..=last).for_each(|byte| members[usize::from(byte)] = true);
        } else if let Some((name, after)) = class_name(rest) {
            let is_in_class = class(name).ok_or("names a class of characters that is unknown")?;
            (0..=u8::MAX).filter(is_in_class).for_each(|byte| members[usize::from(byte)] = true);
            rest = after;
        } else {
            let byte;
            (byte, rest) = member(rest)?;
            members[usize::from(byte)] = true;
            low = Some(byte);
        }
    }
    Ok((one_of(|byte| members[usize::from(byte)] != is_negated), &rest[1..]))
}

/// One byte between brackets, which a backslash may quote, and what follows it.
fn member(text: &[u8]) -> Result<(u8, &[u8]), &'static str> {
    match text {
        [] | [b'\\'] => Err(NEVER_CLOSED),
        [b'\\', byte, after @ ..] | [byte, after @ ..] => Ok((*byte, after)),
    }
}

/// If the text starts with `[:name:]`: the name, and what follows.
fn class_name(text: &[u8]) -> Option<(&[u8], &[u8])> {
    let text = text.strip_prefix(b"[:")?;
    let end = text.iter().position(|&byte| byte == b']')?;
    Some((text[..end].strip_suffix(b":")?, &text[end + 1..]))
}

fn class(name: &[u8]) -> Option<fn(&u8) -> bool> {
    Some(match name {
        b"alnum" => u8::is_ascii_alphanumeric,
        b"alpha" => u8::is_ascii_alphabetic,
        b"blank" => |byte| matches!(byte, b' ' | b'\t'),
        b"cntrl" => u8::is_ascii_control,
        b"digit" => u8::is_ascii_digit,
        b"graph" => u8::is_ascii_graphic,
        b"lower" => u8::is_ascii_lowercase,
        b"print" => |byte| matches!(byte, b' '..=b'~'),
        b"punct" => u8::is_ascii_punctuation,
        b"space" => |byte| matches!(byte, b' ' | b'\t'..=b'\r'),
        b"upper" => u8::is_ascii_uppercase,
        b"xdigit" => u8::is_ascii_hexdigit,
        _ => return None,
    })
}

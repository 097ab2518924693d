//! Scripts: a command a line, with the shell's quoting and comments.

use std::io::Read;

use super::{MAX_LINE, Text};
use crate::base::Result;

/// A script as `v6edit -f` reads it. Nothing in it is expanded.
#[derive(Debug)]
pub struct Script(Text);

impl Script {
    /// Reads a script, which errors will call `name`.
    pub fn read(name: &str, reader: impl Read) -> Result<Self> {
        Text::read(name, reader).map(Self)
    }

    /// The words of each command, after its place as `name:line`. A line that ends in a backslash
    /// goes on in the next. An unquoted `;`, `&`, `|`, `<`, `>`, `$(` or backtick is an error.
    pub fn commands(&self) -> impl Iterator<Item = Result<(String, Vec<Vec<u8>>)>> {
        let mut lines = self.0.lines();
        std::iter::from_fn(move || {
            loop {
                let (number, first) = lines.next()?;
                let line = with_continuations(first, &mut lines);
                if let Some(operator) = first_operator(&line) {
                    let why = format!(
                        "'{operator}' means nothing here; give each command a line, or quote it"
                    );
                    return Some(Err(self.0.error(number, why)));
                }
                match shlex::bytes::split(&line) {
                    Some(words) if words.is_empty() => {}
                    Some(words) => return Some(Ok((self.0.place(number), words))),
                    None => {
                        let error = self.0.error(number, "a quote or backslash is left open");
                        return Some(Err(error));
                    }
                }
            }
        })
    }
}

/// The first unquoted character with which a shell would end a command, redirect it or start
/// another. Taken as a word, it would make operands of all that follows.
fn first_operator(line: &[u8]) -> Option<char> {
    let mut bytes = line.iter().copied().peekable();
    let mut quote = None;
    let mut starts_word = true;
    while let Some(byte) = bytes.next() {
        match (quote, byte) {
            (Some(open), _) if byte == open => quote = None,
            (None | Some(b'"'), b'\\') => _ = bytes.next(),
            (None, b'\'' | b'"') => quote = Some(byte),
            (None, b'#') if starts_word => return None,
            (None, b';' | b'&' | b'|' | b'<' | b'>' | b'`') => return Some(byte.into()),
            (None, b'$') if bytes.peek() == Some(&b'(') => return Some('$'),
            _ => {}
        }
        starts_word = matches!(byte, b' ' | b'\t');
    }
    None
}

/// Joins to a line those that continue it.
fn with_continuations<'a>(
    first: &[u8],
    lines: &mut impl Iterator<Item = (usize, &'a [u8])>,
) -> Vec<u8> {
    let mut line = first.to_vec();
    loop {
        let trimmed = line.trim_ascii_end();
        // A backslash that is escaped, or in a comment, leaves the line whole as it is.
        let is_continued = trimmed.ends_with(b"\\") && shlex::bytes::split(trimmed).is_none();
        if !is_continued || trimmed.len() >= MAX_LINE {
            return line;
        }
        let Some((_, next)) = lines.next() else { return line };
        line.truncate(trimmed.len() - 1);
        line.extend_from_slice(next);
    }
}

//! Scripts: a command a line, with the shell's quoting and comments.

use std::io::Read;

use super::Text;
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
    /// goes on in the next.
    pub fn commands(&self) -> impl Iterator<Item = Result<(String, Vec<Vec<u8>>)>> {
        let mut lines = self.0.lines();
        std::iter::from_fn(move || {
            loop {
                let (number, first) = lines.next()?;
                let mut line = first.to_vec();
                let words = loop {
                    let trimmed = line.trim_ascii_end();
                    let is_continued =
                        trimmed.ends_with(b"\\") && shlex::bytes::split(trimmed).is_none();
                    let len = trimmed.len();
                    match (is_continued && len < super::MAX_LINE).then(|| lines.next()).flatten() {
                        Some((_, next)) => drop(line.splice(len - 1.., next.iter().copied())),
                        None => break shlex::bytes::split(&line),
                    }
                };
                match words {
                    Some(words) if words.is_empty() => {}
                    Some(words) => return Some(Ok((self.0.place(number), words))),
                    None => {
                        return Some(Err(self
                            .0
                            .error(number, "a quote or backslash is left open")));
                    }
                }
            }
        })
    }
}

//! Patterns for what to leave out of a copy, by rsync's rules.

use std::io::Read;

use super::Text;
use super::wildcards::Wildcards;
use crate::base::{Result, escape, invalid};

/// Patterns for what to leave out, as rsync's `--exclude` takes them.
///
/// A pattern matches the end of a path, or all of it if it starts with `/`. One that ends in `/`
/// matches only directories. `*` stops at a slash, and `**` does not. After `+ `, a pattern spares
/// what it matches from those that follow.
///
/// ```
/// let mut excludes = v6fs::tree::Excludes::default();
/// excludes.add("*.o")?;
/// excludes.add("/build/")?;
/// assert!(excludes.covers(b"lib/a.o", false) && excludes.covers(b"build", true));
/// assert!(!excludes.covers(b"lib/build", true));
/// # Ok::<(), v6fs::Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Excludes {
    rules: Vec<Rule>,
    /// What goes before each path: nothing, or names that each end in a slash.
    prefix: Vec<u8>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
struct Rule {
    wildcards: Wildcards,
    start: Start,
    /// Whether a directory is matched with a slash after it, so that `dir/***` takes in `dir`.
    sees_last_slash: bool,
    is_for_directories: bool,
    spares: bool,
}

/// Where in a path the match may start. It always runs to the end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Start {
    /// `/a/b`
    Top,
    /// `**/b`: at a slash that is put before the path, so that `b` matches at the top too.
    AboveTop,
    /// `a/**/b`
    AnyName,
    /// `a/b`: this many names from the end.
    LastNames(usize),
}

impl Excludes {
    /// Adds a pattern after the others. The first that matches decides.
    pub fn add(&mut self, pattern: impl AsRef<[u8]>) -> Result<()> {
        let pattern = pattern.as_ref();
        let rule = match pattern {
            // Neither matches anything, and an unset shell variable must not leave everything out.
            b"" | b"/" => return Ok(()),
            b"!" => {
                self.rules.clear();
                return Ok(());
            }
            [sign @ (b'+' | b'-'), b' ', rest @ ..] => Rule::new(rest, *sign == b'+'),
            _ => Rule::new(pattern, false),
        };
        let bad = |why| invalid(format!("the pattern '{}' {why}", escape(pattern)));
        self.rules.push(rule.map_err(bad)?);
        Ok(())
    }

    /// Adds the patterns in a file, which errors will call `name`. There is one a line, and a line
    /// that starts with `#` or `;` is a comment.
    ///
    /// A pattern with a blank at either end is refused. To rsync that blank is part of the name,
    /// but it is more often a slip, and either guess could leave the wrong file unprotected.
    pub fn read(&mut self, name: &str, reader: impl Read) -> Result<()> {
        let text = Text::read(name, reader)?;
        for (number, line) in text.lines() {
            match line.trim_ascii() {
                _ if matches!(line, [b'#' | b';', ..]) => {}
                // An indented comment or a line of blanks is a pattern to rsync, though one that
                // hardly any name matches. If it is malformed it matches none.
                [] | [b'#' | b';', ..] => _ = self.add(line),
                trimmed if trimmed != line => {
                    let why = format!(
                        "the pattern '{}' starts or ends with a blank; remove the blank, or \
                         write [ ] if the name has one",
                        escape(line)
                    );
                    return Err(text.error(number, why));
                }
                _ => self.add(line).map_err(|error| error.at(text.place(number)))?,
            }
        }
        Ok(())
    }

    /// The same patterns, for paths that start inside this directory.
    #[must_use]
    pub fn within(&self, directory: &[u8]) -> Self {
        let names = directory.split(|&byte| byte == b'/').filter(|it| !matches!(*it, b"" | b"."));
        let mut prefix = self.prefix.clone();
        names.for_each(|name| prefix.extend([name, b"/"].concat()));
        Self { rules: self.rules.clone(), prefix }
    }

    /// Whether this path is left out. The directories above it are not asked about: whoever walks
    /// a tree does not enter one that is left out.
    pub fn covers(&self, path: &[u8], is_dir: bool) -> bool {
        if self.rules.is_empty() {
            return false;
        }
        let names = [&self.prefix[..], path].map(|it| it.split(|&byte| byte == b'/'));
        let mut enclosed = vec![b'/'];
        for name in names.into_iter().flatten().filter(|name| !name.is_empty()) {
            enclosed.extend(name);
            enclosed.push(b'/');
        }
        let is_top = enclosed == b"/";
        let rule = self.rules.iter().find(|rule| !is_top && rule.matches(&enclosed, is_dir));
        rule.is_some_and(|rule| !rule.spares)
    }
}

impl Rule {
    fn new(text: &[u8], spares: bool) -> Result<Self, &'static str> {
        if text.is_empty() {
            return Err("has nothing after its sign");
        }
        let is_for_directories = text.len() > 1 && text.ends_with(b"/");
        let text = &text[..text.len() - usize::from(is_for_directories)];
        let (start, text) = match text {
            [b'/', rest @ ..] => (Start::Top, rest),
            [b'*', b'*', ..] => (Start::AboveTop, text),
            _ if text.windows(2).any(|pair| pair == b"**") => (Start::AnyName, text),
            _ => (Start::LastNames(text.split(|&byte| byte == b'/').count()), text),
        };
        let sees_last_slash = text.ends_with(b"***");
        let wildcards = Wildcards::new(text)?;
        Ok(Self { wildcards, start, sees_last_slash, is_for_directories, spares })
    }

    /// `enclosed` is a path with a slash before it and another after it.
    fn matches(&self, enclosed: &[u8], is_dir: bool) -> bool {
        if self.is_for_directories && !is_dir {
            return false;
        }
        let path =
            if is_dir && self.sees_last_slash { enclosed } else { &enclosed[..enclosed.len() - 1] };
        let mut name_starts = (1..=path.len()).filter(|&at| path[at - 1] == b'/');
        match self.start {
            Start::Top => self.wildcards.matches(path, [1]),
            Start::AboveTop => self.wildcards.matches(path, [0]),
            Start::AnyName => self.wildcards.matches(path, name_starts),
            Start::LastNames(count) => {
                self.wildcards.matches(path, name_starts.nth_back(count - 1))
            }
        }
    }
}

//! Patterns for what to leave out of a copy, by rsync's rules.

use std::io::Read;

use glob::{MatchOptions, Pattern};

use super::Text;
use crate::base::{Result, escape, invalid};

/// Each `**` doubles the patterns that stand for a rule.
const MAX_DOUBLE_STARS: usize = 6;

/// What each `[:name:]` stands for between brackets.
const CLASSES: [(&str, &str); 9] = [
    ("[:alnum:]", "0-9A-Za-z"),
    ("[:alpha:]", "A-Za-z"),
    ("[:blank:]", " \t"),
    ("[:digit:]", "0-9"),
    ("[:lower:]", "a-z"),
    ("[:punct:]", ":-@!-/[-`{-~"),
    ("[:space:]", " \t-\r"),
    ("[:upper:]", "A-Z"),
    ("[:xdigit:]", "0-9A-Fa-f"),
];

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
    prefix: String,
}

#[derive(Clone, Debug, PartialEq, Eq)]
struct Rule {
    /// Any of these may match the whole path.
    patterns: Vec<Pattern>,
    is_for_directories: bool,
    spares: bool,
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
            [sign @ (b'+' | b'-'), b' ', rest @ ..] => Rule::new(&as_text(rest), *sign == b'+'),
            _ => Rule::new(&as_text(pattern), false),
        };
        let bad = |why| invalid(format!("the pattern '{}' {why}", escape(pattern)));
        self.rules.push(rule.map_err(bad)?);
        Ok(())
    }

    /// Adds the patterns in a file, which errors will call `name`. There is one a line, and a line
    /// that starts with `#` or `;` is a comment.
    pub fn read(&mut self, name: &str, reader: impl Read) -> Result<()> {
        let text = Text::read(name, reader)?;
        for (number, line) in text.lines() {
            let line = line.trim_ascii();
            if !matches!(line, [] | [b'#' | b';', ..]) {
                self.add(line).map_err(|error| error.at(text.place(number)))?;
            }
        }
        Ok(())
    }

    /// The same patterns, for paths that start inside this directory.
    #[must_use]
    pub fn within(&self, directory: &[u8]) -> Self {
        let names = directory.split(|&byte| byte == b'/').filter(|it| !matches!(*it, b"" | b"."));
        let prefix = names.fold(self.prefix.clone(), |prefix, name| prefix + &as_text(name) + "/");
        Self { rules: self.rules.clone(), prefix }
    }

    /// Whether this path is left out. The directories above it are not asked about: whoever walks
    /// a tree does not enter one that is left out.
    pub fn covers(&self, path: &[u8], is_dir: bool) -> bool {
        if self.rules.is_empty() {
            return false;
        }
        let path = self.prefix.clone() + as_text(path).trim_start_matches('/');
        let path = path.trim_end_matches('/');
        let rule = self.rules.iter().find(|rule| !path.is_empty() && rule.matches(path, is_dir));
        rule.is_some_and(|rule| !rule.spares)
    }
}

/// A character for each byte, since names are matched as bytes and need not be UTF-8.
fn as_text(bytes: &[u8]) -> String {
    bytes.iter().copied().map(char::from).collect()
}

impl Rule {
    fn new(text: &str, spares: bool) -> Result<Self, &'static str> {
        // `dir/***` is a directory and all in it.
        let (text, has_contents) = text.strip_suffix("/***").map_or((text, false), |it| (it, true));
        let is_for_directories = has_contents || text.ends_with('/');
        let text = text.trim_end_matches('/');
        let (start, text) = text.strip_prefix('/').map_or(("**/", text), |rest| ("", rest));
        let mut spellings = spellings(text)?;
        // A leading `**/` also matches no directory at all, unless it is anchored.
        if let Some(rest) = text.strip_prefix("**/").filter(|_| !start.is_empty()) {
            spellings.extend(self::spellings(rest)?);
        }
        if has_contents && spares {
            let mut rule = Self::new(&format!("{}{text}/**", &"/"[start.len().min(1)..]), spares)?;
            rule.patterns.extend(compile(start, &spellings)?);
            return Ok(rule);
        }
        Ok(Self { patterns: compile(start, &spellings)?, is_for_directories, spares })
    }

    fn matches(&self, path: &str, is_dir: bool) -> bool {
        let options = MatchOptions { require_literal_separator: true, ..MatchOptions::new() };
        (is_dir || !self.is_for_directories)
            && self.patterns.iter().any(|pattern| pattern.matches_with(path, options))
    }
}

fn compile(start: &str, spellings: &[String]) -> Result<Vec<Pattern>, &'static str> {
    let compile = |spelling| Pattern::new(&format!("{start}{spelling}"));
    spellings.iter().map(compile).collect::<Result<_, _>>().map_err(|_| "cannot be read")
}

/// A pattern as the glob crate spells it. There `**` must be a whole name, so each of ours becomes
/// two alternatives: one that matches no slash, and one that matches some.
fn spellings(mut rest: &str) -> Result<Vec<String>, &'static str> {
    // As in rsync, a backslash quotes only where there are wildcards.
    if !rest.contains(['*', '?', '[']) {
        return Ok(vec![Pattern::escape(rest)]);
    }
    let mut spellings = vec![String::new()];
    while let Some(first) = rest.chars().next() {
        let after = &rest[first.len_utf8()..];
        let (choices, after) = match (first, after.chars().next()) {
            ('*', Some('*')) => (vec!["*".into(), "*/**/*".into()], after.trim_start_matches('*')),
            ('*' | '?', _) => (vec![first.to_string()], after),
            ('[', _) => set(after).map(|(set, after)| (vec![set], after))?,
            ('\\', Some(quoted)) => {
                (vec![Pattern::escape(&quoted.to_string())], &after[quoted.len_utf8()..])
            }
            _ => (vec![Pattern::escape(&first.to_string())], after),
        };
        let longer =
            |start: &String| choices.iter().map(|it| start.clone() + it).collect::<Vec<_>>();
        spellings = spellings.iter().flat_map(longer).collect();
        if spellings.len() > 1 << MAX_DOUBLE_STARS {
            return Err("has too many '**'");
        }
        rest = after;
    }
    Ok(spellings)
}

/// The set that follows a `[`, and what follows the set.
fn set(text: &str) -> Result<(String, &str), &'static str> {
    let (start, mut rest) = text.strip_prefix(['!', '^']).map_or(("[", text), |rest| ("[!", rest));
    let mut members = String::new();
    while members.is_empty() || !rest.starts_with(']') {
        if let Some((name, class)) = CLASSES.iter().find(|(name, _)| rest.starts_with(name)) {
            members += class;
            rest = &rest[name.len()..];
            continue;
        }
        let mut characters = rest.strip_prefix('\\').unwrap_or(rest).chars();
        members.push(characters.next().ok_or("has a '[' that is never closed")?);
        rest = characters.as_str();
    }
    Ok((format!("{start}{members}]"), &rest[1..]))
}

//! Modes as chmod takes them.

use std::str::FromStr;

use crate::base::{Error, Result, escape, invalid};
use crate::format::PERMISSIONS;

/// A mode as chmod(1) takes it: octal, or clauses such as `u+x,go-w` and `a=rX`.
///
/// A clause that names nobody is for everybody; the process's umask plays no part, but
/// [another](Self::with_umask) may.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ModeChange(Vec<Action>);

#[derive(Clone, Debug, PartialEq, Eq)]
struct Action {
    /// The bits that it may touch.
    who: u16,
    names_nobody: bool,
    /// Bits that it does not set, and clears only with `=`.
    masked: u16,
    operator: u8,
    bits: u16,
    /// Execute bits for directories, and for files that someone may execute already.
    if_executable: bool,
    /// For `g=u` and the like: how far up in the mode the three bits to copy lie.
    copied: Option<u16>,
}

impl ModeChange {
    /// The mode that `mode` becomes.
    pub fn apply(&self, mode: u16, is_dir: bool) -> u16 {
        self.0.iter().fold(mode, |mode, action| {
            let mut bits = action.bits;
            if action.if_executable && (is_dir || mode & 0o111 != 0) {
                bits |= 0o111;
            }
            if let Some(shift) = action.copied {
                // Multiplying repeats the three bits for user, group and others.
                bits |= (mode >> shift & 0o7) * 0o111;
            }
            bits &= action.who & !action.masked;
            match action.operator {
                b'+' => mode | bits,
                b'-' => mode & !bits,
                _ => mode & !action.who | bits,
            }
        })
    }

    /// The same under a umask, whose bits a clause that names nobody leaves out.
    #[must_use]
    pub fn with_umask(&self, umask: u16) -> Self {
        let masked = |action: &Action| Action {
            masked: if action.names_nobody { umask } else { 0 },
            ..action.clone()
        };
        Self(self.0.iter().map(masked).collect())
    }

    fn parse(text: &str) -> Option<Self> {
        let set = |who, operator| Action {
            who,
            names_nobody: false,
            masked: 0,
            operator,
            bits: 0,
            if_executable: false,
            copied: None,
        };
        if text.starts_with(|first: char| first.is_ascii_digit()) {
            let bits = u16::from_str_radix(text, 8).ok().filter(|&bits| bits <= PERMISSIONS)?;
            return Some(Self(vec![Action { bits, ..set(PERMISSIONS, b'=') }]));
        }
        let mut actions = Vec::new();
        for clause in text.split(',') {
            let (people, operations) = clause.split_at(clause.find(['+', '-', '='])?);
            let mut who = if people.is_empty() { PERMISSIONS } else { 0 };
            for person in people.bytes() {
                who |= match person {
                    b'u' => 0o4700,
                    b'g' => 0o2070,
                    b'o' => 0o1007,
                    b'a' => PERMISSIONS,
                    _ => return None,
                };
            }
            for letter in operations.bytes() {
                if b"+-=".contains(&letter) {
                    actions.push(Action { names_nobody: people.is_empty(), ..set(who, letter) });
                    continue;
                }
                let action = actions.last_mut()?;
                match letter {
                    b'r' => action.bits |= 0o444,
                    b'w' => action.bits |= 0o222,
                    b'x' => action.bits |= 0o111,
                    b's' => action.bits |= 0o6000,
                    b't' => action.bits |= 0o1000,
                    b'X' => action.if_executable = true,
                    b'u' => action.copied = Some(6),
                    b'g' => action.copied = Some(3),
                    b'o' => action.copied = Some(0),
                    _ => return None,
                }
            }
        }
        Some(Self(actions))
    }
}

impl FromStr for ModeChange {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let bad = || invalid(format!("'{}' is not a mode such as 644 or u+x,go-w", escape(text)));
        Self::parse(text).ok_or_else(bad)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn modes_change_as_with_chmod() {
        let cases = [
            ("4755", 0o600, 0o4755),
            ("u+x,go-r", 0o644, 0o700),
            ("a=rX", 0o600, 0o444),
            ("a=rX", 0o700, 0o555),
            ("g=u-w", 0o705, 0o755),
            ("u+s,+t", 0o755, 0o5755),
            ("o=", 0o1777, 0o770),
        ];
        for (text, before, after) in cases {
            assert_eq!(text.parse::<ModeChange>().unwrap().apply(before, false), after, "{text}");
        }
        for text in ["", "8", "17777", "u", "z+x", "u+q", "u+x,"] {
            assert!(text.parse::<ModeChange>().is_err(), "{text}");
        }
    }
}

//! What a format can be given, and the words for what it cannot.

use super::{Dialect, Format, Habit, Kind, Quirk};
use crate::base::{Error, ErrorKind, Result};

/// How long a path is, in bytes and in names. That of the root is 0 and 0.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct PathSize {
    pub bytes: usize,
    pub depth: usize,
}

impl PathSize {
    /// That of a name in the directory that has this path.
    pub fn joined(self, name: &[u8]) -> Self {
        Self { bytes: self.bytes + 1 + name.len(), depth: self.depth + 1 }
    }
}

fn with_commas(number: u64) -> String {
    match number / 1000 {
        0 => number.to_string(),
        thousands => format!("{},{:03}", with_commas(thousands), number % 1000),
    }
}

impl Format {
    /// Such as `V6's limit of 127`.
    pub fn limit_of(&self, limit: impl Into<u64>) -> String {
        format!("{}'s limit of {}", self.dialect.system(), with_commas(limit.into()))
    }

    pub fn has_quirk(&self, quirk: Quirk) -> bool {
        self.checker_quirks.contains(&quirk)
    }

    pub fn has_habit(&self, habit: Habit) -> bool {
        self.habits.contains(&habit)
    }

    /// Whether we make files of this kind. What 2.9BSD has in place of a socket is a quota.
    pub fn can_make(&self, kind: Kind) -> bool {
        let is_quota = kind == Kind::Socket && self.dialect == Dialect::Bsd29;
        self.kinds.contains(&kind) && !is_quota && !matches!(kind, Kind::MpxChar | Kind::MpxBlock)
    }

    /// The largest file that we write.
    pub fn largest_written(&self) -> u32 {
        self.largest_file.min(self.bearable.largest_file)
    }

    pub fn size_limit_in_words(&self) -> String {
        match self.dialect {
            Dialect::V5 => "the v5 dialect's limit of 1,048,576".into(),
            _ => self.limit_of(self.largest_written()),
        }
    }

    /// A file's size, if the format can be given it.
    pub fn checked_size(&self, size: u64) -> Result<u32> {
        if size > self.largest_written().into() {
            let words = format!("file is larger than {} bytes", self.size_limit_in_words());
            return Err(Error::from(ErrorKind::FileTooLarge).worded(words));
        }
        Ok(size as u32)
    }

    pub fn name_too_long(&self) -> Error {
        let words =
            format!("name is longer than {} bytes", self.limit_of(self.longest_name() as u64));
        Error::from(ErrorKind::NameTooLong).worded(words)
    }

    pub fn too_many_links(&self) -> Error {
        let (system, links) = (self.dialect.system(), with_commas(self.most_links.into()));
        let subdirectories = with_commas(self.most_subdirectories() as u64);
        let words = format!(
            "too many links: {system}'s limit is {links}, so a directory holds {subdirectories} subdirectories"
        );
        Error::from(ErrorKind::TooManyLinks).worded(words)
    }

    /// Why no file can be a symbolic link to this target, if none can.
    pub fn link_fault(&self, target: &[u8]) -> Option<String> {
        let (len, most) = (target.len(), self.bearable.longest_link);
        if !self.can_make(Kind::Symlink) {
            Some(format!("{} has no symlinks (symbolic links)", self.dialect.system()))
        } else if target.is_empty() || target.contains(&0) {
            Some("the target of a symlink cannot be empty, or hold a NUL".into())
        } else {
            (len > most)
                .then(|| format!("a target of {len} bytes is over {}", self.limit_of(most as u64)))
        }
    }

    /// Why the system could not bear this name, whatever its length, if it could not.
    pub fn name_fault(&self, name: &[u8]) -> Option<String> {
        let system = self.dialect.system();
        (self.has_quirk(Quirk::EightBitName) && !name.is_ascii())
            .then(|| format!("{system} cannot look up a name that has a byte above 127"))
    }

    /// Whether [`Self::path_fault`] ever finds one.
    pub fn limits_paths(&self) -> bool {
        self.bearable.longest_path != usize::MAX
    }

    /// Why the system's checker could not bear a path of this size, if it could not.
    pub fn path_fault(&self, size: PathSize, is_directory: bool) -> Option<String> {
        let (system, most) = (self.dialect.system(), self.bearable);
        if size.bytes > most.longest_path {
            Some(format!(
                "a path of {} bytes is over the {} that {system}'s own fsck can bear",
                size.bytes, most.longest_path
            ))
        } else {
            (is_directory && size.depth > most.deepest).then(|| {
                format!(
                    "{} levels of directories are over the {} that {system}'s own fsck can bear",
                    size.depth, most.deepest
                )
            })
        }
    }
}

//! The one way to open an image: take the lock, `find` the filesystem, and settle its dialect.

mod any;
mod merge;
mod options;

pub use merge::Reads;
pub use options::OpenOptions;

use crate::base::{Advice, Error, ErrorKind, Result};
use crate::container::Medium;
use crate::edit::Editor;
use crate::files::ReadFs;
use crate::format::Dialect;
use crate::report::OnlyRead;

/// An open filesystem of any format.
#[derive(Debug)]
pub(crate) enum Opened {
    /// One of the engine's, even if it is never written.
    Volume(Box<Editor>),
    /// An FFS, a FAT or an archive.
    Other(Box<OpenOther>),
}

impl Opened {
    /// Why a later format is never written, not even in a copy, if it is not.
    pub fn refusal(&self) -> Option<Error> {
        match self {
            Self::Volume(editor) if editor.volume().format.is_like_v6() => None,
            Self::Volume(editor) => editor.require_right_reading().err(),
            Self::Other(fs) => Some(fs.refusal()),
        }
    }

    pub fn medium(&self) -> &Medium {
        match self {
            Self::Volume(editor) => editor.volume().disk.medium(),
            Self::Other(it) => it.fs.medium(),
        }
    }

    pub fn into_editor(self) -> Result<Editor> {
        match self {
            Self::Volume(editor) => Ok(*editor),
            Self::Other(fs) => Err(fs.refusal()),
        }
    }
}

/// What is only read, and the name and the number by which the tools know it.
#[derive(Debug)]
pub(crate) struct OpenOther {
    pub fs: Box<dyn OnlyRead>,
    label: String,
    serial: u64,
}

impl OpenOther {
    fn refusal(&self) -> Error {
        let why = format!(
            "it is {}, which is only read, and never written",
            self.fs.dialect().in_words()
        );
        let is_ffs = self.fs.dialect() == Dialect::Ffs;
        let advice = if is_ffs { Advice::MakeAnew(self.label.clone()) } else { Advice::OpenAny };
        let error = Error::from(ErrorKind::ReadOnly(why)).advising(advice);
        if self.label.is_empty() { error } else { error.at(&self.label) }
    }

    fn files(&self) -> &dyn ReadFs {
        &*self.fs
    }

    fn identity(&self) -> (&str, u64) {
        (&self.label, self.serial)
    }
}

crate::files::read_through_files!(OpenOther);

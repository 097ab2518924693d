//! Taking paths apart, and following them.

use super::{Entry, ReadFs};
use crate::base::{ErrorKind, Result};

/// The parts of a path, without empty ones and `.`.
pub(crate) fn components(path: &[u8]) -> impl DoubleEndedIterator<Item = &[u8]> {
    path.split(|&byte| byte == b'/').filter(|part| !matches!(*part, b"" | b"."))
}

pub(crate) fn join(directory: &[u8], name: &[u8]) -> Vec<u8> {
    let slash: &[u8] = if directory.is_empty() || directory.ends_with(b"/") { b"" } else { b"/" };
    [directory, slash, name].concat()
}

pub(crate) fn asks_for_directory(path: &[u8]) -> bool {
    path.ends_with(b"/") || path.ends_with(b"/.")
}

/// What a path names, with the path in its plain form.
pub fn entry(fs: &dyn ReadFs, path: impl AsRef<[u8]>) -> Result<Entry> {
    let path = path.as_ref();
    resolve(fs, path).map_err(|error| error.in_image(fs.label(), path))
}

/// `..` goes back the way we came, so it works where the entry is missing or wrong.
pub(crate) fn resolve(fs: &dyn ReadFs, path: &[u8]) -> Result<Entry> {
    let mut names = Vec::new();
    let mut above = Vec::new();
    let mut here = fs.root();
    for part in components(path) {
        if part != b".." {
            above.push(here);
            names.push(part);
            here = fs.lookup(here, part)?;
        } else if fs.stat(here)?.is_dir() {
            here = above.pop().unwrap_or(here);
            names.pop();
        } else {
            return Err(ErrorKind::NotADirectory.into());
        }
    }
    let stat = fs.stat(here)?;
    if !stat.is_dir() && names.is_empty() {
        return Err(ErrorKind::Damaged("the root is not a directory".into()).into());
    }
    if !stat.is_dir() && asks_for_directory(path) {
        return Err(ErrorKind::NotADirectory.into());
    }
    Ok(Entry { path: [b"/", &names.join(&b'/')[..]].concat().into(), stat })
}

//! Taking paths apart, and following them.

use super::{Entry, FileNo, Kind, ReadFs, Stat};
use crate::base::{ErrorKind, Result, invalid};

/// As many symbolic links as Linux follows in one path.
pub(crate) const MAX_LINKS_FOLLOWED: usize = 40;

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
///
/// Symbolic links on the way resolve inside the image. One at the end is itself the result, unless
/// a slash follows it.
pub fn entry(fs: &dyn ReadFs, path: impl AsRef<[u8]>) -> Result<Entry> {
    let path = path.as_ref();
    resolve(fs, path).map_err(|error| error.in_image(fs.label(), path))
}

/// Like [`entry`], but a symbolic link at the end is followed too. The path keeps that link's name.
pub fn followed(fs: &dyn ReadFs, path: impl AsRef<[u8]>) -> Result<Entry> {
    let path = path.as_ref();
    trace(fs, path, true, &mut Detours::default()).map_err(|error| error.in_image(fs.label(), path))
}

pub(crate) fn resolve(fs: &dyn ReadFs, path: &[u8]) -> Result<Entry> {
    trace(fs, path, asks_for_directory(path), &mut Detours::default())
}

/// Counts the names that are looked up on account of symbolic links, which can multiply them.
#[derive(Default)]
pub(crate) struct Detours(usize);

impl Detours {
    /// What an entry leads to, if it is a symbolic link and leads anywhere. Only a limit is an
    /// error.
    pub fn target_of(&mut self, fs: &dyn ReadFs, entry: &Entry) -> Result<Option<Stat>> {
        if entry.stat.kind != Kind::Symlink {
            return Ok(None);
        }
        match trace(fs, &entry.path, true, self) {
            Err(error) if matches!(error.kind(), ErrorKind::LimitExceeded(_)) => {
                Err(error.in_image(fs.label(), &entry.path))
            }
            outcome => Ok(outcome.ok().map(|target| target.stat)),
        }
    }

    fn take_one(&mut self) -> Result<()> {
        const MOST: usize = 20_000;
        self.0 += 1;
        if self.0 > MOST {
            let why = format!("over the limit of {MOST} names to look up through symbolic links");
            return Err(ErrorKind::LimitExceeded(why).into());
        }
        Ok(())
    }
}

fn trace(fs: &dyn ReadFs, path: &[u8], follows_last: bool, detours: &mut Detours) -> Result<Entry> {
    let mut parts_left: Vec<_> = components(path).rev().map(<[u8]>::to_vec).collect();
    // The way from the root. `..` goes back along it, so it works where the entry is wrong.
    let mut way: Vec<(Vec<u8>, FileNo)> = Vec::new();
    let end_of = |way: &[(Vec<u8>, FileNo)]| way.last().map_or(fs.root(), |it| it.1);
    let mut links_followed = 0;
    while let Some(part) = parts_left.pop() {
        if links_followed > 0 {
            detours.take_one()?;
        }
        if part == b".." {
            if !fs.stat(end_of(&way))?.is_dir() {
                return Err(ErrorKind::NotADirectory.into());
            }
            way.pop();
            continue;
        }
        let file = fs.lookup(end_of(&way), &part)?;
        let is_followed = follows_last || !parts_left.is_empty();
        if !is_followed || fs.stat(file)?.kind != Kind::Symlink {
            way.push((part, file));
            continue;
        }
        links_followed += 1;
        if links_followed > MAX_LINKS_FOLLOWED {
            return Err(invalid("too many levels of symbolic links"));
        }
        detours.take_one()?;
        let target = fs.read_link(file)?;
        if target.starts_with(b"/") {
            way.clear();
        }
        parts_left.extend(components(&target).rev().map(<[u8]>::to_vec));
    }
    let here = end_of(&way);
    // A path is known by the names that were given, unless `..` makes those misleading.
    let names: Vec<&[u8]> = match components(path).any(|part| part == b"..") {
        true => way.iter().map(|(name, _)| &name[..]).collect(),
        false => components(path).collect(),
    };
    let stat = fs.stat(here)?;
    if !stat.is_dir() && names.is_empty() {
        return Err(ErrorKind::Damaged("the root is not a directory".into()).into());
    }
    if !stat.is_dir() && asks_for_directory(path) {
        return Err(ErrorKind::NotADirectory.into());
    }
    Ok(Entry { path: [b"/", &names.join(&b'/')[..]].concat().into(), stat })
}

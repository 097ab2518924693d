//! Reading many directories of an image that may be damaged, or built to be slow.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use super::{Budget, Entry, Extents, FileNo, NameBudget, ReadFs, entry, join};
use crate::base::{Error, ErrorKind, Result, counted};

/// A directory's further errors are only counted.
const ERRORS_PER_DIRECTORY: usize = 20;

/// What could be read of a directory or a tree, and what could not.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Entries {
    /// The entries, in their order on disk.
    pub entries: Vec<Entry>,
    /// An error, with its path, for each thing that is missing from the entries.
    pub errors: Vec<Error>,
}

impl Entries {
    /// The entries, if there were no errors.
    pub fn into_result(self) -> Result<Vec<Entry>> {
        Error::all(self.errors).map(|()| self.entries)
    }

    pub(super) fn of(entry: Result<Entry>) -> Self {
        match entry {
            Ok(entry) => Self { entries: vec![entry], errors: Vec::new() },
            Err(error) => Self { entries: Vec::new(), errors: vec![error] },
        }
    }
}

/// One walk over an image. It reads past damage, and ends soon on any bytes.
///
/// It lists a directory only once, so cycles and second names are errors, not loops.
#[derive(Debug)]
pub struct Walk<'a> {
    pub(crate) fs: &'a dyn ReadFs,
    /// The same filesystem, if others may keep it open.
    pub(crate) shared: Option<&'a Arc<dyn ReadFs>>,
    listed: HashSet<FileNo>,
    blocks: Budget,
    names: NameBudget,
    shows_dots: bool,
    pub(crate) follows_links: bool,
}

impl<'a> Walk<'a> {
    /// Starts a walk.
    pub fn new(fs: &'a dyn ReadFs) -> Self {
        Self {
            fs,
            shared: None,
            listed: HashSet::new(),
            blocks: Budget::default(),
            names: NameBudget::default(),
            shows_dots: false,
            follows_links: false,
        }
    }

    /// Starts a walk from which a [tree](crate::tree::Tree::add_from) takes no bytes until it needs
    /// them. The tree then keeps the image open, and locked.
    pub fn shared(fs: &'a Arc<dyn ReadFs>) -> Self {
        Self { shared: Some(fs), ..Self::new(&**fs) }
    }

    /// Whether [`list`](Self::list) includes `.` and `..`.
    pub fn with_dots(self, shows_dots: bool) -> Self {
        Self { shows_dots, ..self }
    }

    /// Whether a [tree](crate::tree::Tree::add_from) takes what each symbolic link leads to, in
    /// place of the link. One that leads nowhere, or to a directory above it, stays a link.
    pub fn following_links(self, follows_links: bool) -> Self {
        Self { follows_links, ..self }
    }

    /// Lets a directory be listed once more. The budgets still hold.
    pub(crate) fn allow_again(&mut self, directory: FileNo) {
        self.listed.remove(&directory);
    }

    /// The entries of one directory.
    pub fn list(&mut self, directory: &Entry) -> Entries {
        let shows_dots = self.shows_dots;
        self.list_where(directory, |name| shows_dots || !matches!(name, b"." | b".."))
    }

    /// `top` and all that is under it, each directory before its entries, without `.` and `..`.
    pub fn list_all(&mut self, top: &Entry) -> Entries {
        let mut all = Entries::default();
        let mut waiting = vec![top.clone()];
        while let Some(entry) = waiting.pop() {
            if entry.stat.is_dir() {
                let Entries { entries, errors } = self.list(&entry);
                waiting.extend(entries.into_iter().rev().filter(|it| !it.is_dots()));
                all.errors.extend(errors);
            }
            all.entries.push(entry);
        }
        all
    }

    pub(super) fn list_where(
        &mut self,
        directory: &Entry,
        is_wanted: impl Fn(&[u8]) -> bool,
    ) -> Entries {
        let mut found = Entries::default();
        // That the budget is spent has been said once already.
        if !self.names.is_spent()
            && let Err(error) = self.list_into(directory, is_wanted, &mut found)
        {
            found.errors.push(self.at(&directory.path, error));
        }
        found
    }

    fn list_into(
        &mut self,
        directory: &Entry,
        is_wanted: impl Fn(&[u8]) -> bool,
        found: &mut Entries,
    ) -> Result<()> {
        let number = directory.stat.number;
        if !directory.stat.is_dir() {
            return Err(ErrorKind::NotADirectory.into());
        }
        if !self.listed.insert(number) {
            return Err(ErrorKind::Damaged(format!("another name of directory {number}")).into());
        }
        let fs = self.fs;
        let mut unreadable = 0usize;
        let mut lacks_dots = fs.has_dots() && directory.stat.size > 0;
        let outcome = fs.list(number, &mut self.blocks, &mut |name, file| {
            lacks_dots &= !matches!(name, b"." | b"..");
            if !is_wanted(name) {
                return Ok(());
            }
            let path = join(&directory.path, name);
            self.names.spend(path.len())?;
            match require_plain(name).and_then(|()| fs.stat(file)) {
                Ok(stat) => found.entries.push(Entry { path: path.into(), stat }),
                Err(error) if found.errors.len() < ERRORS_PER_DIRECTORY => {
                    found.errors.push(error.in_image(fs.label(), &path));
                }
                Err(_) => unreadable += 1,
            }
            Ok(())
        });
        if unreadable > 0 {
            let why = format!("{} cannot be read either", counted(unreadable, "more entry"));
            found.errors.push(self.at(&directory.path, ErrorKind::Damaged(why).into()));
        }
        outcome?;
        // A block of zeros reads as entries that are not in use, so only the dots show the loss.
        if lacks_dots {
            let why = "has neither . nor .., so other names may be lost too";
            return Err(ErrorKind::Damaged(why.into()).into());
        }
        Ok(())
    }

    /// What can be read of a file. Any failure is its damage.
    pub(crate) fn extents(&mut self, file: &Entry) -> Extents {
        let extents = self.fs.extents(file.stat.number, &mut self.blocks);
        let mut extents =
            extents.unwrap_or_else(|error| Extents { damage: Some(error), ..Extents::default() });
        extents.damage = extents.damage.map(|error| self.at(&file.path, error));
        extents
    }

    pub(crate) fn at(&self, path: &[u8], error: Error) -> Error {
        error.in_image(self.fs.label(), path)
    }
}

/// A name with a slash in it could lead a copy out of its target, and no target can hold a NUL.
fn require_plain(name: &[u8]) -> Result<()> {
    if name.is_empty() || name.contains(&b'/') || name.contains(&0) {
        let why = "its name is empty, or holds a slash or a NUL";
        return Err(ErrorKind::Damaged(why.into()).into());
    }
    Ok(())
}

/// A path of each of these files, as far as damage lets one be found.
pub fn paths_of(fs: &dyn ReadFs, files: &[FileNo]) -> Vec<Option<Vec<u8>>> {
    let all = entry(fs, "/").map(|root| Walk::new(fs).list_all(&root)).unwrap_or_default();
    // From the back, so that the first name of a file is the one that stays.
    let paths: HashMap<_, _> =
        all.entries.iter().rev().map(|it| (it.stat.number, &it.path)).collect();
    files.iter().map(|file| Some(paths.get(file)?.to_vec())).collect()
}

//! Reading many directories and files of an image that may be damaged, or built to be slow.

use super::{DirEntry, Filesystem, Metadata, join};
use crate::base::limits::{MAX_BLOCKS, MAX_PATH, NAME_BUDGET, NAME_COST};
use crate::base::{BlockNo, Error, ErrorKind, NumberSet, Result, counted};
use crate::index::Content;
use crate::layout::Name;

/// A directory's further errors are only counted.
const ERRORS_PER_DIRECTORY: usize = 20;

/// Keeps the names of one tree within the limits.
#[derive(Clone, Debug, Default)]
pub(crate) struct NameBudget {
    spent: u64,
}

impl NameBudget {
    pub fn spend(&mut self, path_len: usize) -> Result<()> {
        self.spent += NAME_COST + path_len as u64;
        let why = if self.is_spent() {
            format!("over the limit of {} MiB for the names in one tree", NAME_BUDGET >> 20)
        } else if path_len > MAX_PATH {
            format!("nested too deeply: the limit is {MAX_PATH} bytes of path")
        } else {
            return Ok(());
        };
        Err(ErrorKind::LimitExceeded(why).into())
    }

    pub fn is_spent(&self) -> bool {
        self.spent > NAME_BUDGET
    }
}

/// What could be read of a directory or a tree, and what could not.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Listing {
    /// The entries, in their order on disk.
    pub entries: Vec<DirEntry>,
    /// An error, with its path, for each thing that is missing from the entries.
    pub errors: Vec<Error>,
}

impl Listing {
    /// The entries, if there were no errors.
    pub fn into_result(self) -> Result<Vec<DirEntry>> {
        Error::all(self.errors).map(|()| self.entries)
    }

    pub(super) fn of(entry: Result<DirEntry>) -> Self {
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
pub struct Walker<'a> {
    pub(crate) fs: &'a Filesystem,
    listed: NumberSet,
    blocks_read: NumberSet,
    /// How many more times a block may be read again. Some sharing is ordinary damage.
    rereads_left: u32,
    names: NameBudget,
    shows_dots: bool,
}

impl<'a> Walker<'a> {
    /// Starts a walk.
    pub fn new(fs: &'a Filesystem) -> Self {
        let (listed, blocks_read, names) = Default::default();
        Self { fs, listed, blocks_read, rereads_left: MAX_BLOCKS, names, shows_dots: false }
    }

    /// Whether [`list`](Self::list) includes `.` and `..`.
    pub fn with_dots(self, shows_dots: bool) -> Self {
        Self { shows_dots, ..self }
    }

    /// The entries of one directory.
    pub fn list(&mut self, directory: &DirEntry) -> Listing {
        let shows_dots = self.shows_dots;
        self.list_where(directory, |name| shows_dots || !matches!(name, b"." | b".."))
    }

    pub(super) fn list_where(
        &mut self,
        directory: &DirEntry,
        is_wanted: impl Fn(&[u8]) -> bool,
    ) -> Listing {
        let mut listing = Listing::default();
        // That the budget is spent has been said once already.
        if !self.names.is_spent()
            && let Err(error) = self.list_into(directory, is_wanted, &mut listing)
        {
            listing.errors.push(self.fs.at(&directory.path, error));
        }
        listing
    }

    /// `top` and all that is under it, each directory before its entries, without `.` and `..`.
    pub fn list_all(&mut self, top: &DirEntry) -> Listing {
        let (mut all, mut waiting) = (Listing::default(), vec![top.clone()]);
        while let Some(entry) = waiting.pop() {
            if entry.metadata.is_dir() {
                let Listing { entries, errors } = self.list(&entry);
                waiting.extend(
                    entries.into_iter().rev().filter(|it| !matches!(it.name(), b"." | b"..")),
                );
                all.errors.extend(errors);
            }
            all.entries.push(entry);
        }
        all
    }

    fn list_into(
        &mut self,
        directory: &DirEntry,
        is_wanted: impl Fn(&[u8]) -> bool,
        listing: &mut Listing,
    ) -> Result<()> {
        let (fs, Metadata { number, inode }) = (self.fs, directory.metadata);
        if !inode.is_directory() {
            return Err(ErrorKind::NotADirectory.into());
        }
        if !self.listed.insert(number) {
            return Err(ErrorKind::Damaged(format!("another name of directory {number}")).into());
        }
        let (mut slots, mapping) = fs.volume.read_slots(&inode, |block| self.admit(block))?;
        slots.retain(|slot| slot.entry.is_used() && is_wanted(slot.entry.name.as_bytes()));
        listing.entries.reserve_exact(slots.len());
        let mut unreadable = 0usize;
        for slot in slots {
            let (number, name) = (slot.entry.inode, slot.entry.name.as_bytes());
            let path = join(&directory.path, name);
            self.names.spend(path.len())?;
            let bad_name =
                |_| ErrorKind::Damaged("its name is empty, or holds a slash".into()).into();
            match Name::new(name).map_err(bad_name).and_then(|_| fs.volume.live_inode(number)) {
                Ok(inode) => listing
                    .entries
                    .push(DirEntry { path: path.into(), metadata: Metadata { number, inode } }),
                Err(error) if listing.errors.len() < ERRORS_PER_DIRECTORY => {
                    listing.errors.push(fs.at(&path, error));
                }
                Err(_) => unreadable += 1,
            }
        }
        if unreadable > 0 {
            let why = format!("{} cannot be read either", counted(unreadable, "more entry"));
            listing.errors.push(fs.at(&directory.path, ErrorKind::Damaged(why).into()));
        }
        mapping.verdict()
    }

    /// What can be read of a file, with zeros for the rest; and the error, if there is a rest.
    pub(crate) fn salvage(&mut self, file: &DirEntry) -> (Content, Option<Error>) {
        let (fs, inode) = (self.fs, &file.metadata.inode);
        let read = fs.volume.map(inode, 0..inode.size, |block| self.admit(block));
        let (content, error) =
            match read.and_then(|it| Ok((fs.volume.load(inode, &it)?, it.verdict()))) {
                Ok((content, verdict)) => (content, verdict.err()),
                Err(error) => (Content::default(), Some(error)),
            };
        (content, error.map(|error| fs.at(&file.path, error)))
    }

    fn admit(&mut self, block: BlockNo) -> Result<(), &'static str> {
        if !self.blocks_read.insert(block) {
            let left = self.rereads_left.checked_sub(1);
            self.rereads_left =
                left.ok_or("is shared, and the limit for shared blocks is reached")?;
        }
        Ok(())
    }
}

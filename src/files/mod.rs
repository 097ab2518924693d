//! The side of a filesystem that the tools see, whatever its format: read, stat, walk and glob.

mod budget;
mod glob;
mod labelled;
mod path;
mod stat;
mod walk;
mod whole;

use std::fmt::Debug;
use std::ops::Range;

use crate::base::limits::MAX_PATH;
use crate::base::{Error, ErrorKind, Result};
use crate::container::IN_BAD_RECORD;
pub use budget::Budget;
pub(crate) use budget::NameBudget;
pub use glob::glob;
pub(crate) use labelled::read_through_files;
pub(crate) use path::{Detours, MAX_LINKS_FOLLOWED, asks_for_directory, components, join, resolve};
pub use path::{entry, followed};
pub use stat::{Entry, Stat};

pub use crate::base::FileNo;
pub use crate::format::Kind;
pub use walk::{Entries, Walk, paths_of};
pub use whole::{accounts, contents};

/// Is told a name in a directory, and the file that it names.
pub type NameVisitor<'a> = &'a mut dyn FnMut(&[u8], FileNo) -> Result<()>;

/// A filesystem that can be read. Only this crate implements it.
///
/// Errors say what is wrong, and leave it to the caller to say at which path.
pub trait ReadFs: sealed::Open + Debug + Send + Sync {
    /// The root directory.
    fn root(&self) -> FileNo;

    /// What is known of a file that a directory names. If its inode is free, that is damage.
    fn stat(&self, file: FileNo) -> Result<Stat>;

    /// The file that has this name in a directory.
    fn lookup(&self, directory: FileNo, name: &[u8]) -> Result<FileNo>;

    /// Visits each name in a directory, `.` and `..` included, in their order on disk. Damage is
    /// an error once all that can be read has been visited.
    fn list(&self, directory: FileNo, budget: &mut Budget, visit: NameVisitor<'_>) -> Result<()>;

    /// Which bytes of a regular file are stored, and can be read.
    fn extents(&self, file: FileNo, budget: &mut Budget) -> Result<Extents>;

    /// Reads a regular file from an offset, and returns how many bytes there were.
    ///
    /// [Damage](crate::ErrorKind::Damaged) is an error, but `buffer` is filled all the same, with
    /// zeros for what is lost.
    fn read_at(&self, file: FileNo, offset: u64, buffer: &mut [u8]) -> Result<usize>;

    /// The target of a symbolic link.
    fn read_link(&self, link: FileNo) -> Result<Vec<u8>>;

    /// The first sector, from which the machine boots.
    fn boot_block(&self) -> Result<[u8; 512]>;
}

/// The stretches of a file that have blocks. All else reads as zeros.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Extents {
    /// The size of the file, or less if its pointers cannot reach that far.
    pub len: u64,
    /// Byte offsets, in ascending order. Each stretch starts at a multiple of 512.
    pub stored: Vec<Range<u64>>,
    /// The first damage met. What it hides counts as a hole.
    pub damage: Option<Error>,
}

impl Extents {
    /// Adds a stretch after all the others, as far as it lies within the file.
    pub(crate) fn push(&mut self, bytes: Range<u64>) {
        let end = bytes.end.min(self.len);
        match self.stored.last_mut() {
            Some(last) if last.end == bytes.start => last.end = end,
            _ => self.stored.push(bytes.start..end),
        }
    }
}

/// The first file in a directory whose name `is_wanted`.
pub(crate) fn lookup_by_listing(
    fs: &dyn ReadFs,
    directory: FileNo,
    is_wanted: impl Fn(&[u8]) -> bool,
) -> Result<FileNo> {
    let mut found = None;
    let outcome = fs.list(directory, &mut Budget::default(), &mut |name, file| {
        found = found.or(is_wanted(name).then_some(file));
        Ok(())
    });
    // A name that is not found in a damaged directory may well be there.
    found.map_or_else(|| outcome.and(Err(ErrorKind::NotFound.into())), Ok)
}

/// Fails if a file's size, type and pointers may have been misread.
pub(crate) fn require_well_read_inode(fs: &dyn ReadFs, file: FileNo) -> Result<()> {
    if fs.is_inode_in_bad_record(file) {
        return Err(ErrorKind::Damaged(format!("its inode, {file}, {IN_BAD_RECORD}")).into());
    }
    Ok(())
}

/// The target of a symbolic link of `size` bytes, which `read` fills in.
pub(crate) fn link_target(
    size: u64,
    read: impl FnOnce(&mut [u8]) -> Result<usize>,
) -> Result<Vec<u8>> {
    let mut target = vec![0; if size <= MAX_PATH as u64 { size as usize } else { 0 }];
    read(&mut target)?;
    if target.is_empty() || target.contains(&0) {
        return Err(
            ErrorKind::Damaged("its target is empty, too long, or holds a NUL".into()).into()
        );
    }
    Ok(target)
}

pub(crate) mod sealed {
    /// What the crate needs to know of any open filesystem.
    pub trait Open {
        /// The image's path, made safe to show; empty in memory, and inside the crate.
        fn label(&self) -> &str {
            ""
        }
        /// Tells this filesystem from any other, and from any of the host's devices. Only one
        /// that a user has opened needs it.
        fn serial(&self) -> u64 {
            0
        }
        /// Whether the format has symbolic links.
        fn has_symlinks(&self) -> bool {
            false
        }
        /// Whether each directory of the format has the entries `.` and `..`.
        fn has_dots(&self) -> bool {
            true
        }
        /// Whether a name matches without regard to case.
        fn ignores_case(&self) -> bool {
            false
        }
        /// Whether a bad tape record holds the inode of a file that [`stat`](super::ReadFs::stat)
        /// has found.
        fn is_inode_in_bad_record(&self, file: super::FileNo) -> bool;
    }

    /// A number for [`Open::serial`] that has not been used. They count down, as devices count up.
    pub fn next_serial() -> u64 {
        use std::sync::atomic::{AtomicU64, Ordering};
        static NEXT: AtomicU64 = AtomicU64::new(u64::MAX);
        NEXT.fetch_sub(1, Ordering::Relaxed)
    }
}

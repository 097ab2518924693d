//! The catalogue of problems. v6fsck(8) lists the same codes.

use super::Verb;
use crate::base::{BlockNo, InodeNo};
use crate::files::FileNo;
use std::fmt;

/// Something wrong with a filesystem.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Problem {
    /// The kind of problem.
    pub code: Code,
    /// What is wrong, in plain words that are safe to show.
    pub message: String,
    /// What a repair does about it, in the past tense. Absent if there is no room to mend it, or
    /// the format is never written.
    pub remedy: Option<String>,
    /// Whether that has been done.
    pub repaired: bool,
    /// Whether this repair, on this disk, can lose nothing. [`Policy::Safe`](crate::check::Policy::Safe)
    /// goes by this.
    pub is_safe: bool,
    /// Whether the file concerned may have lost data, or hold wrong data.
    pub hurts_file: bool,
    /// How sure a restoration is. No other repair has this.
    pub confidence: Option<Confidence>,
    /// 1, but for a last problem that stands for all of its kind past the first 10,000.
    pub count: usize,
    /// The inode concerned.
    pub inode: Option<InodeNo>,
    /// The same, in a width that serves every format.
    pub file: Option<FileNo>,
    /// The block concerned.
    pub block: Option<BlockNo>,
    /// A path of the file concerned, if it has one.
    pub path: Option<Vec<u8>>,
    pub(super) plan: String,
}

impl Problem {
    /// The [remedy](Self::remedy) as something yet to be done: `clear it`, for `cleared it`.
    pub fn plan(&self) -> Option<&str> {
        self.remedy.as_ref().map(|_| &self.plan[..])
    }

    pub(crate) fn set_remedy(&mut self, verb: Verb, rest: &str) {
        let (plain, past) = verb.forms();
        self.remedy = Some(format!("{past} {rest}"));
        self.plan = format!("{plain} {rest}");
    }

    /// One that has no remedy, and concerns nothing in particular.
    pub(crate) fn new(code: Code, message: String) -> Self {
        Self {
            code,
            message,
            remedy: None,
            repaired: false,
            is_safe: code.is_safe(),
            hurts_file: code.hurts_file(),
            confidence: None,
            count: 1,
            inode: None,
            file: None,
            block: None,
            path: None,
            plan: String::new(),
        }
    }
}

/// How sure a restoration is. It prints as its name in lower case.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Confidence {
    /// Several clues agree, and the restoration leaves nothing unexplained.
    Certain,
    /// One explanation fits clearly better than any other.
    Likely,
    /// The bytes are there, but their order or their end is a guess.
    Possible,
}

impl fmt::Display for Confidence {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}

/// What a problem and its repair mean for the data.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Risk {
    /// Nothing is lost, and the repair can lose nothing.
    None,
    /// The file may hold wrong bytes already, but the repair can lose nothing.
    Hurt,
    /// The repair is a judgement, though no file is known to be hurt.
    Guess,
    /// The file is hurt, and the repair is a judgement.
    Loss,
}

macro_rules! catalogue {
    ($($variant:ident, $name:literal, $risk:ident, $doc:literal;)*) => {
        /// A kind of problem. It prints as its stable name, such as `used-and-free`.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[non_exhaustive]
        pub enum Code {
            $(#[doc = $doc] $variant,)*
        }

        impl Code {
            /// Every code of this release.
            pub const ALL: &'static [Self] = &[$(Self::$variant),*];

            fn row(self) -> (&'static str, Risk) {
                match self {
                    $(Self::$variant => ($name, Risk::$risk),)*
                }
            }
        }
    };
}

catalogue! {
    PendingLog, "pending-log", None, "A CS111 log awaits its replay.";
    LostSuperblock, "lost-superblock", Guess, "The superblock has been worked out anew.";
    BadGeometry, "bad-geometry", Guess, "The files contradict the sizes in the superblock.";
    GarbageInode, "garbage-inode", Loss, "An inode is noise.";
    BadMode, "bad-mode", Guess, "An inode's flags or type contradict what it holds.";
    BadDevice, "bad-device", Guess, "A device has block pointers.";
    BadSize, "bad-size", Loss, "A file's size is more than its pointers reach.";
    BlocksPastEnd, "blocks-past-end", Loss, "A file has data past its size.";
    StrayPointer, "stray-pointer", None, "A pointer past a file's end names another's block.";
    BadPointer, "bad-pointer", Loss, "A pointer is outside the data area.";
    GarbageIndex, "garbage-index", Loss, "An indirect block is noise.";
    SharedBlock, "shared-block", Hurt, "A block is claimed twice.";
    CutOff, "cut-off", Loss, "The image ends before a file's data does.";
    BadFreeCount, "bad-free-count", None, "A group of the free chain has an impossible count.";
    BadFreeBlock, "bad-free-block", None, "The free chain names a block outside the data area.";
    FreeChainLoop, "free-chain-loop", None, "The free chain loops.";
    FreeTwice, "free-twice", None, "A block is listed as free twice.";
    UsedAndFree, "used-and-free", Hurt, "A block is in a file and listed as free.";
    MissingBlocks, "missing-blocks", None, "Blocks are neither in a file nor listed as free.";
    BadInodeHint, "bad-inode-hint", None, "The superblock's list of free inodes is impossible.";
    LostRoot, "lost-root", Guess, "The root's inode is not a directory.";
    DirectorySize, "directory-size", None, "A directory's size cuts through its entries.";
    DirectoryHole, "directory-hole", Hurt, "A directory has a hole.";
    GarbageDirectory, "garbage-directory", Loss, "A block of a directory is noise.";
    BadEntry, "bad-entry", Loss, "An entry names an inode that cannot exist.";
    DanglingEntry, "dangling-entry", Hurt, "An entry names a free inode.";
    BadName, "bad-name", None, "A name is empty, or holds a slash or a NUL.";
    DuplicateName, "duplicate-name", None, "A directory has one name twice.";
    BadDot, "bad-dot", None, "`.` is missing or wrong.";
    BadDotDot, "bad-dot-dot", None, "`..` is missing or wrong.";
    ExtraDirectoryLink, "extra-directory-link", None, "A directory has a second name.";
    DirectoryCycle, "directory-cycle", None, "Directories hold one another in a ring.";
    Orphan, "orphan", None, "A file or directory has no name.";
    TooManyLinks, "too-many-links", None, "An inode has more names than it can count.";
    LinkCount, "link-count", None, "A link count differs from the number of entries.";
    MissingTime, "missing-time", None, "A directory's time is 0.";
    ZeroedIndex, "zeroed-index", Loss, "An indirect block within a file's size is all zeros.";
    LostBlocks, "lost-blocks", Loss, "A file lacks blocks, and unclaimed ones hold data.";
    RestoredPointer, "restored-pointer", Guess, "A pointer has gone wrong, and its block is unclaimed.";
    RestoredIndex, "restored-index", Guess, "An indirect block is lost, and its blocks are unclaimed.";
    RestoredEntry, "restored-entry", Guess, "An entry has gone wrong, and its inode lacks a name.";
    RestoredMode, "restored-mode", Guess, "A directory has lost its type or a flag.";
    RestoredInode, "restored-inode", Guess, "An inode is lost, and its blocks are unclaimed.";
    CopiedInodes, "copied-inodes", Guess, "Blocks of inodes hold what others do.";
    DroppedSector, "dropped-sector", Guess, "The copy lacks a sector, which shifts all that follows.";
    MergedReads, "merged-reads", None, "Another read has better sectors.";
    UnreadSector, "unread-sector", Loss, "A sector that is in use was not read.";
    DisputedSector, "disputed-sector", Loss, "The reads disagree on a sector that is in use.";
    BadSummary, "bad-summary", None, "A descendant's count of what is free or held is wrong.";
    BadGroup, "bad-group", Guess, "The header of a cylinder group is garbage.";
    BadInodeMap, "bad-inode-map", None, "A cylinder group's map of inodes is wrong.";
    SuspectFile, "suspect-file", Hurt, "Beside other problems, a path shows signs of wrong bytes.";
    BadHeader, "bad-header", Guess, "A header of an archive is damaged, so files may be missing.";
    ChangedSector, "changed-sector", Guess, "Sectors differ from what a parity file records.";
    LastInode, "last-inode", None, "A damaged 2.11BSD disk uses the inode that its fsck cannot bear.";
}

impl Code {
    /// The stable name.
    pub fn name(self) -> &'static str {
        self.row().0
    }

    /// Whether its repair is usually safe. [`Problem::is_safe`] has the answer for one problem.
    pub fn is_safe(self) -> bool {
        matches!(self.row().1, Risk::None | Risk::Hurt)
    }

    /// Whether the file concerned is usually hurt. [`Problem::hurts_file`] has the answer for one
    /// problem.
    pub fn hurts_file(self) -> bool {
        matches!(self.row().1, Risk::Hurt | Risk::Loss)
    }

    /// Whether it tells of any harm, and not only of work that is left to do.
    pub(crate) fn is_damage(self) -> bool {
        !matches!(self, Self::PendingLog | Self::MissingTime | Self::MergedReads)
    }

    /// Whether a lost pointer or inode shows up as this. If unclaimed blocks hold data as well,
    /// they are likely the file's.
    pub(crate) fn is_sign_of_lost_blocks(self) -> bool {
        matches!(
            self,
            Self::SharedBlock
                | Self::UsedAndFree
                | Self::DanglingEntry
                | Self::DirectoryHole
                | Self::BadDot
        )
    }
}

impl fmt::Display for Code {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

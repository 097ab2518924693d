//! What is sound by the format, and yet more than its own kernel can cope with.

use std::fmt;
use std::ops::Range;

use super::{Advice, InodeNo};

/// The stock kernel swaps on these blocks of the RK05 that it boots from. They are its last.
pub(crate) const RK05_SWAP: Range<u32> = 4000..4872;
/// The kernel reads only the low 16 bits of a directory's size.
pub(crate) const KERNEL_ENTRIES: u32 = 4095;
/// The kernel adds 31 to an inode's number in 16 bits.
pub(crate) const KERNEL_INODES: u16 = 65_504;

/// A way in which its own kernel would damage, or fail to boot, a filesystem that has nothing
/// wrong with it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Caution {
    /// A bootable RK05's filesystem reaches into the blocks on which the stock kernel swaps.
    InSwap,
    /// The directory with this inode has more than 4,095 entries.
    LongDirectory(InodeNo),
    /// Inodes above 65,504 are in use.
    HighInodes,
    /// A bootable filesystem of V7 has more than the blocks after which the stock kernel swaps.
    #[non_exhaustive]
    PastRoot {
        /// How many it may have.
        most_blocks: u32,
        /// How many the kernel swaps on.
        swap_blocks: u32,
    },
    /// The disk has a boot program, but would not boot, for this reason.
    WillNotBoot(String),
}

impl Caution {
    /// What the user could do about it, if anything.
    pub fn advice(&self) -> &[Advice] {
        match self {
            Self::InSwap => &[Advice::LeaveSwap],
            _ => &[],
        }
    }
}

impl fmt::Display for Caution {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::InSwap => write!(
                f,
                "the stock kernel swaps on blocks {} to {} of an RK05 that it boots from, and \
                 would destroy this filesystem",
                RK05_SWAP.start,
                RK05_SWAP.end - 1
            ),
            Self::LongDirectory(inode) => write!(
                f,
                "the directory with inode {inode} has more than {KERNEL_ENTRIES} entries; the V6 \
                 kernel would lose some, and overwrite others"
            ),
            Self::PastRoot { most_blocks, swap_blocks } => write!(
                f,
                "the stock kernel swaps on the {swap_blocks} blocks after the first {most_blocks} of this \
                 drive, and would destroy this filesystem if it boots from it"
            ),
            Self::WillNotBoot(why) => write!(f, "the disk will not boot: {why}"),
            Self::HighInodes => write!(
                f,
                "inodes above {KERNEL_INODES} are in use; the V6 kernel would look for them in \
                 the boot block"
            ),
        }
    }
}

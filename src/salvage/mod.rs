//! V6's forensics: what its redundancy still tells when its structures are lost.
//!
//! | part | tells |
//! |---|---|
//! | `survey`, `geometry`, `rescue` | the sizes, when the superblock is wrong or lost |
//! | `disorder` | that a disk is sound, but has its sectors out of order |
//! | `restore` | what a wrong pointer, entry or inode used to say |
//! | `carve` | the files in blocks that no inode leads to |
//! | `content` | which files show damage in their bytes |

pub(crate) mod carve;
pub(crate) mod content;
pub(crate) mod disorder;
pub(crate) mod geometry;
pub(crate) mod rescue;
pub(crate) mod restore;
mod survey;

pub(crate) use disorder::{is_in_order_at_a_glance, require_order, require_order_of_bare};
pub use rescue::Rebuild;
pub(crate) use restore::unclaimed_in_order;

/// The gate: all of this room counts on V6's inodes and blocks, so no other volume may enter.
pub(crate) fn knows(volume: &crate::engine::Volume) -> bool {
    volume.format.is_like_v6()
}

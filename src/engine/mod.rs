//! The one engine of V5, V6, V7, 2.9BSD and 2.11BSD.
//!
//! A [`Volume`] is a disk, its geometry and its format. The folders add what a kernel has:
//! `allocation` hands out blocks and inodes, `index` leads from a file's bytes to its blocks,
//! `directory` from names to inodes, and `nodes` makes, links and removes files.

mod allocation;
mod boot;
pub(crate) mod booting;
pub(crate) mod cautions;
pub(crate) mod cs111;
mod directory;
#[cfg(test)]
pub(crate) mod fixtures;
mod guard;
mod index;
mod nodes;
mod reading;
mod settings;
mod volume;
pub(crate) mod write_order;

pub use allocation::chain::Interleave;
pub(crate) use allocation::chain::{ChainFault, FreeList};
pub(crate) use allocation::free::FreeSpace;
pub(crate) use allocation::loose::Loose;
pub(crate) use boot::{boot_block, holds_program};
pub(crate) use cautions::{cautions_of, reaches_swap};
pub(crate) use directory::{names_itself, require_few_entries};
pub(crate) use guard::unsafe_to_write;
pub use index::Pointer;
pub(crate) use index::{
    ALL_BLOCKS, Claims, Content, Flaw, Footprint, Gaps, IndexWalk, Mapping, walk,
};
pub(crate) use nodes::Nodes;
pub use settings::Settings;
pub(crate) use volume::Volume;

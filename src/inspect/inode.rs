//! One inode: its fields, its place, its tree, and the way to each of its bytes.

use crate::api::Metadata;
use crate::base::{BLOCK_SIZE, BlockNo, InodeNo, Result, invalid};
use crate::engine::{Pointer, Volume};
use crate::format::{Route, Shape};

/// All that there is to say of an inode, in use or not.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct InodeDetails {
    /// Its fields.
    pub metadata: Metadata,
    /// Whether it is in use.
    pub is_allocated: bool,
    /// Its whole mode word, flags and type included.
    pub mode_word: u16,
    /// The block of the inode table that holds it.
    pub block: BlockNo,
    /// Its place in that block, counted from 0.
    pub slot: usize,
    /// Its eight pointers.
    pub addr: [u16; 8],
    /// The form of its index.
    pub shape: Shape,
    /// Its block tree: each index block, and then what that names. Holes are left out.
    pub pointers: Vec<Pointer>,
}

/// The way from an inode to one byte of its file.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Trail {
    /// The pointer and the slots to take.
    pub route: Route,
    /// The block that each step leads to. There are fewer than steps if one meets a hole.
    pub blocks: Vec<BlockNo>,
}

impl InodeDetails {
    /// The way to a byte, if the inode's form reaches that far.
    pub fn trail(&self, byte: u64) -> Option<Trail> {
        let logical = byte / BLOCK_SIZE as u64;
        let route = self.shape.route(logical)?;
        let on_the_way =
            self.pointers.iter().filter(|pointer| pointer.covers().contains(&(logical as u32)));
        Some(Trail { route, blocks: on_the_way.map(|pointer| pointer.block).collect() })
    }
}

pub(super) fn details(volume: &Volume, number: InodeNo) -> Result<InodeDetails> {
    let geometry = volume.geometry;
    if !geometry.has_inode(number) {
        let why = format!("there is no inode {number}; they run from 1 to {}", geometry.inodes());
        return Err(invalid(why));
    }
    let inode = volume.inode(number)?;
    let (block, slot) = geometry.place_of(number);
    Ok(InodeDetails {
        metadata: Metadata { number, inode },
        is_allocated: inode.is_allocated(),
        mode_word: inode.mode,
        block,
        slot,
        addr: std::array::from_fn(|slot| inode.addr[slot] as u16),
        shape: *inode.shape(),
        pointers: if inode.is_allocated() { volume.pointers(&inode)? } else { Vec::new() },
    })
}

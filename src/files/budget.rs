//! What keeps a walk short on an image that is built to be slow.

use bitvec::vec::BitVec;

use crate::base::limits::{MAX_BLOCKS, MAX_PATH, NAME_BUDGET, NAME_COST};
use crate::base::{BlockNo, ErrorKind, Result};

/// The blocks that one walk has read. Some sharing of blocks is ordinary damage, but without a
/// limit a small image could hold terabytes.
#[derive(Clone, Debug, Default)]
pub struct Budget {
    is_read: BitVec,
    rereads: u32,
}

impl Budget {
    /// Lets a block, which lies inside the filesystem, be read; or says why not.
    pub(crate) fn admit(&mut self, block: BlockNo) -> Result<(), &'static str> {
        if block.index() >= self.is_read.len() {
            self.is_read.resize((block.index() + 1).next_power_of_two(), false);
        }
        if self.is_read.replace(block.index(), true) {
            if self.rereads == MAX_BLOCKS {
                return Err("is shared, and the limit for shared blocks is reached");
            }
            self.rereads += 1;
        }
        Ok(())
    }
}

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

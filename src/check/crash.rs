//! Telling a crash from a pointer or an inode that has gone wrong.
//!
//! Both leave blocks that are used and free, entries that name free inodes, and unclaimed blocks
//! with data. After a fault those blocks are some file's, and worth restoring. After a crash they
//! are what a removal was about to free, and the usual repairs lose nothing.

use crate::base::Result;
use crate::engine::Volume;
use crate::report::{Code, Problem};

/// The superblock on the disk is that of the last sync, so the blocks that the kernel has taken
/// since are the first on its list. A few may have gone to files whose inodes were never written.
const TOP_OF_THE_LIST: usize = 10;

/// Whether the kernel leaves this behind when it is stopped between two syncs.
pub(super) fn can_cause(problem: &Problem) -> bool {
    use Code::*;
    matches!(
        problem.code,
        BadFreeCount
            | BadFreeBlock
            | FreeChainLoop
            | FreeTwice
            | UsedAndFree
            | MissingBlocks
            | BadSummary
            | BadInodeHint
            | DirectorySize
            | DanglingEntry
            | BadDot
            | BadDotDot
            | Orphan
            | LinkCount
            | LastInode
    )
}

/// Whether the problems of a volume bear a mark that a fault would seldom give them.
pub(super) fn has_left_its_mark(volume: &Volume, problems: &[Problem]) -> Result<bool> {
    let with_code = |code| problems.iter().filter(move |it| it.code == code);
    let mut used_and_free = with_code(Code::UsedAndFree).filter_map(|it| it.block).peekable();
    if used_and_free.peek().is_some() {
        let mut top = volume.free_in_order()?;
        top.truncate(TOP_OF_THE_LIST);
        return Ok(used_and_free.any(|block| top.contains(&block)));
    }
    let mut named_but_free = with_code(Code::DanglingEntry).filter_map(|it| it.inode);
    Ok(named_but_free.any(|number| volume.inode(number).is_ok_and(|it| it.was_freed_by_kernel())))
}

//! How well a block's content suits a place in a file, in points.

use super::ledger::{ListedFile, slots_needed};
use crate::base::{BLOCK_SIZE, Block, NumberSet, blocks_for, is_zero};
use crate::engine::Pointer;
use crate::format::{Geometry, words};
use crate::salvage::carve::{dot_in, holds_entries, is_text, program_size, used_len};

/// For what chance would hardly bring about, and against what no kernel would write.
const STRONG: i32 = 6;
/// For a last block whose bytes end just where the file does, as one in 512 would by chance.
const EXACT_END: i32 = 4;
/// For and against what is merely usual.
const WEAK: i32 = 3;

/// For an index block. It is all the better if the blocks that it names are `loose`.
pub(super) fn as_index(file: &ListedFile, place: Pointer, bytes: &Block, loose: &NumberSet) -> i32 {
    let used = used_len(bytes).div_ceil(2);
    let are_loose = used > 0 && words(bytes).all(|it| it == 0 || loose.contains(it));
    let for_length = if used == slots_needed(&file.inode, place) { STRONG } else { -STRONG };
    for_length + if are_loose { WEAK } else { 0 }
}

/// For a data block. `neighbour` is another block of the same file.
pub(super) fn as_data(
    file: &ListedFile,
    logical: u32,
    bytes: &Block,
    neighbour: Option<&Block>,
    geometry: Geometry,
) -> i32 {
    if is_zero(bytes) {
        return -WEAK;
    }
    let for_kind = match dot_in(bytes) {
        dot if file.inode.is_directory() && logical == 0 => {
            if dot == Some(file.number) {
                STRONG
            } else {
                -STRONG
            }
        }
        Some(_) => -STRONG,
        None if file.inode.is_directory() => {
            if holds_entries(bytes, geometry) {
                WEAK
            } else {
                -STRONG
            }
        }
        None if logical == 0 && program_size(bytes) == Some(file.inode.size) => STRONG,
        None => match neighbour.filter(|it| !is_zero(&it[..])) {
            Some(other) if is_text(other) != is_text(bytes) => -WEAK,
            _ => 0,
        },
    };
    for_kind + as_end(file.inode.size, logical, bytes)
}

/// The kernel clears a block when it allocates it, so a file's last block ends in zeros, and no
/// other block of a text does.
pub(super) fn as_end(size: u32, logical: u32, bytes: &Block) -> i32 {
    let is_last = logical + 1 == blocks_for(size);
    let wanted = if is_last { (size as usize - 1) % BLOCK_SIZE + 1 } else { BLOCK_SIZE };
    match used_len(bytes) {
        BLOCK_SIZE if wanted == BLOCK_SIZE => 0,
        used if used == wanted => EXACT_END,
        used if used > wanted => -WEAK,
        _ if is_text(bytes) => -EXACT_END,
        _ => 0,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_last_block_ends_where_its_file_does() {
        let mut bytes = [0; BLOCK_SIZE];
        bytes[..100].fill(b'x');
        assert_eq!(as_end(612, 1, &bytes), EXACT_END);
        assert!(
            as_end(611, 1, &bytes) < 0 && as_end(613, 1, &bytes) < 0 && as_end(612, 0, &bytes) < 0
        );
    }
}

//! Block 0.

use crate::base::{BLOCK_SIZE, Block, Result, ZERO_BLOCK, invalid, is_zero};
use crate::format::{BOOT_MAGIC, Format, set_word, word};

const A_OUT_HEADER: usize = 16;
/// The RK11 controller's registers for the command, and for the address on the disk.
const RK11_REGISTERS: [u16; 2] = [0o177_404, 0o177_412];

/// A disk without a boot program may still have the first word of one.
pub(crate) fn holds_program(boot: &Block) -> bool {
    !is_zero(&boot[2..])
}

/// Whether a boot program holds the address of a register that starts a transfer from an RK05.
pub(crate) fn drives_an_rk05(boot: &Block) -> bool {
    (0..BLOCK_SIZE).step_by(2).any(|at| RK11_REGISTERS.contains(&word(boot, at)))
}

/// The same for an RP04 or an RP06, whose program holds the address of its first register.
pub(super) fn drives_an_rp04(boot: &Block) -> bool {
    (0..BLOCK_SIZE).step_by(2).any(|at| word(boot, at) == 0o176_700)
}

/// The first sector of a disk that has this program.
pub(crate) fn boot_block(file: &[u8], format: &Format) -> Result<Block> {
    let program = a_out_image(file).unwrap_or(file);
    let mut block = ZERO_BLOCK;
    if program.len() > BLOCK_SIZE {
        return Err(invalid(format!(
            "the boot program has {} bytes, and block 0 holds 512",
            program.len()
        )));
    }
    block[..program.len()].copy_from_slice(program);
    if file.is_empty() && format.is_like_v6() {
        set_word(&mut block, 0, BOOT_MAGIC);
    }
    Ok(block)
}

/// The text and data of an a.out file. A block saved from a disk may start with the same magic,
/// but its length is not what the header says.
fn a_out_image(file: &[u8]) -> Option<&[u8]> {
    let (header, rest) = file.split_at_checked(A_OUT_HEADER)?;
    let [magic, text, data, symbols] = [0, 2, 4, 8].map(|at| usize::from(word(header, at)));
    let without_relocation = text + data + symbols;
    let is_whole = [without_relocation, without_relocation + text + data].contains(&rest.len());
    rest.get(..text + data)
        .filter(|_| magic == BOOT_MAGIC.into() && (is_whole || file.len() > BLOCK_SIZE && text > 0))
}

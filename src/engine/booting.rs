//! What would keep V7 or a BSD from booting from a disk that has a boot program.
//!
//! That program loads /boot, and /boot loads the kernel. Both are found by name.

use std::ops::Range;

use super::boot::{drives_an_rk05, drives_an_rp04};
use super::{Volume, holds_program};
use crate::base::caution::RK05_SWAP;
use crate::base::{BLOCK_SIZE, Block, BlockNo, Caution, Result};
use crate::files;
use crate::format::{Dialect, Drive, Format, Inode, Kind, Label, Partition};

/// The boot program of an MSCP drive reads no block from this one on.
const MSCP_REACH: u32 = 32_768;
/// Where V7's stock kernel swaps on an RP04 or an RP06.
const RP04_SWAP: Range<u32> = 9614..18_392;
/// What the kernel cannot start without.
const NEEDED: [&str; 3] = ["/etc/init", "/bin/sh", "/dev/console"];

/// Whether this name in the root is one that must have no holes.
pub(crate) fn is_loaded_at_boot(name: &[u8], format: &Format) -> bool {
    !format.is_like_v6() && matches!(name, b"boot" | b"unix")
}

pub(super) fn swap_caution(volume: &Volume) -> Result<Option<Caution>> {
    let boot = volume.disk.read_sector(BlockNo::BOOT)?;
    Ok(swap_caution_for(&boot, volume.geometry.blocks(), volume.format))
}

/// V7's kernel has its swap compiled in, and nothing guards it.
pub(crate) fn swap_caution_for(boot: &Block, blocks: u32, format: &Format) -> Option<Caution> {
    let swap = match format.dialect {
        Dialect::V7 if drives_an_rk05(boot) => RK05_SWAP,
        Dialect::V7 if drives_an_rp04(boot) => RP04_SWAP,
        _ => return None,
    };
    let caution = Caution::PastRoot { most_blocks: swap.start, swap_blocks: swap.len() as u32 };
    (blocks > swap.start).then_some(caution)
}

/// A caution for each thing that is in the way.
pub(crate) fn obstacles(volume: &Volume) -> Result<Vec<Caution>> {
    if volume.format.is_like_v6() || !holds_program(&volume.disk.read_sector(BlockNo::BOOT)?) {
        return Ok(Vec::new());
    }
    let is_missing = |path: &&str| files::followed(volume, path).is_err();
    // Only 2.11BSD loads its kernel by a fixed name. The others ask for one.
    let kernel = (volume.format.dialect == Dialect::Bsd211).then_some("/unix");
    let missing =
        ["/boot"].into_iter().chain(kernel).chain(NEEDED).filter(is_missing).collect::<Vec<_>>();
    let mut reasons =
        Vec::from_iter((!missing.is_empty()).then(|| format!("it lacks {}", missing.join(", "))));
    for path in ["/boot", "/unix"] {
        if let Some(inode) = inode_at(volume, path) {
            reasons.extend(
                unloadable(volume, &inode, path == "/boot")?.map(|why| format!("{path} {why}")),
            );
        }
    }
    if volume.format.dialect == Dialect::Bsd211 {
        reasons.extend(label_fault(volume)?);
    }
    Ok(reasons.into_iter().map(Caution::WillNotBoot).collect())
}

fn inode_at(volume: &Volume, path: &str) -> Option<Inode> {
    volume.inode(files::entry(volume, path).ok()?.stat.number.narrow().ok()?).ok()
}

fn unloadable(
    volume: &Volume,
    inode: &Inode,
    is_first_stage: bool,
) -> Result<Option<&'static str>> {
    let pointers = volume.pointers(inode)?;
    Ok(if inode.kind() != Kind::File {
        Some("is not a regular file")
    } else if pointers.iter().filter(|it| it.depth == 0).count() < inode.blocks() as usize {
        Some("has holes")
    } else {
        (is_first_stage && pointers.iter().any(|it| it.depth > 1))
            .then_some("is too large for the boot program")
    })
}

/// 2.11BSD takes its root and its swap from the label.
pub(crate) fn lack_in_label(label: Option<&Label>) -> Option<&'static str> {
    let Some(label) = label else { return Some("it has no disklabel") };
    let has_swap = label.partition('b').is_some_and(|it| it.purpose == Partition::SWAP);
    (!has_swap).then_some("its disklabel has no swap in partition b")
}

fn label_fault(volume: &Volume) -> Result<Option<String>> {
    let label = Label::decode(&volume.disk.read_bytes(Label::AT, BLOCK_SIZE)?);
    let lack = lack_in_label(label.as_ref());
    let (Some(label), None) = (label, lack) else { return Ok(lack.map(String::from)) };
    for path in ["/", "/boot"].into_iter().filter(|_| label.drive.controller == Drive::MSCP) {
        let pointers = inode_at(volume, path).map(|it| volume.pointers(&it)).transpose()?;
        if pointers.unwrap_or_default().iter().any(|it| it.block.0 >= MSCP_REACH) {
            let last = MSCP_REACH - 1;
            return Ok(Some(format!(
                "{path} lies past block {last}, out of the boot program's reach; compacting moves it"
            )));
        }
    }
    Ok(None)
}

//! Putting back what damage hid, before the other passes discard anything.
//!
//! Checks: whether the disk's redundancy leaves just one explanation for a fault.
//! Given: a volume on which the other passes have found problems.
//! Leaves: changed inodes, index blocks and entries. It allocates no block, and frees none.
//!
//! Each pass weighs its explanations in *points*, and acts only if one is good enough and clearly
//! beats every other. What it leaves is mended as usual. They run from the widest damage to the
//! narrowest, each on a fresh `ledger`:
//!
//! | pass | puts back |
//! |---|---|
//! | `shift` | all that a dropped sector has moved |
//! | `copies` | nothing, but clears inodes that are another track's, so that they count as lost |
//! | `modes` | a directory's type and flags, and the type of a file |
//! | `pointers` | a pointer, from the block that it has left unclaimed |
//! | `indexes` | a whole indirect block |
//! | `directories`, `files` | inodes that are lost, from their blocks |
//! | `entries` | an entry's inode number, from the inode that lacks a name |

mod copies;
mod directories;
mod entries;
mod files;
mod fit;
mod indexes;
mod ledger;
mod modes;
mod order;
mod pointers;
mod shift;

use super::geometry;
use super::survey::is_full_group;
use crate::base::{BlockNo, InodeNo, Result};
use crate::engine::Volume;
use crate::format::Inode;
use crate::report::Findings;
use ledger::Ledger;
pub(crate) use shift::MOST_DROPPED;

/// An explanation needs this many points, and this many more than any rival.
const MARGIN: i32 = 2;

/// What the passes work with.
struct Workbench<'a> {
    volume: &'a mut Volume,
    findings: &'a mut Findings,
    /// What a directory starts as, if its inode is lost.
    new_directory: Inode,
}

/// A pass returns whether it has changed anything.
type Pass = fn(&mut Workbench<'_>, &Ledger) -> Result<bool>;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Outcome {
    Nothing,
    Restored,
    /// Blocks have been moved back, so nothing that was found before means anything.
    Realigned,
}

pub(crate) fn run(
    volume: &mut Volume,
    new_directory: Inode,
    findings: &mut Findings,
) -> Result<Outcome> {
    // The passes lean on `.`, `..` and link counts.
    if !volume.format.keeps_links {
        return Ok(Outcome::Nothing);
    }
    let mut bench = Workbench { volume, findings, new_directory };
    let mut outcome =
        if shift::restore(&mut bench)? { Outcome::Realigned } else { Outcome::Nothing };
    if !bench.volume.has_guessed_superblock {
        geometry::check(bench.volume, bench.findings)?;
    }
    let passes: [Pass; 8] = [
        copies::clear,
        modes::restore_directories,
        modes::restore_files,
        pointers::restore,
        indexes::restore,
        directories::restore,
        files::restore,
        entries::restore,
    ];
    let mut ledger = Ledger::take(bench.volume)?;
    for pass in passes {
        let Some(current) = ledger.take() else { break };
        if !pass(&mut bench, &current)? {
            ledger = Some(current);
            continue;
        }
        if outcome == Outcome::Nothing {
            outcome = Outcome::Restored;
        }
        ledger = current.renewed(bench.volume)?;
    }
    Ok(outcome)
}

/// The volume with all moved back that dropped sectors have shifted, if any were dropped.
pub(crate) fn realigned(volume: &Volume) -> Result<Option<Volume>> {
    let mut volume = volume.clone();
    let findings = &mut Findings::new(InodeNo::ROOT);
    let mut bench = Workbench { volume: &mut volume, findings, new_directory: Inode::default() };
    Ok(shift::restore(&mut bench)?.then_some(volume))
}

/// The blocks that no file has, in the order in which the disk hands blocks out. The groups of the
/// free chain are left out.
pub(crate) fn unclaimed_in_order(volume: &Volume) -> Result<Vec<BlockNo>> {
    let Some(ledger) = Ledger::take(volume)? else { return Ok(Vec::new()) };
    let mut blocks = Vec::new();
    for block in volume.geometry.data_blocks().filter(|&it| ledger.claims_on(it) == 0) {
        blocks.extend((!is_full_group(&volume.disk.read_sector(block)?)).then_some(block));
    }
    blocks.sort_by_key(|&block| ledger.order().rank(block));
    Ok(blocks)
}

/// The explanations that have enough points, and beat all that they are in conflict with.
fn clear_winners<T>(
    all: &[T],
    points: impl Fn(&T) -> i32,
    conflict: impl Fn(&T, &T) -> bool,
) -> Vec<&T> {
    let wins = |&(at, one): &(usize, &T)| {
        let mut rivals =
            all.iter().enumerate().filter(|&(other, it)| other != at && conflict(one, it));
        points(one) >= MARGIN && rivals.all(|(_, rival)| points(one) >= points(rival) + MARGIN)
    };
    all.iter().enumerate().filter(wins).map(|(_, winner)| winner).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_winner_needs_enough_points_and_a_clear_lead() {
        let winners = |all: &[i32]| clear_winners(all, |it| *it, |_, _| true).len();
        assert_eq!([winners(&[2]), winners(&[1])], [1, 0]);
        assert_eq!([winners(&[6, 4]), winners(&[6, 5])], [1, 0]);
    }
}

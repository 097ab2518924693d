//! An entry whose inode number went wrong has left an inode with a link too many.
//!
//! An entry is in doubt if it names a vacant inode, or one that has more names than links. Of two
//! such names, the wrong one is told by a directory's `..`, and by the entries beside it: files
//! that are made one after the other get neighbouring inodes.

use super::ledger::{Ledger, Listed, ListedFile};
use super::{Workbench, clear_winners};
use crate::base::{InodeNo, Result, is_one_bit_apart};
use crate::format::set_word;
use crate::report::{Code, Confidence, Verb};

/// With more inodes short of a name, a whole directory is lost, and any pairing would be chance.
const MOST_NAMELESS: usize = 12;
const MOST_DOUBTS: usize = 256;
/// For a directory's `..` agreeing, and against its not agreeing.
const PARENT: i32 = 8;

struct Explanation {
    /// Which of the ledger's slots.
    at: usize,
    right: InodeNo,
    points: i32,
}

/// How many entries but `.` and `..` should name a file.
fn names_due(file: &ListedFile) -> u32 {
    if file.inode.is_directory() {
        u32::from(file.number != InodeNo::ROOT)
    } else {
        file.inode.links.into()
    }
}

pub(super) fn restore(bench: &mut Workbench<'_>, ledger: &Ledger) -> Result<bool> {
    let lacks_name = |file: &&ListedFile| {
        !file.is_reinterpreted && ledger.names_of(file.number) < names_due(file)
    };
    let nameless: Vec<_> = ledger.files.iter().filter(lacks_name).collect();
    if nameless.is_empty() || nameless.len() > MOST_NAMELESS {
        return Ok(false);
    }
    let doubts =
        (0..ledger.slots.len()).filter(|&at| is_in_doubt(&ledger.slots[at], ledger, &nameless));
    let doubts: Vec<_> = doubts.take(MOST_DOUBTS).collect();
    let is_only_fault = nameless.len() == 1 && (ledger.loose.len() == 0 || ledger.is_list_cut);
    let mut all = Vec::new();
    for &at in &doubts {
        for file in &nameless {
            all.extend(explain(at, file, ledger, is_only_fault));
        }
    }
    let wrong_of = |it: &Explanation| ledger.slots[it.at].entry.inode;
    let conflict = |one: &Explanation, other: &Explanation| {
        one.at == other.at
            || one.right == other.right
            || (wrong_of(one) == wrong_of(other) && ledger.file(wrong_of(one)).is_some())
    };
    let winners = clear_winners(&all, |it| it.points, conflict);
    for &&Explanation { at, right, points } in &winners {
        let Listed { directory, block, byte, entry } = ledger.slots[at];
        bench.volume.disk.update(block, |bytes| set_word(bytes, byte, right.0))?;
        let message = format!(
            "the entry names inode {}, and inode {right} lacks a name and fits",
            entry.inode
        );
        let finding = Code::RestoredEntry.finding(message, (Verb::Point, "it there")).inode(right);
        let is_certain = is_only_fault && (all.len() == 1 || points >= PARENT);
        let confidence = if is_certain { Confidence::Certain } else { Confidence::Likely };
        bench.findings.add(finding.place((directory, entry.name)).sure(confidence));
    }
    Ok(!winners.is_empty())
}

fn is_in_doubt(slot: &Listed, ledger: &Ledger, nameless: &[&ListedFile]) -> bool {
    let name = slot.entry.name;
    if !name.is_well_formed() || name.is_dot_or_dot_dot() || !ledger.is_undisputed(slot.block) {
        return false;
    }
    match ledger.file(slot.entry.inode) {
        // Removal leaves such slots too, so only a single bit will do.
        _ if !slot.entry.is_used() => nameless.iter().any(|it| it.number.0.is_power_of_two()),
        Some(file) if file.number == InodeNo::ROOT => true,
        Some(file) => ledger.names_of(file.number) > names_due(file).max(1),
        None => true,
    }
}

fn explain(
    at: usize,
    file: &ListedFile,
    ledger: &Ledger,
    is_only_fault: bool,
) -> Option<Explanation> {
    let slot = &ledger.slots[at];
    let (wrong, right) = (slot.entry.inode, file.number);
    let is_one_bit = is_one_bit_apart(wrong.0.into(), right.0.into());
    let is_name_taken = || {
        ledger.slots.iter().any(|it| {
            it.directory == slot.directory && it.is_name() && it.entry.name == slot.entry.name
        })
    };
    // A crash leaves removed names and nameless files side by side, but seldom nothing else.
    if !slot.entry.is_used() && (!is_one_bit || !is_only_fault || is_name_taken()) {
        return None;
    }
    let head_start = match (is_one_bit, is_only_fault) {
        _ if !slot.entry.is_used() => -1,
        (true, true) => 3,
        (true, false) => 0,
        (false, _) => -3,
    };
    // That an entry is plainly wrong does not show which inode is right, unless all else is well.
    let against_wrong = if is_one_bit && is_only_fault {
        fit(at, wrong, ledger)
    } else {
        fit(at, wrong, ledger).max(0)
    };
    let points = head_start + fit(at, right, ledger) - against_wrong;
    Some(Explanation { at, right, points })
}

/// The points for the slot naming this inode.
fn fit(at: usize, number: InodeNo, ledger: &Ledger) -> i32 {
    let directory = ledger.slots[at].directory;
    if number.0 == 0 {
        return 0;
    }
    let for_parent = match ledger.file(number).filter(|it| it.inode.is_directory()) {
        Some(_) if ledger.parent_of(number) == Some(directory) && number != InodeNo::ROOT => PARENT,
        Some(_) => -PARENT,
        None => 0,
    };
    let beside = |at: Option<usize>| {
        let slot = ledger.slots.get(at?).filter(|it| it.directory == directory && it.is_name())?;
        Some(i32::from(slot.entry.inode.0))
    };
    let number = i32::from(number.0);
    let direction = direction_of(directory, ledger);
    let from_before =
        beside(at.checked_sub(1)).map_or(0, |before| closeness(number - before, direction));
    let to_after = beside(Some(at + 1)).map_or(0, |after| closeness(after - number, direction));
    for_parent + from_before + to_after
}

/// 1 if a directory's inode numbers mostly rise, and -1 if they fall, as in the kernel's list.
fn direction_of(directory: InodeNo, ledger: &Ledger) -> i32 {
    let first = ledger.slots.partition_point(|it| it.directory < directory);
    let own = ledger.slots[first..].windows(2).take_while(|pair| pair[1].directory == directory);
    let steps = own.map(|pair| i32::from(pair[1].entry.inode.0) - i32::from(pair[0].entry.inode.0));
    if steps.filter(|step| step.abs() == 1).sum::<i32>() < 0 { -1 } else { 1 }
}

/// The points for the step from one entry's inode number to the next one's.
fn closeness(step: i32, direction: i32) -> i32 {
    match step * direction {
        1 => 4,
        0 => 0,
        2..=4 => 2,
        -16..=16 => 1,
        _ => 0,
    }
}

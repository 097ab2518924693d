//! The tree that the directories form.
//!
//! Checks: that each directory has one name, and no more subdirectories than it can count; that none is
//! its own ancestor; `.` and `..`; and that every file has a name.
//! Given: directories whose entries all name allocated inodes.
//! Leaves: one tree in which the root reaches every allocated inode, room permitting. What had no
//! place in it is in `/lost+found`. Link counts are not yet set.

use std::collections::BTreeMap;

use super::lost_found::{LostFound, Parents, set_dot};
use super::{Namespace, attempt};
use crate::base::{InodeNo, NumberSet, Result};
use crate::engine::Volume;
use crate::format::{Inode, Name};
use crate::report::{Code, Findings, Place, Verb};

/// All the names of each directory that has any.
type Links = BTreeMap<InodeNo, Vec<Place>>;

/// If some inode `is_one_short` of a name, a second name of a directory may be that one.
pub(super) fn check(
    volume: &mut Volume,
    space: &Namespace,
    is_one_short: bool,
    new_directory: Inode,
    findings: &mut Findings,
) -> Result<()> {
    let root = volume.format.root;
    let mut links = Links::new();
    let mut named = NumberSet::default();
    for (directory, slot) in space.names() {
        named.insert(slot.entry.inode);
        if space.is_directory(slot.entry.inode) {
            links.entry(slot.entry.inode).or_default().push((directory, slot.entry.name));
        }
    }
    let mut parents = choose_parents(space, &links, root);
    let detached = break_rings(&mut parents, &links);
    remove_second_names(volume, &links, &parents, &detached, is_one_short, findings)?;
    if volume.format.keeps_links {
        check_dots(volume, space, &parents, findings)?;
    }

    let most = volume.format.most_subdirectories();
    let mut home = LostFound::new(volume, parents.clone(), new_directory);
    for (number, place) in home.take_excess_subdirectories() {
        let message = format!("its parent has more than {most} subdirectories");
        home.adopt(number, Some(place), Code::TooManyLinks, &message, findings)?;
    }
    for (number, inode) in space.allocated().filter(|&(number, _)| number != root) {
        if let Some(&place) = detached.get(&number) {
            let message = "the directory is in a ring that the root does not reach";
            home.adopt(number, Some(place), Code::DirectoryCycle, message, findings)?;
        } else if inode.is_directory() && !parents.contains_key(&number) {
            home.adopt(number, None, Code::Orphan, "the directory has no name", findings)?;
        } else if !inode.is_directory() && !named.contains(number) {
            home.adopt(number, None, Code::Orphan, "the file has no name", findings)?;
        }
    }

    if findings.total() > 0 {
        // A directory's real name goes first, so that it is the one in the reported paths.
        for (number, place) in parents {
            findings.name(number, place);
        }
        space.lend_names(findings);
    }
    Ok(())
}

/// The inode that a directory's `.` or `..` names.
fn dot_of(space: &Namespace, directory: InodeNo, name: Name) -> Option<InodeNo> {
    let slots = space.directories.get(&directory)?;
    slots.iter().find(|slot| slot.entry.name == name).map(|slot| slot.entry.inode)
}

/// Picks the real name of each directory: the one in the parent that its `..` names, or else the
/// first. A name inside the directory itself is never real, and neither is any name of the root.
fn choose_parents(space: &Namespace, links: &Links, root: InodeNo) -> Parents {
    let mut parents = Parents::new();
    for (&number, places) in links.iter().filter(|(number, _)| **number != root) {
        let dot_dot = dot_of(space, number, Name::DOT_DOT);
        let mut outside = places.iter().filter(|(parent, _)| *parent != number);
        let agreeing = outside.clone().find(|(parent, _)| Some(*parent) == dot_dot);
        if let Some(&place) = agreeing.or(outside.next()) {
            parents.insert(number, place);
        }
    }
    parents
}

/// Opens each ring of parents: at a member that has a name outside, or else by taking one member
/// off its parent. Returns those members, and the names that they lose.
fn break_rings(parents: &mut Parents, links: &Links) -> Parents {
    let (rings, adrift) = find_rings(parents);
    let mut detached = Parents::new();
    for ring in rings {
        let way_out = ring.iter().find_map(|&member| {
            let place = links[&member].iter().find(|(parent, _)| !adrift.contains(*parent))?;
            Some((member, *place))
        });
        if let Some((member, place)) = way_out {
            parents.insert(member, place);
        } else if let Some(place) = parents.remove(&ring[0]) {
            detached.insert(ring[0], place);
        }
    }
    detached
}

/// Returns the members of each ring, and all directories that are adrift: in a ring or under one.
fn find_rings(parents: &Parents) -> (Vec<Vec<InodeNo>>, NumberSet) {
    let mut rings = Vec::new();
    let mut adrift = NumberSet::default();
    let mut visited = NumberSet::default();
    for &start in parents.keys() {
        // Climb until there is no parent, or it has been visited.
        let mut trail = Vec::new();
        let mut next = Some(start);
        while let Some(number) = next
            && visited.insert(number)
        {
            trail.push(number);
            next = parents.get(&number).map(|(parent, _)| *parent);
        }
        let Some(met_again) = next else { continue };
        let ring_start = trail.iter().position(|&number| number == met_again);
        if ring_start.is_some() || adrift.contains(met_again) {
            for &number in &trail {
                adrift.insert(number);
            }
        }
        if let Some(ring_start) = ring_start {
            rings.push(trail.split_off(ring_start));
        }
    }
    (rings, adrift)
}

fn remove_second_names(
    volume: &mut Volume,
    links: &Links,
    parents: &Parents,
    detached: &Parents,
    is_one_short: bool,
    findings: &mut Findings,
) -> Result<()> {
    for (&number, places) in links {
        let kept = parents.get(&number).or(detached.get(&number));
        for &place in places.iter().filter(|&place| Some(place) != kept) {
            volume.remove_entry(place.0, place.1)?;
            let message = format!("a second name of directory {number}");
            let mut finding = Code::ExtraDirectoryLink.finding(message, (Verb::Remove, "it"));
            if is_one_short {
                finding = finding.mistaking_a_file(findings.is_after_crash);
            }
            findings.add(finding.inode(number).place(place));
        }
    }
    Ok(())
}

/// Points each `.` at its directory and each `..` at the parent. An orphan's `..` is set
/// when it is adopted.
fn check_dots(
    volume: &mut Volume,
    space: &Namespace,
    parents: &Parents,
    findings: &mut Findings,
) -> Result<()> {
    let root = volume.format.root;
    for &number in space.directories.keys() {
        let parent =
            if number == root { Some(root) } else { parents.get(&number).map(|place| place.0) };
        for (code, name, right) in
            [(Code::BadDot, Name::DOT, Some(number)), (Code::BadDotDot, Name::DOT_DOT, parent)]
        {
            let found = dot_of(space, number, name);
            let Some(right) = right.filter(|&right| found != Some(right)) else { continue };
            let message = match found {
                Some(found) => format!("'{name}' names inode {found}, not {right}"),
                None => format!("'{name}' is missing"),
            };
            let had_room = attempt(volume, |volume| set_dot(volume, number, name, right))?;
            findings.add(
                code.finding(message, (Verb::Put, "it right")).inode(number).if_room(had_room),
            );
        }
        let has_both =
            [Name::DOT, Name::DOT_DOT].iter().all(|&it| dot_of(space, number, it).is_some());
        if has_both && !volume.are_dots_in_place(&space.directories[&number]) {
            let had_room = attempt(volume, |volume| volume.put_dots_in_place(number))?;
            let finding =
                Code::BadDot.finding("'.' and '..' do not come first", (Verb::Put, "them there"));
            findings.add(finding.inode(number).if_room(had_room));
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::{Entry, Slot};

    /// Each directory, and those that have a name for it.
    fn links(names: &[(u16, &[u16])]) -> Links {
        let places =
            |parents: &[u16]| parents.iter().map(|&it| (InodeNo(it), Name::cut(b"d"))).collect();
        names.iter().map(|&(number, parents)| (InodeNo(number), places(parents))).collect()
    }

    #[test]
    fn dot_dot_picks_the_real_name_and_otherwise_the_first_does() {
        let parent_given = |dot_dot| {
            let entry = Entry { inode: InodeNo(dot_dot), name: Name::DOT_DOT };
            let mut space = Namespace::default();
            space.directories.insert(InodeNo(5), vec![Slot { offset: 16, entry }]);
            choose_parents(&space, &links(&[(5, &[2, 3])]), InodeNo::ROOT)[&InodeNo(5)].0
        };
        assert_eq!(parent_given(3), InodeNo(3));
        assert_eq!(parent_given(9), InodeNo(2));
    }

    #[test]
    fn a_ring_loses_a_member_only_if_it_has_no_name_outside() {
        let detached = |links: Links| {
            let mut parents = choose_parents(&Namespace::default(), &links, InodeNo::ROOT);
            Vec::from_iter(break_rings(&mut parents, &links).into_keys())
        };
        assert_eq!(detached(links(&[(5, &[6]), (6, &[5])])), [InodeNo(5)]);
        assert_eq!(detached(links(&[(5, &[6]), (6, &[5, 1])])), []);
    }
}

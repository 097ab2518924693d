//! The tree that the directories form.
//!
//! Checks: that each directory has one name, and no more than 125 subdirectories; that none is
//! its own ancestor; `.` and `..`; and that every file has a name.

use std::collections::BTreeMap;

use super::lost_found::{LostFound, Parents, set_dot};
use super::{Namespace, attempt};
use crate::base::{InodeNo, NumberSet, Result};
use crate::check::Code;
use crate::check::findings::{Findings, Place};
use crate::layout::{Inode, Name};
use crate::volume::Volume;

const ROOT: InodeNo = InodeNo::ROOT;

/// All the names of each directory that has any.
type Links = BTreeMap<InodeNo, Vec<Place>>;

pub(super) fn check(
    volume: &mut Volume,
    space: &Namespace,
    new_directory: Inode,
    findings: &mut Findings,
) -> Result<()> {
    let (mut links, mut named) = (Links::new(), NumberSet::default());
    for (directory, slot) in space.names() {
        named.insert(slot.entry.inode);
        if space.is_directory(slot.entry.inode) {
            links.entry(slot.entry.inode).or_default().push((directory, slot.entry.name));
        }
    }
    let mut parents = choose_parents(space, &links);
    let detached = break_rings(&mut parents, &links);
    remove_second_names(volume, &links, &parents, &detached, findings)?;
    if volume.variant.keeps_links() {
        check_dots(volume, space, &parents, findings)?;
    }

    let mut home = LostFound::new(volume, parents.clone(), new_directory);
    for (number, place) in home.take_excess_subdirectories() {
        let message = "its parent has more than 125 subdirectories";
        home.adopt(number, Some(place), Code::TooManyLinks, message, findings)?;
    }
    for (number, inode) in space.allocated().filter(|&(number, _)| number != ROOT) {
        if let Some(&place) = detached.get(&number) {
            let message = "the directory is in a ring that the root does not reach";
            home.adopt(number, Some(place), Code::DirectoryCycle, message, findings)?;
        } else if !if inode.is_directory() {
            parents.contains_key(&number)
        } else {
            named.contains(number)
        } {
            let message = format!(
                "the {} has no name",
                if inode.is_directory() { "directory" } else { "file" }
            );
            home.adopt(number, None, Code::Orphan, &message, findings)?;
        }
    }

    if findings.total() > 0 {
        parents.into_iter().for_each(|(number, place)| findings.name(number, place));
        space.lend_names(findings);
    }
    Ok(())
}

fn dot_of(space: &Namespace, directory: InodeNo, name: Name) -> Option<InodeNo> {
    let slots = space.directories.get(&directory)?;
    slots.iter().find(|slot| slot.entry.name == name).map(|slot| slot.entry.inode)
}

/// A directory's own `..` says which of its names is the real one.
fn choose_parents(space: &Namespace, links: &Links) -> Parents {
    let choose = |(&number, places): (&InodeNo, &Vec<Place>)| {
        let mut outside = places.iter().filter(|(parent, _)| *parent != number && number != ROOT);
        let dot_dot = dot_of(space, number, Name::DOT_DOT);
        let agreeing = outside.clone().find(|(parent, _)| Some(*parent) == dot_dot);
        Some((number, *agreeing.or(outside.next())?))
    };
    links.iter().filter_map(choose).collect()
}

/// Opens each ring of parents: at a member that has a name outside, or else by taking one member
/// off its parent. Returns those members, and the names that they lose.
fn break_rings(parents: &mut Parents, links: &Links) -> Parents {
    // A directory is adrift if its parents lead into a ring.
    let (mut visited, mut adrift) = (NumberSet::default(), NumberSet::default());
    let mut rings = Vec::new();
    for &start in parents.keys() {
        let (mut trail, mut at) = (Vec::new(), Some(start));
        while let Some(number) = at.filter(|&number| visited.insert(number)) {
            trail.push(number);
            at = parents.get(&number).map(|(parent, _)| *parent);
        }
        let ring_start = trail.iter().position(|&number| Some(number) == at);
        if ring_start.is_some() || at.is_some_and(|number| adrift.contains(number)) {
            trail.iter().for_each(|&number| _ = adrift.insert(number));
        }
        rings.extend(ring_start.map(|start| trail.split_off(start)));
    }
    let mut detached = Parents::new();
    for ring in rings {
        let mut names =
            ring.iter().flat_map(|member| links[member].iter().map(|place| (*member, *place)));
        match names.find(|(_, (parent, _))| !adrift.contains(*parent)) {
            Some((member, place)) => drop(parents.insert(member, place)),
            None => detached.extend(parents.remove_entry(&ring[0])),
        }
    }
    detached
}

fn remove_second_names(
    volume: &mut Volume,
    links: &Links,
    parents: &Parents,
    detached: &Parents,
    findings: &mut Findings,
) -> Result<()> {
    for (&number, places) in links {
        let kept = parents.get(&number).or(detached.get(&number));
        for &place in places.iter().filter(|&place| Some(place) != kept) {
            volume.remove_entry(place.0, place.1)?;
            let message = format!("a second name of directory {number}");
            findings.add(
                Code::ExtraDirectoryLink.finding(message, "removed it").inode(number).place(place),
            );
        }
    }
    Ok(())
}

/// An orphan's `..` is set when it is adopted.
fn check_dots(
    volume: &mut Volume,
    space: &Namespace,
    parents: &Parents,
    findings: &mut Findings,
) -> Result<()> {
    for &number in space.directories.keys() {
        let parent =
            if number == ROOT { Some(ROOT) } else { parents.get(&number).map(|place| place.0) };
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
            findings.add(code.finding(message, "put it right").inode(number).if_room(had_room));
        }
    }
    Ok(())
}

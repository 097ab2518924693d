//! Giving a home to files that have none. Link counts are set afterwards.
//!
//! `/lost+found` is made when first needed. In V6 it holds 125 directories like any other, so further
//! ones go into `more` inside it, and so on down.

use std::collections::BTreeMap;

use super::attempt;
use super::entries::fresh_name;
use crate::base::{InodeNo, Result};
use crate::engine::Volume;
use crate::format::{Entry, Inode, Name};
use crate::report::{Code, Findings, Place, Verb};

const NAME: &[u8] = b"lost+found";
const OVERFLOW: &[u8] = b"more";

/// The one name of each directory that has one.
pub(super) type Parents = BTreeMap<InodeNo, Place>;

pub(super) fn set_dot(
    volume: &mut Volume,
    directory: InodeNo,
    name: Name,
    inode: InodeNo,
) -> Result<()> {
    match volume.find(directory, name)? {
        Some(_) => volume.repoint_entry(directory, Entry { inode, name }),
        None => {
            volume.add_entry(directory, Entry { inode, name })?;
            volume.put_dots_in_place(directory)
        }
    }
}

/// A step that a repair has taken: an inode, the name that it had, and the one it has now.
type Move = (InodeNo, Option<Place>, Place);

pub(super) struct LostFound<'a> {
    volume: &'a mut Volume,
    subdirectories: BTreeMap<InodeNo, Vec<(InodeNo, Name)>>,
    homes: Homes,
    new_directory: Inode,
}

/// Where the next inode goes.
#[derive(Clone, Copy, Default)]
struct Homes {
    /// `/lost+found`, once it has been found or made.
    files: Option<InodeNo>,
    /// The same, or the deepest `more` in it.
    directories: Option<InodeNo>,
    /// The last number tried in a name such as `x~1`.
    serial: u32,
}

impl<'a> LostFound<'a> {
    pub fn new(volume: &'a mut Volume, parents: Parents, new_directory: Inode) -> Self {
        let mut subdirectories = BTreeMap::<_, Vec<_>>::new();
        for (number, (parent, name)) in parents {
            subdirectories.entry(parent).or_default().push((number, name));
        }
        Self { volume, subdirectories, homes: Homes::default(), new_directory }
    }

    /// The directories that would take their parent past the links that it can count.
    pub fn take_excess_subdirectories(&mut self) -> Vec<(InodeNo, Place)> {
        let mut excess = Vec::new();
        let limit = if self.volume.format.keeps_links {
            self.volume.format.most_subdirectories()
        } else {
            usize::MAX
        };
        for (&parent, children) in self.subdirectories.iter_mut().filter(|(_, it)| it.len() > limit)
        {
            // lost+found itself must stay, so it goes to the front.
            children.sort_by_key(|(_, name)| name.as_bytes() != NAME);
            excess.extend(children.drain(limit..).map(|(number, name)| (number, (parent, name))));
        }
        excess
    }

    /// Moves an inode here, from `old` if it has a name, and reports that under `code`.
    pub fn adopt(
        &mut self,
        number: InodeNo,
        old: Option<Place>,
        code: Code,
        message: &str,
        findings: &mut Findings,
    ) -> Result<()> {
        let mut homes = self.homes;
        let mut moves = Vec::new();
        let subdirectories = &self.subdirectories;
        let new_directory = self.new_directory;
        let had_room = attempt(self.volume, |volume| {
            Mover { volume, subdirectories, homes: &mut homes, moves: &mut moves, new_directory }
                .adopt(number, old)
        })?;
        let name = moves.last().map_or(Name::cut(b""), |(_, _, place)| place.1);
        let mut finding =
            code.finding(message, (Verb::Move, format!("it to /lost+found as {name}")));
        if let Some(place) = old {
            finding = finding.place(place);
        }
        findings.add(finding.inode(number).if_room(had_room));
        if !had_room {
            return Ok(());
        }
        self.homes = homes;
        for (moved, old, (parent, name)) in moves {
            if let Some(old) = old.filter(|_| moved != number) {
                let finding = Code::TooManyLinks.finding(
                    "in the way of lost+found",
                    (Verb::Move, format!("it there as {name}")),
                );
                findings.add(finding.inode(moved).place(old));
                self.subdirectories.entry(old.0).or_default().retain(|child| child.0 != moved);
            }
            findings.rename(moved, (parent, name));
            if self.volume.inode(moved)?.is_directory() {
                self.subdirectories.entry(parent).or_default().push((moved, name));
            }
        }
        Ok(())
    }
}

/// One adoption, which a lack of room takes back whole.
struct Mover<'a> {
    volume: &'a mut Volume,
    subdirectories: &'a BTreeMap<InodeNo, Vec<(InodeNo, Name)>>,
    homes: &'a mut Homes,
    moves: &'a mut Vec<Move>,
    new_directory: Inode,
}

impl Mover<'_> {
    fn adopt(&mut self, number: InodeNo, old: Option<Place>) -> Result<()> {
        let mut home = self.homes.files.map_or_else(|| self.find_or_make(), Ok)?;
        self.homes.files = Some(home);
        if self.volume.inode(number)?.is_directory() {
            home = self.homes.directories.unwrap_or(home);
            if self.last_if_full(home).is_some() {
                home = self.make_directory(home, OVERFLOW)?;
            }
            self.homes.directories = Some(home);
        }
        self.move_into(home, number, old)
    }

    fn find_or_make(&mut self) -> Result<InodeNo> {
        let place = (self.volume.format.root, Name::cut(NAME));
        let Some(existing) = self.volume.find(place.0, place.1)? else {
            return self.make_directory(self.volume.format.root, NAME);
        };
        if self.volume.inode(existing)?.is_directory() {
            return Ok(existing);
        }
        // A file called lost+found moves into the new directory, under the same name.
        self.volume.remove_entry(place.0, place.1)?;
        let home = self.make_directory(self.volume.format.root, NAME)?;
        let name = self.enter(home, existing, NAME)?;
        self.moves.push((existing, Some(place), (home, name)));
        Ok(home)
    }

    /// The last subdirectory of a directory that can take no more.
    fn last_if_full(&self, directory: InodeNo) -> Option<(InodeNo, Name)> {
        let children = self.subdirectories.get(&directory)?;
        children
            .last()
            .copied()
            .filter(|_| children.len() >= self.volume.format.most_subdirectories())
    }

    /// A parent that is full hands its last subdirectory down to the new one.
    fn make_directory(&mut self, parent: InodeNo, name: &[u8]) -> Result<InodeNo> {
        let mut inode = self.new_directory;
        inode.set_permissions(0o700);
        let number = self.volume.allocate_inode(&inode)?;
        self.volume.rewrite_directory(number, &[Entry { inode: number, name: Name::DOT }])?;
        let name = self.enter(parent, number, name)?;
        self.moves.push((number, None, (parent, name)));
        if let Some((evicted, name)) = self.last_if_full(parent) {
            self.move_into(number, evicted, Some((parent, name)))?;
        }
        Ok(number)
    }

    /// An inode keeps its old name if it had one, and is otherwise called `#` and its number.
    fn move_into(&mut self, home: InodeNo, number: InodeNo, old: Option<Place>) -> Result<()> {
        let base =
            old.map_or_else(|| format!("#{number}").into(), |(_, name)| name.as_bytes().to_vec());
        if let Some((parent, name)) = old {
            self.volume.remove_entry(parent, name)?;
        }
        let name = self.enter(home, number, &base)?;
        self.moves.push((number, old, (home, name)));
        Ok(())
    }

    /// Gives an inode a name like `base` that is not taken, and returns it.
    fn enter(&mut self, directory: InodeNo, inode: InodeNo, base: &[u8]) -> Result<Name> {
        let is_taken = |name| Ok(self.volume.find(directory, name)?.is_some());
        let name = fresh_name(base, self.volume.format, &mut self.homes.serial, is_taken)?;
        self.volume.add_entry(directory, Entry { inode, name })?;
        if self.volume.inode(inode)?.is_directory() {
            set_dot(self.volume, inode, Name::DOT_DOT, directory)?;
        }
        Ok(name)
    }
}

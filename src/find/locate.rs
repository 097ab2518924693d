//! Deciding which reading of a container to take.
//!
//! A reading that fits is not yet the best one, and a repair under the wrong one destroys the disk.
//! So only a root that names itself is accepted at a glance. Anything less is accepted only once
//! a search of the whole container has found nothing that explains the same bytes better.

use std::ops::Range;
use std::sync::Arc;

use super::container::may_be_wrapped;
use super::probe::{Evidence, has_free_list, weigh};
use super::{Container, Found, Later, cards, epfl, foreign, label, unpacked, venix};
use crate::base::{Advice, BLOCK_SIZE, BlockNo, Error, ErrorKind, Notice, Result, counted};
use crate::container::{Access, Medium};
use crate::disk::{Disk, Placement, SectorOrder};
use crate::engine::Volume;
use crate::format::{Dialect, EPFL, Geometry, Superblock, V6, VENIX};

/// When a copy drops sectors of the inode table, the directories after them seem to belong to a
/// filesystem that starts up to this many bytes early.
const MOST_DROPPED: i64 = 32 * BLOCK_SIZE as i64;

/// What the user has said about the filesystem.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Hints {
    /// In bytes.
    pub offset: Option<i64>,
    /// The letter of a partition, in place of an offset.
    pub partition: Option<char>,
    pub order: Option<SectorOrder>,
    pub dialect: Option<Dialect>,
}

/// A place in a medium, of which no better explanation is known than a filesystem starting there.
pub(crate) struct Location {
    pub medium: Arc<Medium>,
    pub start: u64,
    pub order: Option<SectorOrder>,
    /// Whether a search has found directories here, which outweighs any other format's magic.
    pub is_found: bool,
    /// What its superblock says, if it is one of V6's descendants. It then does not open as V6.
    pub later: Option<Later>,
}

impl Hints {
    /// Whether the user has said where in its file the filesystem lies.
    pub fn is_placed(self) -> bool {
        self.offset.is_some() || self.partition.is_some()
    }

    /// Finds the place to open. It fails if the filesystem is plainly somewhere else.
    pub fn locate_in(self, stored: Arc<Medium>, access: &Access) -> Result<Location> {
        if let Some(letter) = self.partition {
            let medium =
                if label::named(&stored, letter).is_ok() { stored } else { unpacked(stored)? };
            let offset = Some(label::named(&medium, letter)?.first_byte() as i64);
            return Self { offset, partition: None, ..self }.locate_in(medium, access);
        }
        if let Some(location) = self.at_a_glance(&stored)? {
            return Ok(location);
        }
        let medium = unpacked(stored)?;
        if let Some(location) = self.at_a_glance(&medium)?.filter(|_| medium.origin.is_packed()) {
            return Ok(location);
        }
        if self.offset.is_none()
            && let Some(card) = Container::of_card(&medium)?
        {
            return self.choose(&card, access);
        }
        self.choose(&Container::search(medium, self.offset, access)?, access)
    }

    pub(super) fn at_a_glance(self, medium: &Arc<Medium>) -> Result<Option<Location>> {
        let Some(location) = self.as_told(medium) else { return Ok(None) };
        if location.start > 0 && may_be_wrapped(medium)? {
            return Ok(None);
        }
        if location.start > 0 {
            cards::require_one_piece(medium, location.start as i64)?;
        }
        for disk in location.readings() {
            if weigh(&disk)?.0 == Evidence::Root {
                return Ok(Some(location));
            }
        }
        if let later @ Some(_) = location.with_later(Later::at)? {
            return Ok(later);
        }
        // Unless its offset is given, an archive may be only the first thing on a tape.
        let rest = location.start..if self.offset.is_some() { medium.len() } else { 0 };
        Ok(Later::archive_at(medium, rest)?.map(|it| Location { later: Some(it), ..location }))
    }

    fn as_told(self, medium: &Arc<Medium>) -> Option<Location> {
        let start = self.offset.unwrap_or(0).try_into().ok()?;
        Some(Location {
            medium: medium.clone(),
            start,
            order: self.order,
            is_found: false,
            later: None,
        })
    }

    fn choose(self, container: &Container, access: &Access) -> Result<Location> {
        let wanted = self.offset.unwrap_or(0);
        let has_order = |it: &&Found| self.order.is_none_or(|order| order == it.sector_order);
        let candidates = container.found.iter().filter(has_order);
        let here = candidates.clone().find(|it| it.byte_offset == wanted);
        if let Some(found) =
            here.filter(|it| self.offset.is_some() || !it.leads_others(&container.found))
        {
            // A verdict on an archive says nothing of the disks that are its files.
            let inside = container.found.iter().filter(|it| it.byte_offset != wanted);
            let inside: Vec<_> = inside.map(Found::as_advice).collect();
            if found.dialect.is_archive() && self.offset.is_none() && !inside.is_empty() {
                access.notify(Notice::OtherFilesystems(inside));
            }
            return Ok(container.location_of(found, true));
        }
        if let Some(location) = self.as_told(&container.medium).filter(|_| here.is_none()) {
            if let Some(later) =
                location.with_later(|disk| Later::damaged_at(disk, self.dialect))?
            {
                return Ok(later);
            }
            if self.is_unrivalled(&location, &container.found)? {
                return Ok(location);
            }
        }
        // An image in an archive or on another filesystem may not lie in one piece.
        let wrapper = foreign::by_signature(&container.medium, 0)?.filter(|&it| it != foreign::FAT);
        // Beside a disk, the archives of a tape are only its boot programs.
        let has_disk = container.found.iter().any(|it| !it.dialect.is_archive());
        let is_rival =
            |it: &&Found| (!has_disk || !it.dialect.is_archive()) && it.card_file.is_none();
        match (candidates.clone().find(is_rival), container.found.iter().filter(is_rival).count()) {
            (Some(only), 1)
                if self.offset.is_none()
                    && !access.write
                    && (wrapper.is_none() || only.dialect == Dialect::Fat) =>
            {
                access.notify(Notice::FoundAt(only.byte_offset));
                Ok(container.location_of(only, false))
            }
            _ => Err(self.lies_elsewhere(&container.found, wrapper)),
        }
    }

    /// Whether a damaged filesystem at the place that the user means is a better explanation of
    /// its bytes than any that the search has `found`.
    fn is_unrivalled(self, location: &Location, found: &[Found]) -> Result<bool> {
        if found.is_empty() {
            return Ok(true);
        }
        let Some(at_stake) = location.bytes_at_stake(self.offset.is_some())? else {
            return Ok(false);
        };
        for rival in found.iter().filter(|it| it.overlaps(&at_stake)) {
            if !location.is_shifted_to(rival)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn lies_elsewhere(self, found: &[Found], wrapper: Option<&str>) -> Error {
        let wanted = self.offset.unwrap_or(0);
        let here = found.iter().find(|it| it.byte_offset == wanted);
        if let (Some(order), Some(here)) = (self.order, here.filter(|it| !it.dialect.is_archive()))
        {
            let why = format!(
                "it makes no sense in {order} sector order, but does in {}",
                here.sector_order
            );
            return ErrorKind::NotV6(why).into();
        }
        let cause = match here.map(|it| it.dialect.in_words()).or(wrapper) {
            Some(name) if here.is_some() => format!("it starts with {name}"),
            Some(name) if wanted == 0 => format!("it seems to be {name}"),
            _ if wanted == 0 => "none begins at its start".into(),
            _ => "none begins at that offset".into(),
        };
        let found: Vec<_> = found.iter().filter(|it| it.card_file.is_none()).collect();
        let why = format!("{cause}, but the file holds {}", counted(found.len(), "filesystem"));
        found
            .iter()
            .fold(ErrorKind::NotV6(why).into(), |error: Error, it| error.advising(it.as_advice()))
    }
}

impl Location {
    /// The same place as a descendant's, if `recognise` finds one in any reading.
    fn with_later(
        &self,
        recognise: impl Fn(&Disk) -> Result<Option<Later>>,
    ) -> Result<Option<Self>> {
        for disk in self.readings() {
            if let later @ Some(_) = recognise(&disk)? {
                return Ok(Some(Self { later, medium: self.medium.clone(), ..*self }));
            }
        }
        Ok(None)
    }

    /// Whether `rival` is only this filesystem, whose directories a dropped sector has shifted.
    fn is_shifted_to(&self, rival: &Found) -> Result<bool> {
        let shift = self.start as i64 - rival.byte_offset;
        if rival.is_swapped || !(1..=MOST_DROPPED).contains(&shift) {
            return Ok(false);
        }
        let lacks_as_much = rival.blocks.is_none() && self.shortfall()? == Some(shift);
        Ok(lacks_as_much || self.has_sound_superblock()?)
    }

    /// Every reading that the user's word and the container's length allow.
    pub fn readings(&self) -> Vec<Disk> {
        let could_be_venix = |order: &SectorOrder| {
            self.order.is_some()
                || Placement::all(self.start, *order)[0].len_for(0) == self.medium.len()
        };
        let orders = SectorOrder::USUAL
            .into_iter()
            .chain(SectorOrder::VENIX.into_iter().filter(could_be_venix))
            .filter(|&order| self.order.is_none_or(|given| given == order));
        let could_be = |placement: &Placement| {
            !placement.is_floppy()
                || self.order.is_some()
                || self.medium.len() <= placement.len_for(0) + BLOCK_SIZE as u64
        };
        let placements = orders.flat_map(|order| Placement::all(self.start, order));
        placements.filter(could_be).map(|it| Disk::new(self.medium.clone(), it)).collect()
    }

    /// Whether a superblock is here whose free list makes sense, as no block of inodes would.
    fn has_sound_superblock(&self) -> Result<bool> {
        let superblock = Superblock::v6(
            Disk::new(self.medium.clone(), Placement::flat(self.start))
                .read_sector(BlockNo::SUPER)?,
        );
        Ok(Geometry::of(&superblock).is_some_and(|geometry| has_free_list(&superblock, geometry)))
    }

    /// By how many bytes the container falls short of the size that a superblock here states.
    fn shortfall(&self) -> Result<Option<i64>> {
        let placement = Placement::flat(self.start);
        let superblock =
            Superblock::v6(Disk::new(self.medium.clone(), placement).read_sector(BlockNo::SUPER)?);
        let end = Geometry::of(&superblock).map(|it| placement.len_for(it.blocks()));
        Ok(end.map(|end| end as i64 - self.medium.len() as i64))
    }

    /// If there are signs of a filesystem here, the bytes that no other may have for them to count:
    /// all that it claims, or only its inodes if the user `has_confirmed` the place.
    fn bytes_at_stake(&self, has_confirmed: bool) -> Result<Option<Range<i64>>> {
        let Ok(Volume { disk, geometry, .. }) = self.open() else { return Ok(None) };
        let blocks = if has_confirmed { geometry.data().start } else { geometry.blocks() };
        Ok(Some(self.start as i64 + BLOCK_SIZE as i64..disk.placement().len_for(blocks) as i64))
    }

    /// Takes the best reading, and replays its log if it has one.
    pub fn open(&self) -> Result<Volume> {
        if self.later.is_some() {
            return Err(self.refusal()?);
        }
        let mut weighed = Vec::new();
        for disk in self.readings() {
            weighed.push((weigh(&disk)?.0, disk));
        }
        let best = weighed.iter().map(|(evidence, _)| *evidence).max().unwrap_or(Evidence::None);
        let flat = weighed.iter().find(|(_, disk)| !disk.placement().is_floppy());
        if let Some((_, disk)) = flat.filter(|_| best < Evidence::Root)
            && let Some(geometry) = epfl_geometry(disk, best)?
        {
            return Ok(Volume::new(disk.clone(), geometry, EPFL));
        }
        if best == Evidence::None || best == Evidence::Traces && self.foreign_name()?.is_some() {
            return Err(self.refusal()?);
        }
        let best = weighed.into_iter().filter(|(evidence, _)| *evidence == best);
        let disk = Self::only(best.map(|(_, disk)| disk).collect())?;
        let format =
            if SectorOrder::VENIX.contains(&disk.placement().order()) { VENIX } else { V6 };
        match Volume::as_stated(disk, format)? {
            Some(volume) => Ok(volume),
            None => Err(self.refusal()?),
        }
    }

    /// The one reading among those that make sense.
    pub fn only(mut sensible: Vec<Disk>) -> Result<Disk> {
        venix::settle_order(&mut sensible)?;
        if sensible.len() == 1 {
            return Ok(sensible.remove(0));
        }
        let names: Vec<_> = sensible.iter().map(|disk| disk.placement().to_string()).collect();
        Err(ErrorKind::UnknownSectorOrder(format!("it reads as {}", names.join(" and as "))).into())
    }

    /// What lies here, if it is something else that we know.
    pub fn foreign_name(&self) -> Result<Option<&'static str>> {
        if let Some(format) = &self.later {
            return Ok(Some(format.dialect().in_words()));
        }
        if self.is_found {
            return Ok(None);
        }
        if self.medium.origin.is_tape {
            return Ok(Some("a tape, with no filesystem on it"));
        }
        foreign::identify(&self.medium, self.start)
    }

    /// The error for a place at which no reading makes sense.
    pub fn refusal(&self) -> Result<Error> {
        let not_v6 = |why: String| Error::from(ErrorKind::NotV6(why));
        let len = self.medium.len();
        Ok(if let Some(format) = &self.later {
            let why = format!("it is {}, and this is only for V6", format.dialect().in_words());
            not_v6(why).advising(Advice::OpenAny)
        } else if len == 0 {
            not_v6("it is an empty file".into())
        } else if len <= self.start {
            let block = self.start / BLOCK_SIZE as u64;
            not_v6(format!("it ends before block {block}")).advising(Advice::CheckOffset)
        } else if let Some(name) = self.foreign_name()? {
            not_v6(format!("it seems to be {name}"))
        } else if len < self.start + 3 * BLOCK_SIZE as u64 {
            not_v6(format!("it is too short, at {len} bytes"))
        } else {
            let error = match self.order {
                None if Placement::is_floppy_len(len) => {
                    let why = "in none that we know is it a V6 filesystem";
                    Error::from(ErrorKind::UnknownSectorOrder(why.into())).with_advice(Vec::new())
                }
                None | Some(SectorOrder::Flat) => {
                    not_v6("its superblock and inodes make no sense".into())
                }
                Some(order) => not_v6(format!("it makes no sense in {order} sector order")),
            };
            error.advising(Advice::RebuildSuperblock)
        })
    }
}

/// The geometry of a disk as EPFL's. A wrong word in its superblock is put right only if the
/// evidence `for_v6` is weak.
fn epfl_geometry(disk: &Disk, for_v6: Evidence) -> Result<Option<Geometry>> {
    match epfl::geometry(&disk.read_sector(BlockNo::SUPER)?) {
        None if for_v6 < Evidence::Directory => epfl::mended_geometry(disk),
        stated => Ok(stated),
    }
}

//! Opening an image whose superblock is lost. V6 keeps no spare.
//!
//! Checks: that the sizes, whether the user gives them or the survey infers them, fit the disk.
//! Given: a container, and what the user knows.
//! Leaves: a filesystem whose new superblock is in memory until a repair is committed.

use super::geometry::end_before_neighbour;
use super::survey::Survey;
use crate::base::{BlockNo, Error, ErrorKind, Result, invalid};
use crate::disk::Disk;
use crate::engine::{Volume, cs111};
use crate::find::Location;
use crate::format::{Geometry, INODES_PER_BLOCK, Superblock, V6};
use crate::report::{Code, Finding, Verb};

/// What is known of a filesystem whose superblock is lost. The rest is inferred from its inodes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Rebuild {
    /// Its size in blocks.
    pub blocks: Option<u32>,
    /// How many inodes its table holds.
    pub inodes: Option<u32>,
}

/// Opens the filesystem at a location, even if its superblock is lost.
pub(crate) fn open(location: &Location, rebuild: Rebuild) -> Result<Volume> {
    let table_blocks = rebuild.inodes.map(|inodes| inodes.div_ceil(INODES_PER_BLOCK));
    let (mut disk, stored) = match location.open() {
        Ok(volume) => {
            let stored = volume.geometry;
            let agrees = rebuild.blocks.is_none_or(|blocks| blocks == stored.blocks())
                && table_blocks.is_none_or(|blocks| blocks == stored.table_blocks());
            if agrees {
                return Ok(volume);
            }
            if !volume.has_movable_end() {
                return Err(invalid(
                    "the superblock is sound, and this dialect's cannot be overridden",
                ));
            }
            (volume.disk, Some(stored))
        }
        Err(error)
            if matches!(error.kind(), ErrorKind::NotV6(_) | ErrorKind::UnknownSectorOrder(_)) =>
        {
            (reading_with_inodes(location)?, None)
        }
        Err(error) => return Err(error),
    };

    end_before_neighbour(&mut disk)?;
    let survey = Survey::of(&disk)?.ok_or_else(no_inodes)?;
    let table_blocks = table_blocks.or(stored.map(Geometry::table_blocks));
    let table_blocks = table_blocks.unwrap_or(survey.likely_table_end()? - Geometry::TABLE_START);
    let blocks = rebuild.blocks.or(stored.map(Geometry::blocks));
    let blocks = blocks.map_or_else(|| survey.likely_blocks(), Ok)?;
    if let Some(capacity) = disk.capacity()?.filter(|&capacity| blocks > capacity) {
        let why = format!(
            "{blocks} blocks do not fit: the drive ends, or another filesystem starts, after \
                 {capacity}"
        );
        return Err(invalid(why));
    }
    let geometry = Geometry::new(table_blocks, blocks).filter(|&it| survey.allows(it));
    let geometry = geometry.ok_or_else(|| {
        let inodes = u64::from(table_blocks) * u64::from(INODES_PER_BLOCK);
        invalid(format!(
            "{blocks} blocks and {inodes} inodes do not fit this disk and the directories on \
                 it"
        ))
    })?;

    let mut superblock = Superblock::v6(disk.read_sector(BlockNo::SUPER)?);
    superblock.reset(geometry, survey.newest_time());
    if cs111::is_header(&disk, blocks)? {
        cs111::mark(&mut superblock);
    }
    disk.write_block(BlockNo::SUPER, &superblock.bytes);
    let volume = Volume::as_stated(disk, V6)?.ok_or_else(no_inodes)?;
    Ok(Volume { has_guessed_superblock: true, ..volume })
}

/// The one reading of the container in which the survey finds a filesystem.
fn reading_with_inodes(location: &Location) -> Result<Disk> {
    if location.medium.len() == 0 || location.foreign_name()?.is_some() {
        return Err(location.refusal()?);
    }
    // A floppy shows its inodes in any order, but its directories only in the right one.
    let mut with_directories = Vec::new();
    let mut with_files = Vec::new();
    for disk in location.readings() {
        match Survey::of(&disk)?.map(|survey| survey.has_directories()) {
            Some(true) => with_directories.push(disk),
            Some(false) => with_files.push(disk),
            None => {}
        }
    }
    let sensible = [with_directories, with_files].into_iter().find(|it| !it.is_empty());
    Location::only(sensible.ok_or_else(no_inodes)?)
}

fn no_inodes() -> Error {
    ErrorKind::NotV6("it has no inodes from which to work out a superblock".into()).into()
}

pub(crate) fn finding(geometry: Geometry) -> Finding {
    let (blocks, inodes) = (geometry.blocks(), geometry.inodes());
    let message = format!("the superblock is lost; chose {blocks} blocks and {inodes} inodes");
    Code::LostSuperblock.finding(message, (Verb::Write, "a new one")).block(BlockNo::SUPER)
}

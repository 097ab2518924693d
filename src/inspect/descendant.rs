//! The same for V6's descendants, in types that are wide enough for all of them.

use super::{BlockUse, Field, Pointer, blocks, meaning};
use crate::api::family::Descendant;
use crate::base::{BlockNo, FileNo, NumberSet, Result};
use crate::disk::ReadBlock;
use crate::engine::{ALL_BLOCKS, Volume, walk};
use crate::open::Opened;
use crate::report::{Address, Counts, InodeIndex, Overview, UnitUse, require_inode, require_unit};

impl Descendant {
    /// Measures the filesystem.
    pub fn overview(&self) -> Result<Overview> {
        let overview = match &self.0 {
            Opened::Volume(editor) => editor.settled_volume().and_then(|it| overview_of(&it)),
            Opened::Other(it) => it.fs.overview(),
        };
        overview.map_err(|error| self.labelled(error))
    }

    /// Looks at an inode by its number.
    pub fn inspect_inode(&self, number: FileNo) -> Result<InodeIndex> {
        let index = match &self.0 {
            Opened::Volume(editor) => index_of(editor.volume(), number),
            Opened::Other(it) => it.fs.inspect_inode(number),
        };
        index.map_err(|error| self.labelled(error))
    }

    /// The first few files that claim a unit, each with the address by which it does.
    pub fn owners_of(&self, unit: u32) -> Result<Vec<(FileNo, Address)>> {
        let mut owners = Vec::new();
        let mut consider = |file, address: Address| {
            let has_unit = unit.checked_sub(address.unit).is_some_and(|nth| nth < address.units);
            if has_unit && owners.len() < blocks::MOST_USES {
                owners.push((file, address));
            }
        };
        match &self.0 {
            Opened::Volume(editor) => {
                blocks::visit_trees(editor.volume(), |number, _, pointers| {
                    pointers.iter().for_each(|&it| consider(number.into(), address_of(it)));
                })?;
            }
            Opened::Other(it) => it.fs.visit_addresses(&mut consider)?,
        }
        Ok(owners)
    }

    /// What the bytes of one unit mean, on a disk that has V7's inodes. Any other gives no fields.
    pub fn unit_fields(&self, unit: u32) -> Result<Vec<Field>> {
        match &self.0 {
            Opened::Volume(editor) => meaning::fields(&editor.settled_volume()?, BlockNo(unit)),
            Opened::Other(_) => Ok(Vec::new()),
        }
    }

    /// The bytes of one unit.
    pub fn read_unit(&self, unit: u32) -> Result<Vec<u8>> {
        let bytes = match &self.0 {
            Opened::Volume(editor) => {
                let Volume { disk, geometry, .. } = editor.volume();
                require_unit(unit, geometry.blocks())
                    .and_then(|()| Ok(disk.read_block(BlockNo(unit))?.to_vec()))
            }
            Opened::Other(it) => it.fs.read_unit(unit),
        };
        bytes.map_err(|error| self.labelled(error))
    }
}

fn address_of(Pointer { block, depth, logical }: Pointer) -> Address {
    Address { unit: block.0, units: 1, depth, logical: logical.into() }
}

pub(crate) fn overview_of(volume: &Volume) -> Result<Overview> {
    let mut map = vec![UnitUse::Missing; volume.geometry.blocks() as usize];
    let mut counts = Counts::default();
    blocks::visit_uses(volume, |block, found| {
        let found = match found {
            BlockUse::Boot => UnitUse::Boot,
            BlockUse::Superblock => UnitUse::Superblock,
            BlockUse::Inodes(..) => UnitUse::Inodes,
            BlockUse::File(..) => UnitUse::File,
            BlockUse::Directory(..) => UnitUse::Directory,
            BlockUse::Index(..) => UnitUse::Index,
            BlockUse::FreeChain => UnitUse::FreeChain,
            BlockUse::Free => UnitUse::Free,
            _ => UnitUse::Header,
        };
        match found {
            UnitUse::Free | UnitUse::FreeChain => counts.free_blocks += 1,
            _ if found.is_fixed() => {}
            _ => counts.used_blocks = counts.used_blocks.saturating_add(1),
        }
        if let Some(place) = map.get_mut(block.index()) {
            *place = place.and(found);
        }
    })?;
    volume.scan_inodes(|number, inode| {
        if inode.is_allocated() && number >= volume.format.root {
            counts.add_file(inode.kind());
        }
        Ok(())
    })?;
    let (block_size, time) = (volume.format.block_size(), volume.superblock()?.time());
    Overview::new(&volume.disk, block_size, volume.geometry.inodes(), counts, time, map)
}

fn index_of(volume: &Volume, number: FileNo) -> Result<InodeIndex> {
    require_inode(number, volume.geometry.inodes())?;
    let number = number.narrow()?;
    let inode = volume.inode(number)?;
    let mut tree = Vec::new();
    let mut walked = NumberSet::default();
    if inode.is_allocated() {
        walk(&volume.disk, &inode, ALL_BLOCKS, &mut |pointer| {
            tree.push(address_of(pointer));
            let has_room = tree.len() < InodeIndex::MOST_ADDRESSES;
            has_room && volume.geometry.is_data(pointer.block) && walked.insert(pointer.block)
        })?;
    }
    let (block, slot) = volume.geometry.place_of(number);
    Ok(InodeIndex {
        stat: inode.stat(number),
        mode_word: inode.mode,
        unit: block.0,
        slot: slot as u32,
        addresses: inode.pointers().into(),
        shape: *inode.shape(),
        tree,
    })
}

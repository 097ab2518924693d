//! A tree as a plain list of files, for a maker of filesystems that is not the engine.

use std::collections::HashMap;
use std::ops::Range;

use super::CopyOptions;
use super::image::new_inode;
use super::image_plan::apply;
use super::image_supply::{DenseFile, Tally};
use crate::base::{Context, Notice, Result};
use crate::engine::{Gaps, Settings};
use crate::format::{Format, Inode, Kind, PathSize};
use crate::text::TextWatch;
use crate::tree::read_ahead::ReadAhead;
use crate::tree::{Body, Data, Tree};

/// The root comes first, and each directory before what it holds.
pub(crate) struct FlatTree<'a> {
    pub files: Vec<FlatFile<'a>>,
    gaps: Gaps,
}

/// One file, however many names it has.
pub(crate) struct FlatFile<'a> {
    /// Its mode, links, owner, times and device number.
    pub inode: Inode,
    /// The place in the list of the directory that has its first name.
    pub parent: usize,
    /// Of a directory: each name but `.` and `..`, and the place of what it names.
    pub entries: Vec<(&'a [u8], usize)>,
    path: Vec<u8>,
    body: Option<&'a Body>,
}

impl FlatFile<'_> {
    /// The bytes of a regular file.
    pub fn len(&self) -> u64 {
        self.data().and_then(Data::len).unwrap_or(0)
    }

    pub fn link_target(&self) -> Option<&[u8]> {
        self.body?.link_target()
    }

    fn data(&self) -> Option<&Data> {
        if let Some(Body::File(data)) = self.body { Some(data) } else { None }
    }
}

impl<'a> FlatTree<'a> {
    /// Fails unless the tree fits the format. If it has no lost+found, an empty one comes second.
    pub fn new(tree: &'a Tree, format: &'static Format, settings: &Settings) -> Result<Self> {
        const LOST_AND_FOUND: &[u8] = b"lost+found";
        tree.require_fit(format, PathSize::default())?;
        let (mut flat, mut places) =
            (Self { files: Vec::new(), gaps: settings.gaps() }, HashMap::new());
        for visit in tree.visit() {
            let parent = places.get(&visit.parent).copied().unwrap_or(0);
            let place = *places.entry(visit.id).or_insert_with(|| {
                let mut inode = new_inode(settings, format, &visit);
                apply(settings, &visit.node.attributes, &mut inode);
                flat.add(inode, parent, visit.path.clone(), Some(&visit.node.body))
            });
            flat.name(parent, visit.name, place);
            if place == 0 && tree.child(visit.id, LOST_AND_FOUND).is_none() {
                let place = flat.add(
                    settings.blank_inode(format, Kind::Directory),
                    0,
                    b"/lost+found".into(),
                    None,
                );
                flat.name(0, LOST_AND_FOUND, place);
            }
        }
        Ok(flat)
    }

    fn add(&mut self, inode: Inode, parent: usize, path: Vec<u8>, body: Option<&'a Body>) -> usize {
        // A directory's `.` is its first link.
        let inode = Inode { links: inode.is_directory().into(), ..inode };
        self.files.push(FlatFile { inode, parent, entries: Vec::new(), path, body });
        self.files.len() - 1
    }

    /// The root has no name, and is its own parent.
    fn name(&mut self, parent: usize, name: &'a [u8], place: usize) {
        let is_directory = self.files[place].inode.is_directory();
        self.files[parent].inode.links += u16::from(is_directory);
        if place != 0 {
            self.files[place].inode.links += 1;
            self.files[parent].entries.push((name, place));
        }
    }

    /// Whether a file is an empty lost+found.
    pub fn is_spare_directory(&self, place: usize) -> bool {
        let file = &self.files[place];
        file.path == b"/lost+found" && file.inode.is_directory() && file.entries.is_empty()
    }

    /// The runs of blocks that a regular file is to have, unless it is to have them all.
    pub fn blocks_of(&self, place: usize, block_size: u32) -> Result<Option<Vec<Range<u32>>>> {
        self.files[place].data().map_or(Ok(None), |data| data.blocks_in_copy(block_size, self.gaps))
    }

    /// Visits the bytes of all regular files in turn, each piece with the place of its file and its
    /// offset. A hole may be skipped. Returns what the user should be told of them, if anything.
    pub fn read_all(
        &self,
        progress: &CopyOptions<'_>,
        mut visit: impl FnMut(usize, u64, &[u8]) -> Result<()>,
    ) -> Result<Option<Notice>> {
        let is_dense = |data: &&Data| data.holes().is_empty();
        let dense: Vec<_> = self.files.iter().filter_map(FlatFile::data).filter(is_dense).collect();
        let mut tally = Tally::new(progress);
        ReadAhead::with(&dense, |ahead| {
            for (place, file) in self.files.iter().enumerate() {
                let Some(data) = file.data() else { continue };
                let mut watch = TextWatch::default();
                let take = |offset, piece: &[u8]| {
                    watch.see(piece);
                    visit(place, offset, piece)
                };
                if is_dense(&data) { ahead.take(file.len(), take) } else { data.pieces(take) }
                    .at_name(&file.path)?;
                tally.copied(DenseFile { data, len: file.len(), path: &file.path }, &watch);
            }
            ahead.finish()
        })?;
        Ok(tally.into_notice())
    }
}

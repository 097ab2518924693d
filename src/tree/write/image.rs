//! Copying a tree into an image.
//!
//! The order of allocation here is the layout that docs/layout.md promises: people pin the hashes
//! of images. Names go in the tree's order; each takes the next inode, and then all its blocks.

use super::CopyOptions;
use super::image_plan::{Action, ImportPlan, Target, apply};
use super::image_supply::{DenseFile, Supply, Tally, Waiting};
use crate::base::{Context, ErrorKind, Notice, Result};
use crate::edit::Editor;
use crate::engine::{Footprint, Gaps, Nodes, Settings};
use crate::format::{Device, Format, Inode, Name};
use crate::text::TextWatch;
use crate::tree::read_ahead::ReadAhead;
use crate::tree::{Body, Data, Tree, Visit};
use std::collections::HashMap;

impl Editor {
    /// Copies a tree into a directory, as `cp -r` would: directories merge, and files that exist
    /// are overwritten. The tree must [fit](Tree::fit).
    pub fn import(
        &mut self,
        tree: &Tree,
        directory: impl AsRef<[u8]>,
        options: &CopyOptions<'_>,
    ) -> Result<()> {
        let plan = self.plan_import(tree, directory.as_ref(), options)?;
        let notice = self.change(|fs| {
            plan.make_room(&mut fs.nodes()).map_err(|error| fs.labelled(error))?;
            plan.carry_out(&mut fs.nodes(), options)
        })?;
        self.give_notice(notice);
        Ok(())
    }

    /// Does what [`import`](Self::import) and then [`commit`](Self::commit) would, and leaves the
    /// same bytes. Files without holes go straight into free blocks, so it is faster and takes little
    /// memory.
    pub fn import_and_commit(
        mut self,
        tree: &Tree,
        directory: impl AsRef<[u8]>,
        options: &CopyOptions<'_>,
    ) -> Result<()> {
        /// Below this many bytes, finding the spare blocks costs more than it saves.
        const WORTH_STREAMING: u64 = 64 * 1024;
        if tree.size() < WORTH_STREAMING {
            return self.import(tree, directory, options).and_then(|()| self.commit());
        }
        let plan = self.plan_import(tree, directory.as_ref(), options)?;
        self.prepare_to_write()?;
        let mut waiting = Waiting::new(self.spare_blocks()?);
        let mut tally = Tally::new(options);
        self.change(|fs| {
            plan.make_room(&mut fs.nodes()).map_err(|error| fs.labelled(error))?;
            plan.take_steps(&mut fs.nodes(), Supply::Later(&mut waiting), &mut tally)
        })?;
        waiting.commit(&mut self, &mut tally)?;
        self.give_notice(tally.into_notice());
        Ok(())
    }

    fn plan_import<'a>(
        &self,
        tree: &'a Tree,
        directory: &[u8],
        options: &CopyOptions<'_>,
    ) -> Result<ImportPlan<'a>> {
        let top = crate::files::followed(self, directory)?;
        self.volume()
            .directory_inode(top.stat.number.narrow()?)
            .map_err(|error| self.at(&top.path, error))?;
        ImportPlan::new(tree, self.volume().format, Some(Target { fs: self, top: &top, options }))
    }

    fn give_notice(&self, notice: Option<Notice>) {
        if let Some(notice) = notice {
            self.volume().disk.medium().notify(notice);
        }
    }
}

impl ImportPlan<'_> {
    /// Frees what is to be replaced, and then makes sure of the room for everything.
    fn make_room(&self, nodes: &mut Nodes<'_>) -> Result<()> {
        for &(directory, name) in &self.removals {
            nodes.unlink(directory, name)?;
        }
        for (_, action) in &self.steps {
            if let Action::Overwrite(number) = *action {
                nodes.resize_file(number, 0)?;
            }
        }
        let format = nodes.volume.format;
        let mut blocks = self.new_blocks(nodes.settings.gaps())?.total();
        for (visit, number) in self.merges() {
            let grown = Footprint::dense(
                nodes.volume.size_with_room(number, self.gains_of(visit.id).entries)?,
                format,
            );
            blocks += grown.total().saturating_sub(
                Footprint::dense(nodes.volume.inode(number)?.size.into(), format).total(),
            );
        }
        let (needed, available) =
            (self.new_inodes(), nodes.volume.free_space()?.inode_count().into());
        if needed > available {
            return Err(ErrorKind::NoInodes { needed, available }.into());
        }
        nodes.volume.require_blocks(blocks)
    }

    /// Returns what the user should be told of the files, if anything.
    pub fn carry_out(
        &self,
        nodes: &mut Nodes<'_>,
        options: &CopyOptions<'_>,
    ) -> Result<Option<Notice>> {
        let is_dense = |visit: &Visit<'_>, data: &Data| self.is_dense(visit, data, nodes.settings);
        let written = self.steps.iter().filter(|(_, action)| action.writes_data());
        let dense: Vec<_> = written
            .filter_map(|(it, _)| it.node.data().filter(|data| is_dense(it, data)))
            .collect();
        let mut tally = Tally::new(options);
        ReadAhead::with(&dense, |bytes| {
            self.take_steps(nodes, Supply::Ahead(bytes), &mut tally)?;
            bytes.finish()
        })?;
        Ok(tally.into_notice())
    }

    fn is_dense(&self, visit: &Visit<'_>, data: &Data, settings: Settings) -> bool {
        self.loaded_at_boot.contains(&visit.id) || !settings.sparse && data.holes().is_empty()
    }

    fn take_steps<'a>(
        &'a self,
        nodes: &mut Nodes<'_>,
        mut supply: Supply<'_, 'a>,
        tally: &mut Tally<'_>,
    ) -> Result<()> {
        let mut numbers = HashMap::new();
        for (visit, action) in &self.steps {
            let parent = numbers.get(&visit.parent).copied().unwrap_or(nodes.volume.format.root);
            let name = Name::cut(visit.name);
            let number = match *action {
                Action::Link => {
                    nodes.link(numbers[&visit.id], parent, name).map(|()| numbers[&visit.id])
                }
                Action::Merge(number) => {
                    let size = nodes.volume.size_with_room(number, self.gains_of(visit.id).entries);
                    size.and_then(|size| nodes.volume.grow_directory(number, size)).map(|()| number)
                }
                Action::Overwrite(number) | Action::Keep(number) => Ok(number),
                Action::Create => nodes.make_as_planned(
                    parent,
                    name,
                    new_inode(&nodes.settings, nodes.volume.format, visit),
                    self.size_of_new(visit.id),
                ),
            };
            let number = number.at_name(&visit.path)?;
            numbers.insert(visit.id, number);
            let data = visit.node.data().filter(|_| action.writes_data());
            if let Some(target) =
                visit.node.body.link_target().filter(|_| *action == Action::Create)
            {
                nodes.set_link_target(number, target)?;
            }
            if !visit.node.is_directory() {
                let mut inode = nodes.volume.inode(number)?;
                if let Some(data) = data {
                    let file = DenseFile { data, len: data.len().unwrap_or(0), path: &visit.path };
                    match self.is_dense(visit, data, nodes.settings) {
                        true => supply.fill(nodes.volume, &mut inode, file, tally)?,
                        false => tally.copied(file, &fill_with_holes(nodes, &mut inode, data)?),
                    }
                }
                apply(&nodes.settings, &visit.node.attributes, &mut inode);
                nodes.volume.put_inode(number, &inode)?;
            }
            let is_as_it_was = matches!(action, Action::Keep(_) | Action::Merge(_));
            if data.is_none() && !(is_as_it_was && tally.options.is_sync()) {
                tally.options.copied(&visit.path, 0);
            }
        }
        // Last, because each new entry has touched its directory.
        for (visit, _) in self.steps.iter().filter(|(visit, _)| visit.node.is_directory()) {
            let mut inode = nodes.volume.inode(numbers[&visit.id])?;
            apply(&nodes.settings, &visit.node.attributes, &mut inode);
            nodes.volume.put_inode(numbers[&visit.id], &inode)?;
        }
        Ok(())
    }
}

/// Writes the bytes of a file that is to have holes, and returns what was seen of them.
fn fill_with_holes(nodes: &mut Nodes<'_>, inode: &mut Inode, data: &Data) -> Result<TextWatch> {
    let (mut watch, mut end) = (TextWatch::default(), 0);
    nodes.volume.resize(inode, data.len().unwrap_or(0), Gaps::Holes)?;
    data.pieces(|offset, piece| {
        // What is skipped is zeros, and one of those is enough to show that it is no text.
        watch.see(if offset == end { piece } else { &[0] });
        end = offset + piece.len() as u64;
        nodes.volume.write_at(inode, offset, piece, nodes.settings.gaps())
    })?;
    if data.len() != Some(end) {
        watch.see(&[0]);
    }
    Ok(watch)
}

pub(super) fn new_inode(settings: &Settings, format: &'static Format, visit: &Visit<'_>) -> Inode {
    let mut inode = settings.blank_inode(format, visit.node.body.kind());
    if let Body::Device { numbers: Some((major, minor)), .. } = visit.node.body {
        inode.set_device(Device { major: major as u8, minor: minor as u8 });
    }
    inode.set_permissions(visit.node.attributes.creation_mode.unwrap_or(inode.permissions()));
    inode
}

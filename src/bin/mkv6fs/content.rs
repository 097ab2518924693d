//! Reading what goes into the image.

use std::path::Path;

use anyhow::{Context, Result};
use clap::ArgMatches;
use v6fs::Size;
use v6fs::tree::{Prototype, Tree};

use crate::Args;
use crate::cli::{files, show};

/// All the inputs, laid over one another.
#[derive(Default)]
pub struct Content {
    pub tree: Tree,
    /// Empty if there is none.
    pub boot: Vec<u8>,
    /// What a prototype asks for.
    pub size: Option<Size>,
    pub inodes: Option<u32>,
}

impl Content {
    /// `matches` gives the order of the layers on the command line.
    pub fn read(args: &Args, matches: &ArgMatches) -> Result<Self> {
        let mut content = Self::default();
        let mut layers = Vec::new();
        for (position, source) in matches.indices_of("from").into_iter().flatten().zip(&args.from) {
            layers.push((position, read_layer(source, args)?));
        }
        if let Some(path) = &args.boot {
            content.boot = files::read_boot_program(path)?;
        }
        if let Some(path) = &args.proto {
            let layer = content.read_prototype(path, args)?;
            layers.push((matches.index_of("proto").unwrap_or(0), layer));
        }

        layers.sort_by_key(|(position, _)| *position);
        let mut layers = layers.into_iter().map(|(_, layer)| layer);
        content.tree = layers.next().unwrap_or_default();
        layers.for_each(|layer| content.tree.overlay(layer));
        for path in &args.devtable {
            let (name, reader) = files::input(path)?;
            content.tree.apply_device_table(&name, reader)?;
        }
        args.fitting.fit(&mut content.tree, args.opening.dialect.unwrap_or_default())?;
        Ok(content)
    }

    /// Takes a prototype's sizes and boot program, and returns its tree.
    fn read_prototype(&mut self, path: &Path, args: &Args) -> Result<Tree> {
        let (name, reader) = files::input(path)?;
        let prototype = Prototype::read(&name, reader)?;
        self.size = Some(Size::blocks(prototype.blocks.saturating_add(args.swap)));
        self.inodes = Some(prototype.inodes);
        if args.boot.is_none() {
            let context =
                || format!("{}: its boot program (/dev/null is none, --boot another)", show(path));
            self.boot = files::read_boot_program(&prototype.boot).with_context(context)?;
        }
        Ok(prototype.tree)
    }
}

fn read_layer(source: &Path, args: &Args) -> Result<Tree> {
    let mut tree = Tree::new();
    if source.is_dir() {
        tree.add_host("/", source.join("."), &args.fitting.host_options(&args.image))?;
    } else {
        let (name, reader) = files::input(source)?;
        tree = Tree::from_tar(reader).with_context(|| v6fs::escape(name))?;
    }
    args.new_files.apply(&mut tree);
    Ok(tree)
}

//! Reading what goes into the image.

use std::io::Read;
use std::os::unix::fs::FileTypeExt;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use clap::ArgMatches;
use v6fs::Size;
use v6fs::read::{ReadFs, Walk};
use v6fs::tree::{Excludes, Prototype, Tree, is_tar};

use crate::Args;
use crate::cli::operand::{InImage, is_no_image, only_match, open_with};
use crate::cli::owner::Ids;
use crate::cli::{files, say, show};

/// All the inputs, laid over one another.
#[derive(Default)]
pub struct Content {
    pub tree: Tree,
    /// Empty if there is none.
    pub boot: Vec<u8>,
    /// What a prototype asks for.
    pub size: Option<Size>,
    pub inodes: Option<u32>,
    /// What `--owner` stands for.
    pub ids: Ids,
}

struct Layer {
    /// On the command line.
    position: usize,
    tree: Tree,
    /// Whether it spells out its owners and modes, which the options then leave alone.
    has_owners: bool,
}

impl Content {
    /// `matches` gives the order of the layers on the command line.
    pub fn read(args: &Args, matches: &ArgMatches) -> Result<Self> {
        let mut content = Self::default();
        let excludes = args.excluding.read()?;
        let mut layers = Vec::new();
        for (position, source) in matches.indices_of("from").into_iter().flatten().zip(&args.from) {
            layers.push(Layer {
                position,
                tree: read_layer(source, &excludes, args)?,
                has_owners: false,
            });
        }
        if let Some(path) = &args.boot {
            content.boot = files::read_boot_program(path, &args.source_options(path))?;
        }
        if let Some(path) = &args.proto {
            let mut tree = content.read_prototype(path, args)?;
            tree.exclude(&excludes);
            layers.push(Layer {
                position: matches.index_of("proto").unwrap_or(0),
                tree,
                has_owners: true,
            });
        }
        layers.sort_by_key(|layer| layer.position);

        content.ids = args
            .new_files
            .ids(args.dialect(), || overlaid(layers.iter().map(|it| it.tree.clone())).accounts())?;
        for layer in layers.iter_mut().filter(|layer| !layer.has_owners) {
            args.new_files.apply(content.ids, &mut layer.tree);
        }
        content.tree = overlaid(layers.into_iter().map(|layer| layer.tree));
        content.tree.set_dialect(args.dialect());
        if args.text {
            content.tree.convert_text()?;
        }
        for path in &args.devtable {
            let (name, reader) = files::input(path)?;
            content.tree.apply_device_table(&name, reader)?;
        }
        args.fitting.fit(&mut content.tree, b"/", args.dialect())?;
        Ok(content)
    }

    /// Takes a prototype's sizes and boot program, and returns its tree.
    fn read_prototype(&mut self, path: &Path, args: &Args) -> Result<Tree> {
        let (name, reader) = files::input(path)?;
        let prototype = Prototype::read_for(args.dialect(), &name, reader)?;
        self.size = Some(Size::blocks(prototype.blocks.saturating_add(args.swap)));
        self.inodes = Some(prototype.inodes);
        if args.boot.is_none() {
            let context =
                || format!("{}: its boot program (/dev/null is none, --boot another)", show(path));
            self.boot =
                files::read_boot_program(&prototype.boot, &args.source_options(&prototype.boot))
                    .with_context(context)?;
        }
        Ok(prototype.tree)
    }
}

fn overlaid(mut layers: impl Iterator<Item = Tree>) -> Tree {
    let mut tree = layers.next().unwrap_or_default();
    layers.for_each(|layer| tree.overlay(layer));
    tree
}

fn read_layer(source: &Path, excludes: &Excludes, args: &Args) -> Result<Tree> {
    if source.is_dir() {
        let mut tree = Tree::new();
        let options = args.fitting.host_options(&args.image).excludes(excludes.clone());
        tree.add_host("/", source.join("."), &options)?;
        return Ok(tree);
    }
    if let Some(inside) = InImage::parse(source.as_os_str()) {
        return read_image(&inside, excludes, args);
    }
    let is_stored =
        source.metadata().is_ok_and(|it| it.is_file() || it.file_type().is_block_device());
    if is_stored && !is_tar(files::input(source)?.1) {
        match read_image(&InImage::or_whole(source.as_os_str()), excludes, args) {
            Err(error) if error.downcast_ref().is_some_and(is_no_image) => {}
            outcome => return outcome,
        }
    }
    let (name, mut reader) = files::input(source)?;
    // A pipe can be read only once, so its start has to tell what it holds.
    let mut start = Vec::new();
    reader.by_ref().take(1 << 16).read_to_end(&mut start).with_context(|| v6fs::escape(&name))?;
    let reader = start.as_slice().chain(reader);
    if !is_stored && !start.is_empty() && !is_tar(&start[..]) {
        let image = args
            .source_options(source)
            .open_any_stream(reader)
            .with_context(|| format!("{}: not a tar archive", v6fs::escape(name)))?;
        return read_files(
            &image.into_files(),
            &InImage::or_whole(source.as_os_str()),
            excludes,
            args,
        );
    }
    let mut tree =
        Tree::from_tar_for(args.dialect(), reader).with_context(|| v6fs::escape(name))?;
    tree.exclude(excludes);
    Ok(tree)
}

fn read_image(source: &InImage, excludes: &Excludes, args: &Args) -> Result<Tree> {
    let fs = open_with(&args.source_options(&source.image), &source.image)?;
    read_files(&fs, source, excludes, args)
}

fn read_files(
    fs: &Arc<dyn ReadFs>,
    source: &InImage,
    excludes: &Excludes,
    args: &Args,
) -> Result<Tree> {
    let top = only_match(&**fs, &[&source.path[..], b"/"].concat())?;
    let mut tree = Tree::new();
    let mut walk = Walk::shared(fs).following_links(args.fitting.dereference);
    let damage = tree.add_from_except("/", &mut walk, &top, excludes)?;
    damage.iter().for_each(say);
    ensure!(damage.is_empty(), "nothing was made; v6cp --salvage copies what can be read");
    let is_whole_disk = top.stat.number == fs.root();
    if is_whole_disk && args.boot.is_none() && args.proto.is_none() && has_boot_program(&**fs)? {
        let image = show(&source.image);
        say(format_args!(
            "warning: the boot block of {image} is left out; --boot {image} copies it"
        ));
    }
    if files::is_same_file(&source.image, &args.image) {
        tree.release_images()?;
    }
    Ok(tree)
}

/// A disk without a boot program may still have the first word of one.
fn has_boot_program(fs: &dyn ReadFs) -> Result<bool> {
    Ok(fs.boot_block()?[2..].iter().any(|&byte| byte != 0))
}

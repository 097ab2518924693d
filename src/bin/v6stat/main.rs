//! v6stat: show what is inside a V6 image.

mod block;
#[path = "../cli/mod.rs"]
mod cli;
mod file;
mod image;
mod index;
mod map;

use std::ffi::OsString;
use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Result, ensure};
use clap::{ArgGroup, Parser};
use cli::operand::{InImage, only_match};
use cli::options::Opening;
use cli::{Exits, show, usage};
use serde_json::Value;
use v6fs::inspect::Shape;
use v6fs::read::paths_of;
use v6fs::{BlockNo, InodeNo};

/// Show what is inside a Unix Sixth Edition image
#[derive(Parser)]
#[command(group = ArgGroup::new("view").args(["inode", "block", "map", "log", "index", "scan"]))]
struct Args {
    /// An image, or a file in it
    #[arg(
        value_name = "IMAGE[:PATH]",
        required_unless_present = "index",
        conflicts_with = "index"
    )]
    operand: Option<OsString>,
    /// Show this inode: its fields, its place and its block tree
    #[arg(long, value_name = "N")]
    inode: Option<u16>,
    /// Show who owns this block, and dump it
    #[arg(long, value_name = "N")]
    block: Option<u32>,
    /// Show each step from the inode to this byte of the file
    #[arg(long, value_name = "N", conflicts_with_all = ["block", "map", "log", "svg"])]
    byte: Option<u64>,
    /// Draw the disk by kind of block
    #[arg(long)]
    map: bool,
    /// Draw the map as SVG into this file, or - for stdout
    #[arg(long, value_name = "FILE", conflicts_with_all = ["inode", "block", "log", "index"])]
    svg: Option<PathBuf>,
    /// Mark in the map what this ddrescue mapfile says was not read
    #[arg(long, value_name = "FILE")]
    mapfile: Option<PathBuf>,
    /// Work out an index design: v6, v6-small, v5, pintos, bsd42, or BLOCK,POINTER,DIRECT,SINGLE,DOUBLE,TRIPLE
    #[arg(long, value_name = "SHAPE")]
    index: Option<Shape>,
    /// Show the records of a CS111 log
    #[arg(long)]
    log: bool,
    /// List every filesystem in the file, wherever it lies
    #[arg(long, conflicts_with_all = ["byte", "svg"])]
    scan: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    opening: Opening,
}

/// One thing to show, in both forms.
struct View {
    text: String,
    json: Value,
}

impl View {
    fn new(json: Value) -> Self {
        Self { text: String::new(), json }
    }

    /// Adds a line to the text.
    fn row(&mut self, label: &str, value: impl std::fmt::Display) {
        self.text += &format!("{label:<13} {value}\n");
    }
}

fn main() -> ExitCode {
    cli::main_with_hint(Exits::USUAL, right_command, |args, _| run(&args).map(|()| 0))
}

fn right_command(words: &[OsString]) -> Option<String> {
    let [image, path] = words else { return None };
    Some(format!("for a path in the image, write: v6stat {}", cli::operand::joined(image, path)?))
}

fn run(args: &Args) -> Result<()> {
    let view = match (&args.operand, args.index) {
        (Some(operand), _) => look(operand, args)?,
        (None, shape) => index::view(shape.unwrap_or(Shape::V6_LARGE), args.byte)?,
    };
    let mut out = cli::stdout();
    match args.json {
        true => cli::json::write_line(&mut out, &view.json)?,
        false => out.write_all(view.text.as_bytes())?,
    }
    Ok(out.flush()?)
}

fn look(operand: &OsString, args: &Args) -> Result<View> {
    let path = InImage::parse(operand).map(|inside| inside.path);
    let is_map = args.map || args.svg.is_some();
    if path.is_some()
        && (args.inode.is_some() || args.block.is_some() || args.log || args.scan || is_map)
    {
        return Err(usage(
            "--inode, --block, --map, --log and --scan take an image without a path",
        ));
    }
    if args.byte.is_some() && path.is_none() && args.inode.is_none() {
        return Err(usage("--byte needs IMAGE:PATH, --inode or --index"));
    }
    let image = InImage::or_whole(operand).image;
    if args.scan {
        return Ok(image::scan_view(&args.opening.options(&image).scan(&image)?, &show(&image)));
    }
    let mut fs = args.opening.read(&image)?;
    if let Some(path) = &args.mapfile {
        fs.set_mapfile(cli::files::read_mapfile(path)?);
    }
    if let Some(path) = path {
        let entry = only_match(&fs, &path)?;
        return file::view(
            &fs.inspect_inode(InodeNo::new(entry.stat.number.get().try_into()?))?,
            Some(&entry.path),
            args.byte,
        );
    }
    if let Some(number) = args.inode.map(InodeNo::new) {
        return file::view(
            &fs.inspect_inode(number)?,
            paths_of(&fs, &[number.into()])[0].as_deref(),
            args.byte,
        );
    }
    if let Some(svg) = &args.svg {
        ensure!(!cli::files::is_same_file(svg, &image), "{}: is the image itself", show(svg));
        let blocks = map::of(&fs)?;
        cli::files::write_output(svg, |out| Ok(map::write_svg(out, &blocks)?))?;
        return Ok(View { text: String::new(), ..map::view(&blocks) });
    }
    match args.block {
        Some(number) => block::view(&fs, BlockNo::new(number)),
        None if is_map => Ok(map::view(&map::of(&fs)?)),
        None if args.log => image::log_view(&fs, &show(&image)),
        None => image::view(&fs, &show(&image)),
    }
}

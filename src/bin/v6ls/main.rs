//! v6ls: list the files in V6 images.

#[path = "../cli/mod.rs"]
mod cli;
mod deleted;
mod format;

use std::cmp::Reverse;
use std::ffi::OsString;
use std::io::Write;
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::Result;
use clap::{ArgAction, ColorChoice, Parser};
use cli::operand::InImage;
use cli::options::{Opening, RARE};
use cli::{Exits, say};
use format::Style;
use v6fs::escape;
use v6fs::read::{self, Entries, Entry, Kind, ReadFs, Walk};
use v6fs::tree::Tree;

/// List the files in Unix Sixth Edition images
#[derive(Parser)]
#[command(disable_help_flag = true, args_override_self = true)]
struct Args {
    /// Images, or paths in them, in which * ? and [] match
    #[arg(required = true, value_name = "IMAGE[:PATH]")]
    operands: Vec<OsString>,
    /// Show mode, links, owner, size and time (UTC)
    #[arg(short)]
    long: bool,
    /// Like -l, with owners' names from the image's /etc/passwd and /etc/group
    #[arg(long, overrides_with = "numbers")]
    names: bool,
    /// Show owners as numbers, as happens anyway; it implies -l
    #[arg(short = 'n', help_heading = RARE)]
    numbers: bool,
    /// Colour names by their kind
    #[arg(long, value_name = "WHEN", num_args = 0..=1, require_equals = true, default_missing_value = "always", default_value = "never", hide_default_value = true)]
    color: ColorChoice,
    /// Show names that start with a dot
    #[arg(short, long)]
    all: bool,
    /// The same, but for . and ..
    #[arg(short = 'A', long)]
    almost_all: bool,
    /// Show inode numbers
    #[arg(short, long)]
    inode: bool,
    /// List subdirectories too
    #[arg(short = 'R', long)]
    recursive: bool,
    /// List directories themselves, and not what they hold
    #[arg(short, long)]
    directory: bool,
    /// Sort by time, newest first
    #[arg(short = 't', overrides_with = "by_size")]
    by_time: bool,
    /// Sort by size, largest first
    #[arg(short = 'S')]
    by_size: bool,
    /// Reverse the order
    #[arg(short, long)]
    reverse: bool,
    /// Show sizes in K and M
    #[arg(short, long)]
    human_readable: bool,
    /// One name a line
    #[arg(short = '1')]
    one_a_line: bool,
    /// Mark directories with / and programs with *
    #[arg(short = 'F', long)]
    classify: bool,
    /// Draw the whole tree
    #[arg(long, group = "form")]
    tree: bool,
    /// Print an array of objects, one for each file
    #[arg(long, group = "form")]
    json: bool,
    /// Print a manifest of the whole tree, with SHA-256 sums
    #[arg(long, group = "form")]
    mtree: bool,
    /// Put this in the manifest too
    #[arg(long, value_name = "WHAT", value_parser = ["boot"], requires = "mtree", help_heading = RARE)]
    also: Option<String>,
    /// Print the paths of removed files, in place of live ones
    #[arg(long, conflicts_with_all = ["tree", "mtree"])]
    deleted: bool,
    /// Print help
    #[arg(long, action = ArgAction::Help)]
    help: Option<bool>,
    #[command(flatten)]
    opening: Opening,
}

struct Lister<'a, W> {
    args: &'a Args,
    style: Style<'a>,
    out: W,
    /// Whether anything has been printed, so that the next thing needs a separator.
    has_begun: bool,
    has_failed: bool,
}

fn main() -> ExitCode {
    cli::main(Exits::USUAL, |args: Args, _| {
        run(&Args { long: args.long || args.numbers || args.names, ..args })
    })
}

fn run(args: &Args) -> Result<u8> {
    let operands: Vec<_> = args.operands.iter().map(|operand| InImage::or_whole(operand)).collect();
    if args.mtree && operands.len() > 1 {
        return Err(cli::usage("a manifest is of one image or directory"));
    }
    if args.deleted {
        return deleted::list(&operands, args);
    }
    let mut lister = Lister {
        args,
        style: Style::new(args),
        out: cli::stdout(),
        has_begun: false,
        has_failed: false,
    };
    let groups: Vec<_> = operands.chunk_by(|one, next| one.image == next.image).collect();
    for group in &groups {
        let prefix = if groups.len() > 1 { group[0].show(b"") } else { String::new() };
        match args.opening.open_files(&group[0].image) {
            Ok(fs) => lister.list_image(&fs, group, &prefix)?,
            Err(error) => {
                lister.report(&[error]);
                hint_at_path(&operands[0], &group[0]);
            }
        }
    }
    if args.json {
        writeln!(lister.out, "{}]", if lister.has_begun { "\n" } else { "[" })?;
    }
    lister.out.flush()?;
    Ok(lister.has_failed.into())
}

/// A word after an image that is no image itself may be meant as a path in the first.
fn hint_at_path(first: &InImage, failed: &InImage) {
    let meant = cli::operand::joined(first.image.as_os_str(), failed.image.as_os_str());
    let is_like_first =
        failed.image.extension().is_some_and(|it| first.image.extension() == Some(it));
    if let Some(meant) = meant.filter(|_| failed.image != first.image && !is_like_first) {
        say(format_args!("for a path in the image, write: v6ls {meant}"));
    }
}

impl<W: Write> Lister<'_, W> {
    fn report(&mut self, errors: &[v6fs::Error]) {
        errors.iter().for_each(say);
        self.has_failed |= !errors.is_empty();
    }

    fn sorted(&mut self, Entries { mut entries, errors, .. }: Entries) -> Vec<Entry> {
        self.report(&errors);
        let rank = |entry: &Entry| match entry.stat {
            it if self.args.by_time => Reverse(i128::from(it.mtime().seconds())),
            it if self.args.by_size => Reverse(it.size.into()),
            _ => Reverse(0),
        };
        entries
            .sort_unstable_by(|one, other| (rank(one), &one.path).cmp(&(rank(other), &other.path)));
        if self.args.reverse {
            entries.reverse();
        }
        entries
    }

    /// What a pattern matches. As with ls, a link to a directory stands for that, unless more than
    /// its name is to be shown.
    fn named(&mut self, fs: &dyn ReadFs, pattern: &[u8]) -> Vec<Entry> {
        let args = self.args;
        let mut entries = self.sorted(read::glob(fs, pattern));
        let shows_links = args.long || args.directory || args.classify || args.json;
        for link in entries.iter_mut().filter(|it| it.stat.kind == Kind::Symlink && !shows_links) {
            if let Some(target) = read::followed(fs, &link.path).ok().filter(|it| it.stat.is_dir())
            {
                link.stat = target.stat;
            }
        }
        entries
    }

    fn entries_of(&mut self, walk: &mut Walk<'_>, directory: &Entry) -> Vec<Entry> {
        let mut listing = walk.list(directory);
        let shows_hidden = self.args.all || self.args.almost_all || self.args.json;
        listing.entries.retain(|entry| shows_hidden || !entry.name().starts_with(b"."));
        self.sorted(listing)
    }

    /// `prefix` goes before paths, to tell images apart.
    fn list_image(
        &mut self,
        fs: &Arc<dyn ReadFs>,
        operands: &[InImage],
        prefix: &str,
    ) -> Result<()> {
        let args = self.args;
        self.style.turn_to(fs);
        let matches: Vec<_> =
            operands.iter().map(|operand| self.named(&**fs, &operand.path)).collect();
        if args.mtree {
            return self.write_manifest(fs, &matches[0]);
        }
        let is_opened = |entry: &&Entry| entry.stat.is_dir() && !args.directory;
        let mut named = Entries::default();
        named.entries.extend(matches.iter().flatten().filter(|entry| !is_opened(entry)).cloned());
        let named = self.sorted(named);
        self.write_entries(&named, &|entry| format!("{prefix}{}", escape(&entry.path)))?;

        let has_headings =
            args.recursive || !prefix.is_empty() || operands.len() > 1 || matches[0].len() > 1;
        for matches in &matches {
            let mut walk = Walk::shared(fs).with_dots(args.all && !args.json && !args.tree);
            for top in matches.iter().filter(is_opened) {
                match args.tree {
                    true => self.draw_tree(&mut walk, top, prefix)?,
                    false => self.list_directory(&mut walk, top, has_headings.then_some(prefix))?,
                }
            }
        }
        Ok(())
    }

    fn list_directory(
        &mut self,
        walk: &mut Walk<'_>,
        top: &Entry,
        heading: Option<&str>,
    ) -> Result<()> {
        let (args, mut waiting) = (self.args, vec![top.clone()]);
        while let Some(directory) = waiting.pop() {
            let entries = self.entries_of(walk, &directory);
            if let Some(prefix) = heading.filter(|_| !args.json) {
                let gap = if std::mem::replace(&mut self.has_begun, true) { "\n" } else { "" };
                writeln!(self.out, "{gap}{prefix}{}:", escape(&directory.path))?;
            }
            if args.long && !args.json {
                let blocks: u64 = entries
                    .iter()
                    .map(|entry| entry.stat.size.div_ceil(512))
                    .fold(0, u64::saturating_add);
                writeln!(self.out, "total {blocks}")?;
            }
            self.write_entries(&entries, &|entry| escape(entry.name()))?;
            let is_opened =
                |entry: &Entry| args.recursive && entry.stat.is_dir() && !entry.is_dots();
            waiting.extend(entries.into_iter().rev().filter(is_opened));
        }
        Ok(())
    }

    fn write_entries(&mut self, entries: &[Entry], name: &dyn Fn(&Entry) -> String) -> Result<()> {
        if !self.args.json {
            self.has_begun |= !entries.is_empty();
            return Ok(self.style.write_entries(&mut self.out, entries, name)?);
        }
        for entry in entries {
            let separator = if std::mem::replace(&mut self.has_begun, true) { ',' } else { '[' };
            let mut object = cli::json::file(Some(&entry.path), &entry.stat);
            cli::json::add_target(&mut object, self.style.target_of(entry).as_deref());
            cli::json::add(
                &mut object,
                "user",
                self.style.accounts.user_name(entry.stat.uid).map(escape),
            );
            cli::json::add(
                &mut object,
                "group",
                self.style.accounts.group_name(entry.stat.gid).map(escape),
            );
            write!(self.out, "{separator}\n{object}")?;
        }
        Ok(())
    }

    fn draw_tree(&mut self, walk: &mut Walk<'_>, top: &Entry, prefix: &str) -> Result<()> {
        writeln!(self.out, "{prefix}{}", escape(&top.path))?;
        let mut levels = vec![self.entries_of(walk, top).into_iter()];
        while let Some(level) = levels.last_mut() {
            let Some(entry) = level.next() else {
                levels.pop();
                continue;
            };
            for (depth, level) in (1..).zip(&levels) {
                let strokes = if depth == levels.len() {
                    ["├── ", "└── "]
                } else {
                    ["│   ", "    "]
                };
                self.out.write_all(strokes[usize::from(level.len() == 0)].as_bytes())?;
            }
            writeln!(self.out, "{}", self.style.tree_label(&entry))?;
            if entry.stat.is_dir() {
                levels.push(self.entries_of(walk, &entry).into_iter());
            }
        }
        Ok(())
    }

    fn write_manifest(&mut self, fs: &Arc<dyn ReadFs>, matches: &[Entry]) -> Result<()> {
        let (mut tree, mut walk) = (Tree::new(), Walk::shared(fs));
        for entry in matches {
            let place = match matches {
                [only] if only.stat.is_dir() => b"/",
                [only] => only.name(),
                _ => &entry.path[..],
            };
            let damage = tree.add_from(place, &mut walk, entry)?;
            self.report(&damage);
        }
        if self.args.also.is_some() {
            tree.set_boot_block(&fs.boot_block()?);
        }
        if !matches.is_empty() {
            tree.write_mtree(&mut self.out)?;
        }
        Ok(())
    }
}

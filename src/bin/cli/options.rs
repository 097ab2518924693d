//! Options that are spelled the same in every tool.

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, anyhow};
use clap::Args;
use v6fs::edit::Editor;
use v6fs::read::ReadFs;
use v6fs::tree::{Excludes, FitOptions, HostOptions, Tree};
use v6fs::{
    Accounts, Clock, Dialect, ErrorKind, Filesystem, OpenOptions, SectorOrder, Settings, Timestamp,
};

use super::advice::{explain, explain_misfits, explain_notice};
use super::offset::Offset;
use super::operand::open_with;
use super::owner::{Ids, NewOwner};
use super::{say, show, usage, warn_of};

/// The heading in `--help` under which the options go that few people need.
pub const RARE: &str = "Rare options";

/// How to open an image.
#[derive(Args, Clone)]
#[command(next_help_heading = RARE)]
pub struct Opening {
    /// The filesystem starts this many blocks into the file, or bytes, as in 256B
    #[arg(long, value_name = "BLOCKS", global = true, allow_hyphen_values = true)]
    pub offset: Option<Offset>,
    /// This partition of a 2.11BSD disklabel, from a to h, or of a PC's table, from 1 to 9
    #[arg(long, value_name = "LETTER", global = true, conflicts_with = "offset", value_parser = letter)]
    pub partition: Option<char>,
    /// The format: v6, v5, v7, 2.9bsd, 2.11bsd, ffs, or another that v6fs(5) lists
    #[arg(long, value_name = "NAME", global = true)]
    pub dialect: Option<Dialect>,
    /// How a floppy's sectors lie in the file: flat, lsx, dec, venix-pc or venix-rainbow
    #[arg(long, value_name = "ORDER", global = true)]
    sector_order: Option<SectorOrder>,
    /// Wait this long for a locked image [default: 60]
    #[arg(long, value_name = "SECONDS", env = "V6FS_LOCK_TIMEOUT", hide_env_values = true, global = true, value_parser = seconds)]
    lock_timeout: Option<Duration>,
    /// Keep the undo file of a change under way here, not beside the image
    #[arg(long, value_name = "DIR", env = "V6FS_UNDO_DIR", hide_env_values = true, global = true)]
    pub undo_dir: Option<PathBuf>,
}

impl Opening {
    /// For reading `image`, whose name the notices carry.
    pub fn options(&self, image: &Path) -> OpenOptions {
        let name = show(image);
        let mut options = OpenOptions::new();
        options
            .guess_superblock(true)
            .on_notice(move |notice| say(format_args!("{name}: {}", explain_notice(notice))));
        if let Some(letter) = self.partition {
            options.partition(letter);
        }
        // An offset that is given for a source wins over the partition of the target.
        if let Some(Offset(bytes)) = self.offset {
            options.byte_offset(bytes);
        }
        if let Some(dialect) = self.dialect {
            options.dialect(dialect);
        }
        if let Some(order) = self.sector_order {
            options.sector_order(order);
        }
        if let Some(timeout) = self.lock_timeout {
            options.lock_timeout(timeout);
        }
        if let Some(directory) = &self.undo_dir {
            options.undo_dir(directory);
        }
        options
    }

    /// Opens an image of which only the files are wanted.
    pub fn open_files(&self, image: &Path) -> v6fs::Result<Arc<dyn ReadFs>> {
        open_with(&self.options(image), image)
    }

    pub fn read(&self, image: &Path) -> v6fs::Result<Filesystem> {
        self.options(image).open(image)
    }

    /// For reading another image than the one that these options describe.
    pub fn for_source(&self, offset: Option<Offset>, image: &Path) -> OpenOptions {
        Self { offset, partition: None, dialect: None, sector_order: None, ..self.clone() }
            .options(image)
    }

    /// The same, at another offset if there is one.
    pub fn at_offset(&self, offset: Option<Offset>) -> Self {
        Self { offset: offset.or(self.offset), ..self.clone() }
    }
}

/// Whether an image failed to open for writing, and might yet be read.
pub fn is_write_denied(error: &v6fs::Error) -> bool {
    use std::io::ErrorKind::{PermissionDenied, ReadOnlyFilesystem};
    matches!(error.kind(), ErrorKind::Io(error) if matches!(error.kind(), PermissionDenied | ReadOnlyFilesystem))
}

/// How to write an image.
#[derive(Args)]
#[command(next_help_heading = RARE)]
pub struct Writing {
    /// Write TIME, in seconds or ISO 8601, for every time
    #[arg(long, value_name = "TIME", global = true, value_parser = timestamp, help_heading = None)]
    pub timestamp: Option<Timestamp>,
    /// Skip fsync: still atomic if the process dies, but not if the power does
    #[arg(long, global = true)]
    pub no_sync: bool,
}

impl Writing {
    pub fn options(&self, opening: &Opening, image: &Path) -> OpenOptions {
        let mut options = opening.options(image);
        options.write(image != Path::new(super::operand::STDIN)).sync(!self.no_sync);
        options
    }

    pub fn clock(&self) -> Result<Clock> {
        if let Some(time) = self.timestamp {
            return Ok(Clock::Fixed(time));
        }
        let Some(epoch) = std::env::var_os("SOURCE_DATE_EPOCH").filter(|it| !it.is_empty()) else {
            return Ok(Clock::System);
        };
        let time = epoch
            .to_string_lossy()
            .parse()
            .map_err(|error| usage(format!("SOURCE_DATE_EPOCH: {error}")))?;
        Ok(Clock::Capped(time))
    }
}

/// What new files are like.
#[derive(Args)]
#[command(next_help_heading = RARE)]
pub struct NewFiles {
    /// The owner of what comes in, by name or number [default: 0:0]
    #[arg(long, value_name = "USER:GROUP", global = true, help_heading = None)]
    owner: Option<NewOwner>,
    /// Clear these mode bits, in octal, on the way in
    #[arg(long, value_name = "MASK", global = true, value_parser = mask)]
    pub umask: Option<u16>,
    /// Store blocks of zeros as holes
    #[arg(long, global = true)]
    sparse: bool,
}

impl NewFiles {
    /// The ids that `--owner` gives. `accounts` is called only if that has a name.
    pub fn ids(&self, dialect: Dialect, accounts: impl FnOnce() -> Accounts) -> Result<Ids> {
        self.owner.as_ref().map_or(Ok(Ids::default()), |owner| owner.ids(dialect, accounts))
    }

    pub fn settings(&self, ids: Ids, writing: &Writing) -> Result<Settings> {
        Ok(Settings::default()
            .clock(writing.clock()?)
            .ids((ids.uid.unwrap_or(0), ids.gid.unwrap_or(0)))
            .umask(self.umask.unwrap_or(0))
            .sparse(self.sparse))
    }

    /// The settings, with names as the image has them now.
    pub fn settings_in(&self, fs: &Editor, writing: &Writing) -> Result<Settings> {
        self.settings(self.ids(fs.dialect(), || v6fs::read::accounts(fs))?, writing)
    }

    pub fn apply(&self, ids: Ids, tree: &mut Tree) {
        tree.set_wide_ids(ids.uid, ids.gid);
        if let Some(mask) = self.umask {
            tree.clear_mode_bits(mask);
        }
    }
}

/// What to leave out.
#[derive(Args, Default)]
pub struct Excluding {
    /// Leave out what this matches, as in rsync: *.o, /build, .git/
    #[arg(long, value_name = "PATTERN", allow_hyphen_values = true, help_heading = None)]
    exclude: Vec<OsString>,
    /// Leave out what the patterns in this file match
    #[arg(long, value_name = "FILE", help_heading = RARE)]
    exclude_from: Vec<PathBuf>,
}

impl Excluding {
    /// The patterns on the command line come before those in files.
    pub fn read(&self) -> Result<Excludes> {
        let mut excludes = Excludes::default();
        for pattern in &self.exclude {
            excludes.add(pattern.as_bytes()).map_err(usage)?;
        }
        for path in &self.exclude_from {
            let (name, reader) = super::files::input(path)?;
            excludes.read(&name, reader)?;
        }
        Ok(excludes)
    }
}

/// Ways past what a format cannot hold.
#[derive(Args)]
#[command(next_help_heading = RARE)]
pub struct Fitting {
    /// Follow symbolic links, on the host or in an image
    #[arg(short = 'L', long, global = true)]
    pub dereference: bool,
    /// Leave out what the format cannot hold, with a warning
    #[arg(long, global = true)]
    skip_unsupported: bool,
    /// Cut names to the longest that fit: 14 bytes, or 63 in 2.11BSD
    #[arg(long, global = true)]
    truncate_names: bool,
}

impl Fitting {
    /// For reading what is to go into `image`.
    pub fn host_options(&self, image: &Path) -> HostOptions {
        HostOptions::default().follow_symlinks(self.dereference).image(image)
    }

    /// `directory` is where in the image the tree is to go.
    pub fn fit(&self, tree: &mut Tree, directory: &[u8], dialect: Dialect) -> Result<()> {
        let options = FitOptions::default()
            .dialect(dialect)
            .skip_unsupported(self.skip_unsupported)
            .truncate_names(self.truncate_names);
        let mut warnings = tree.take_warnings();
        let outcome = tree.fit_into(directory, options, |warning| warnings.push(explain(&warning)));
        outcome.map_err(|error| anyhow!(explain_misfits(&error, dialect)))?;
        warn_of(warnings);
        Ok(())
    }
}

/// A way back from a change.
#[derive(Args)]
pub struct Undoing {
    /// Keep an undo file, with which `v6edit IMAGE undo FILE` restores the earlier bytes
    #[arg(short = 'z', long = "undo", value_name = "FILE", global = true, help_heading = RARE)]
    pub undo_file: Option<PathBuf>,
}

impl Undoing {
    pub fn commit(&self, fs: &mut Editor) -> v6fs::Result<()> {
        match &self.undo_file {
            Some(path) => fs.commit_with_undo(path),
            None => fs.commit(),
        }
    }
}

fn timestamp(text: &str) -> v6fs::Result<Timestamp> {
    let time = text.parse()?;
    if text.len() == "19750718".len()
        && !text.starts_with('@')
        && let Ok(date) = text.parse::<jiff::civil::Date>()
        && (1970..=2106).contains(&date.year())
    {
        say(format_args!(
            "warning: {text} is taken as seconds, which is {time}; for the date, write {date}"
        ));
    }
    Ok(time)
}

pub fn letter(text: &str) -> Result<char, &'static str> {
    text.parse()
        .ok()
        .filter(|it| matches!(it, 'a'..='h' | '1'..='9'))
        .ok_or("a partition is a letter from a to h, or a digit from 1 to 9")
}

fn seconds(text: &str) -> Result<Duration> {
    Ok(Duration::try_from_secs_f64(text.parse()?)?)
}

fn mask(text: &str) -> Result<u16, &'static str> {
    u16::from_str_radix(text, 8)
        .ok()
        .filter(|&mask| mask <= 0o7777)
        .ok_or("not an octal mask such as 022")
}

//! The commands and their arguments, the same on the command line and in a script.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

use anyhow::{Result, anyhow};
use clap::{Arg, ArgAction, ArgMatches, Args, FromArgMatches, Subcommand};
use v6fs::{FileType, ModeChange, Timestamp, escape};

use crate::cli::offset::Offset;
use crate::cli::options::Excluding;
use crate::cli::owner::NewOwner;
use crate::values::{self, NewSize, Stamp};

#[derive(Subcommand)]
pub enum Command {
    /// Make directories
    Mkdir {
        /// Make missing parents too, and accept a directory that exists
        #[arg(short, long)]
        parents: bool,
        /// Their mode
        #[arg(short, long)]
        mode: Option<ModeChange>,
        #[arg(required = true, value_name = "PATH")]
        paths: Vec<OsString>,
    },
    /// Remove files
    Rm {
        /// Remove directories and all under them
        #[arg(short, long, visible_short_alias = 'R')]
        recursive: bool,
        /// Accept a path that does not exist
        #[arg(short, long)]
        force: bool,
        #[arg(required_unless_present = "force", value_name = "PATH")]
        paths: Vec<OsString>,
    },
    /// Remove empty directories
    Rmdir {
        /// Remove the parents too
        #[arg(short, long)]
        parents: bool,
        #[arg(required = true, value_name = "PATH")]
        paths: Vec<OsString>,
    },
    /// Rename a file, or move files into a directory
    Mv {
        /// Leave a target that exists as it is
        #[arg(short, long)]
        no_clobber: bool,
        /// Replace a target that exists, as happens anyway
        #[arg(short, long, overrides_with = "no_clobber")]
        force: bool,
        #[arg(required = true, num_args = 2.., value_name = "PATH")]
        paths: Vec<OsString>,
    },
    /// Make a link, or links in a directory
    Ln {
        /// Make symbolic links, where the format has them
        #[arg(short, long)]
        symbolic: bool,
        /// Replace a target that exists
        #[arg(short, long)]
        force: bool,
        #[arg(required = true, num_args = 2.., value_name = "PATH")]
        paths: Vec<OsString>,
    },
    /// Make a device
    Mknod {
        /// Its mode
        #[arg(short, long)]
        mode: Option<ModeChange>,
        path: OsString,
        #[arg(value_name = "b|c", value_parser = values::device_kind)]
        kind: FileType,
        major: u8,
        minor: u8,
    },
    /// Change modes
    Chmod {
        /// Change all under a directory too
        #[arg(short = 'R', long)]
        recursive: bool,
        #[arg(allow_hyphen_values = true)]
        mode: ModeChange,
        #[arg(required = true, value_name = "PATH")]
        paths: Vec<OsString>,
    },
    /// Change owners
    Chown {
        /// Change all under a directory too
        #[arg(short = 'R', long)]
        recursive: bool,
        #[arg(value_name = "USER:GROUP")]
        new_owner: NewOwner,
        #[arg(required = true, value_name = "PATH")]
        paths: Vec<OsString>,
    },
    /// Change groups
    Chgrp {
        /// Change all under a directory too
        #[arg(short = 'R', long)]
        recursive: bool,
        #[arg(value_name = "GROUP", value_parser = NewOwner::of_group)]
        new_owner: NewOwner,
        #[arg(required = true, value_name = "PATH")]
        paths: Vec<OsString>,
    },
    /// Set times, or make empty files
    Touch {
        /// The time as [[CC]YY]MMDDhhmm[.ss], in UTC [default: now]
        #[arg(short = 't', group = "when")]
        stamp: Option<Stamp>,
        /// The time as a date: 19750718, 1975-07-18 13:17, or @SECONDS
        #[arg(short, long, value_parser = values::date, group = "when")]
        date: Option<Timestamp>,
        /// The time in seconds or ISO 8601
        #[arg(long, value_parser = values::time, group = "when")]
        time: Option<Timestamp>,
        /// Set only the access time
        #[arg(short)]
        access: bool,
        /// Set only the modification time
        #[arg(short)]
        modification: bool,
        /// Make no file
        #[arg(short = 'c', long)]
        no_create: bool,
        #[arg(required = true, value_name = "PATH")]
        paths: Vec<OsString>,
    },
    /// Grow or shrink files
    Truncate {
        /// Bytes, with K or M if you like; after + or - a change, after < or > a bound
        #[arg(short, long, allow_hyphen_values = true)]
        size: NewSize,
        /// Make no file
        #[arg(short = 'c', long)]
        no_create: bool,
        #[arg(required = true, value_name = "PATH")]
        paths: Vec<OsString>,
    },
    /// Copy host files in, as v6cp does
    Put(Put),
    /// Put a program in block 0: a host file, IMAGE:PATH, or IMAGE for its block 0
    Boot {
        /// The offset in the image that the program comes from
        #[arg(long, value_name = "BLOCKS", allow_hyphen_values = true)]
        source_offset: Option<Offset>,
        file: PathBuf,
    },
    /// Grow or shrink the filesystem
    Resize {
        /// A new number of inodes
        #[arg(short = 'N', long, value_name = "N")]
        inodes: Option<u32>,
        /// Grow even over what follows the filesystem
        #[arg(short, long)]
        force: bool,
        /// Blocks, 400K, 2M, a drive, min, min+200 or min+10%; or a change, such as +500 or -500
        #[arg(required_unless_present = "inodes", allow_negative_numbers = true)]
        size: Option<crate::values::DiskSize>,
    },
    /// Make files contiguous, pack directories, and zero all that is unused
    Compact,
    /// Restore the bytes that the image had before the change that -z recorded
    Undo { file: PathBuf },
}

#[derive(Args)]
pub struct Put {
    /// Copy directories and all under them
    #[arg(short, long, visible_short_alias = 'R')]
    pub recursive: bool,
    /// Keep owners, modes and times
    #[arg(short, long)]
    pub preserve: bool,
    /// Make LF of CRLF, and drop a byte-order mark, in files that are text
    #[arg(long)]
    pub text: bool,
    #[command(flatten)]
    pub excluding: Excluding,
    #[arg(required = true, value_name = "HOSTFILE")]
    pub sources: Vec<PathBuf>,
    pub path: OsString,
}

impl Command {
    /// The operands that are paths in the image.
    pub fn paths_mut(&mut self) -> &mut [OsString] {
        match self {
            // The target of a symbolic link is only text.
            Self::Ln { symbolic: true, paths, .. } => {
                paths.last_mut().map_or(&mut [], std::slice::from_mut)
            }
            Self::Mkdir { paths, .. }
            | Self::Rm { paths, .. }
            | Self::Rmdir { paths, .. }
            | Self::Mv { paths, .. }
            | Self::Ln { paths, .. }
            | Self::Chmod { paths, .. }
            | Self::Chown { paths, .. }
            | Self::Chgrp { paths, .. }
            | Self::Touch { paths, .. }
            | Self::Truncate { paths, .. } => paths,
            Self::Mknod { path, .. } | Self::Put(Put { path, .. }) => std::slice::from_mut(path),
            Self::Boot { .. } | Self::Resize { .. } | Self::Compact | Self::Undo { .. } => &mut [],
        }
    }
}

/// Parses the lines of a script. Building one takes much longer than using it.
pub struct ScriptParser(clap::Command);

impl ScriptParser {
    pub fn new() -> Self {
        let verbose = Arg::new("verbose").short('v').long("verbose").action(ArgAction::SetTrue);
        let command = clap::Command::new("v6edit").no_binary_name(true).subcommand_required(true);
        let command = command.arg(verbose.global(true));
        Self(
            Command::augment_subcommands(command)
                .disable_help_flag(true)
                .disable_help_subcommand(true),
        )
    }

    /// Returns the command, and whether it has `-v`.
    pub fn parse(&mut self, words: Vec<Vec<u8>>) -> Result<(Command, bool)> {
        let matches = self.0.try_get_matches_from_mut(words.into_iter().map(OsString::from_vec));
        let parsed = |it: ArgMatches| Ok((Command::from_arg_matches(&it)?, it.get_flag("verbose")));
        matches.and_then(parsed).map_err(|error| {
            let text = error.to_string();
            let cause = text.split("\n\n").next().unwrap_or_default().trim_start_matches("error: ");
            anyhow!(escape(cause.split_whitespace().collect::<Vec<_>>().join(" ")))
        })
    }
}

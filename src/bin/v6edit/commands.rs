//! The commands and their arguments, the same on the command line and in a script.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

use anyhow::{Result, anyhow};
use clap::{FromArgMatches, Subcommand};
use v6fs::{FileType, ModeChange, Size, Timestamp, escape};

use crate::values::{self, NewOwner, NewSize};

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
    /// Make a hard link, or links in a directory
    Ln {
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
        #[arg(value_name = "UID:GID")]
        new_owner: NewOwner,
        #[arg(required = true, value_name = "PATH")]
        paths: Vec<OsString>,
    },
    /// Set times, or make empty files
    Touch {
        /// Seconds, ISO 8601 or CCYYMMDDhhmm[.ss], in UTC [default: now]
        #[arg(short, long, visible_short_alias = 'd', value_parser = values::time)]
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
    /// Copy a host file in, as v6cp does
    Put {
        /// Copy a directory and all under it
        #[arg(short, long)]
        recursive: bool,
        /// Keep owners, modes and times
        #[arg(short, long)]
        preserve: bool,
        #[arg(value_name = "HOSTFILE")]
        source: PathBuf,
        path: OsString,
    },
    /// Put a host file in block 0
    Boot { file: PathBuf },
    /// Grow or shrink the filesystem
    Resize {
        /// A new number of inodes
        #[arg(short = 'N', long, value_name = "N")]
        inodes: Option<u32>,
        /// Grow even over what follows the filesystem
        #[arg(short, long)]
        force: bool,
        /// Blocks, 400K, 2M, a drive, or min
        #[arg(required_unless_present = "inodes")]
        size: Option<Size>,
    },
    /// Make files contiguous, pack directories, and zero all that is unused
    Compact,
    /// Restore the bytes that the image had before the change that -z recorded
    Undo { file: PathBuf },
}

/// Parses the lines of a script. Building one takes much longer than using it.
pub struct ScriptParser(clap::Command);

impl ScriptParser {
    pub fn new() -> Self {
        let command = clap::Command::new("v6edit").no_binary_name(true).subcommand_required(true);
        Self(
            Command::augment_subcommands(command)
                .disable_help_flag(true)
                .disable_help_subcommand(true),
        )
    }

    pub fn parse(&mut self, words: Vec<Vec<u8>>) -> Result<Command> {
        let matches = self.0.try_get_matches_from_mut(words.into_iter().map(OsString::from_vec));
        matches.and_then(|matches| Command::from_arg_matches(&matches)).map_err(|error| {
            let text = error.to_string();
            let cause = text.split("\n\n").next().unwrap_or_default().trim_start_matches("error: ");
            anyhow!(escape(cause.split_whitespace().collect::<Vec<_>>().join(" ")))
        })
    }
}

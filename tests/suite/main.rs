//! The tests that use v6fs from outside, as one program so that it links once.
//!
//! Those that need the real disks, SIMH, FUSE or another program are ignored unless asked for;
//! docs/testing.md says how.

mod support;

mod access;
mod auto_traits;
mod bad_records;
mod boot;
mod containers;
mod copy;
mod crash;
mod deleting;
mod dialects;
mod diff;
mod disorder;
mod edit;
mod errors;
mod extracting;
mod family;
mod fat;
mod ffs;
mod finding;
mod habits;
mod host_io;
mod hostile;
mod hosts;
mod inputs;
mod installing;
mod kin;
mod library;
mod list;
mod manual;
mod mkfs;
mod model;
#[cfg(all(feature = "mount", target_os = "linux"))]
mod mount;
mod old_inputs;
mod packs;
mod parity;
mod patterns;
mod pinned;
mod real_disks;
mod recognising;
mod repair;
mod simh;
mod slips;
mod stat;
mod structure;
mod sync;
mod tapes;
mod undo_format_1;
mod wrappings;

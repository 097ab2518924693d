//! The auto traits that public types have had in a release. Programs rely on them, and one new
//! private field can take them away in silence. These tests fail by not compiling.

use std::panic::{RefUnwindSafe, UnwindSafe, catch_unwind};

use v6fs::*;

macro_rules! assert_traits {
    ([$($bounds:tt)+] for $($kind:ty),+ $(,)?) => {{
        fn has_them<T: $($bounds)+>() {}
        $(has_them::<$kind>();)+
    }};
}

#[test]
fn public_types_keep_their_auto_traits() {
    assert_traits!([Send + Sync + Unpin + UnwindSafe + RefUnwindSafe] for
        Accounts, Advice, BlockNo, Caution, Clock, Device, Dialect, DirEntry, FileType, Found,
        InodeNo, Interleave, Layout, Mapfile, Metadata, ModeChange, Notice, Owner, ResizeOptions,
        Script, SectorOrder, Settings, Size, Timestamp, WholeFile, check::CheckOptions, check::Code,
        check::Confidence, check::Counts, check::Problem, check::Reads, check::Rebuild,
        check::Report, family::Address, family::Group, family::InodeIndex, family::Overview,
        family::UnitUse, inspect::BlockUse, inspect::Container, inspect::InodeDetails, inspect::Log,
        inspect::LogEvent, inspect::LogRecord, inspect::Pointer, inspect::RemovedFile,
        inspect::Route, inspect::Shape, inspect::Summary, inspect::Trail, read::Budget, read::Entry,
        read::FileNo, read::Kind, read::Stat, tree::Aspect, tree::Difference, tree::Excludes,
        tree::FitOptions, tree::HostOptions, tree::Prototype, tree::Tree
    );
    assert_traits!([Send + Sync + Unpin] for
        Builder, Error, ErrorKind, File, FileReader, Filesystem, Listing, OpenOptions, Walker,
        family::Descendant, family::Image, read::Entries, read::Extents, read::Walk,
        tree::CopyOptions, tree::Sources, tree::TreeEntry
    );
    assert_traits!([Unpin] for
        check::Policy
    );
}

#[test]
#[cfg(all(feature = "mount", target_os = "linux"))]
fn the_types_of_a_mount_keep_theirs() {
    assert_traits!([Send + Sync + Unpin + UnwindSafe + RefUnwindSafe] for
        mount::MountOptions, mount::Stopper
    );
    assert_traits!([Send + Unpin] for
        mount::Mount
    );
}

#[test]
fn a_tree_can_be_used_under_catch_unwind() {
    let tree = tree::Tree::new();
    assert_eq!(catch_unwind(|| tree.iter().count()).ok(), Some(1));
}

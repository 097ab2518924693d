//! Chainable setters for the option structs of this layer and those before it.
//!
//! The structs are non-exhaustive, so other crates cannot write them as literals.

use std::path::PathBuf;

use super::ResizeOptions;
use crate::base::Clock;
use crate::check::CheckOptions;
use crate::engine::Settings;
use crate::format::{Dialect, Owner};
use crate::salvage::Rebuild;
use crate::tree::{CopyOptions, Excludes, FitOptions, HostOptions};

/// Gives each field a method of the same name. After `=>` comes what to store, if that is not
/// just the argument.
macro_rules! setters {
    (@stored $field:ident) => { $field };
    (@stored $field:ident $stored:expr) => { $stored };
    (impl$(<$life:lifetime>)? for $options:ty { $($field:ident: $type:ty $(=> $stored:expr)?,)+ }) => {
        impl$(<$life>)? $options {
            $(
                #[doc = concat!("The same, with the field `", stringify!($field), "` set.")]
                #[must_use]
                pub fn $field(mut self, $field: $type) -> Self {
                    self.$field = setters!(@stored $field $($stored)?);
                    self
                }
            )+
        }
    };
}

setters!(impl for Settings {
    clock: Clock,
    owner: Owner,
    ids: (u16, u16) => Some(ids),
    umask: u16,
    sparse: bool,
});

setters!(impl for CheckOptions {
    times: bool,
});

setters!(impl for Rebuild {
    blocks: u32 => Some(blocks),
    inodes: u32 => Some(inodes),
});

setters!(impl for FitOptions {
    skip_unsupported: bool,
    truncate_names: bool,
    dialect: Dialect,
});

setters!(impl for HostOptions {
    follow_symlinks: bool,
    keep_owners: bool,
    excludes: Excludes,
    image: impl Into<PathBuf> => Some(image.into()),
});

setters!(impl<'a> for CopyOptions<'a> {
    no_clobber: bool,
    skip_identical: bool,
    only_newer: bool,
    parts_links: bool,
    protected: impl IntoIterator<Item: Into<PathBuf>>
        => protected.into_iter().map(Into::into).collect(),
    on_copied: &'a (dyn Fn(&[u8], u64) + Sync) => Some(on_copied),
});

setters!(impl for ResizeOptions {
    inodes: u32 => Some(inodes),
    force: bool,
});

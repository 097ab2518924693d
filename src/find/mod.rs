//! Which filesystem lies where in a container, and how it is to be seen.

mod cards;
mod clues;
mod container;
pub(crate) mod epfl;
mod foreign;
pub(crate) mod label;
mod later;
mod locate;
pub(crate) mod neighbours;
pub(crate) mod ports;
mod probe;
mod search;
mod twins;
mod unpack;
pub(crate) mod venix;
mod wrapping;

pub(crate) use container::Container;
pub(crate) use later::{Later, LaterFs};
pub(crate) use locate::{Hints, Location};
pub use search::Found;
pub(crate) use search::search;

pub(crate) use unpack::unpacked;

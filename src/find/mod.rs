//! Which filesystem lies where in a container, and how it is to be seen.

mod container;
pub(crate) mod epfl;
mod foreign;
pub(crate) mod later;
mod locate;
pub(crate) mod neighbours;
mod probe;
mod search;
mod search_later;
mod twins;
mod wrapping;

pub(crate) use container::{Container, unpacked};
pub(crate) use locate::{Location, Site};
pub(crate) use probe::names_itself;
pub use search::Found;
pub(crate) use search::search;

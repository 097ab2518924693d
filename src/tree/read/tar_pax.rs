//! The records of a pax header, which say what a tar header has no room for.

use super::mtree::seconds;
use crate::base::Result;

/// The records of a pax header, in order.
pub(super) type Pax = Vec<(Vec<u8>, Vec<u8>)>;

/// A later record overrides an earlier one.
pub(super) fn pax_value<'a>(pax: &'a Pax, key: &str) -> Option<&'a [u8]> {
    pax.iter().rfind(|(name, _)| name == key.as_bytes()).map(|(_, value)| &value[..])
}

pub(super) fn pax_time(pax: &Pax, key: &str) -> Result<Option<i64>> {
    pax_value(pax, key).map(|value| seconds(value, key)).transpose()
}

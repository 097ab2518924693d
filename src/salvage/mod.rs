//! V6's forensics: what its redundancy still tells when its structures are lost.

pub(crate) mod carve;
pub(crate) mod content;
pub(crate) mod disorder;
pub(crate) mod geometry;
pub(crate) mod rescue;
pub(crate) mod restore;
mod survey;

pub(crate) use disorder::{is_in_order_at_a_glance, require_order, require_order_of_bare};
pub use rescue::Rebuild;
pub(crate) use restore::unclaimed_in_order;

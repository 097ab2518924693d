//! The records of a pax header, which say what a tar header has no room for.

use crate::base::{Result, invalid};
use crate::text::seconds;

/// The records of a pax header, in order.
pub(crate) type Pax = Vec<(Vec<u8>, Vec<u8>)>;

/// Each record is `LENGTH KEY=VALUE` and a newline. Only the length tells where it ends, as the
/// value may hold any bytes.
pub(crate) fn parse_pax(mut data: &[u8]) -> Result<Pax> {
    let mut pax = Pax::new();
    while data.iter().any(|&byte| byte != 0) {
        let (key, value, rest) = first_record(data)
            .ok_or_else(|| invalid("a pax header has a record that cannot be read"))?;
        pax.push((key.into(), value.into()));
        data = rest;
    }
    Ok(pax)
}

/// Its key, its value, and what follows it.
fn first_record(data: &[u8]) -> Option<(&[u8], &[u8], &[u8])> {
    let space = data.iter().position(|&byte| byte == b' ')?;
    let len = std::str::from_utf8(&data[..space]).ok()?.parse().ok()?;
    let (record, rest) = data.split_at_checked(len)?;
    let text = record.get(space + 1..)?.strip_suffix(b"\n")?;
    let equals = text.iter().position(|&byte| byte == b'=')?;
    Some((&text[..equals], &text[equals + 1..], rest))
}

/// A later record overrides an earlier one.
pub(crate) fn pax_value<'a>(pax: &'a Pax, key: &str) -> Option<&'a [u8]> {
    pax.iter().rfind(|(name, _)| name == key.as_bytes()).map(|(_, value)| &value[..])
}

pub(crate) fn pax_time(pax: &Pax, key: &str) -> Result<Option<i64>> {
    pax_value(pax, key).map(|value| seconds(value, key)).transpose()
}

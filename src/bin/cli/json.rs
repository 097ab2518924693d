//! JSON that several tools print. Keys are part of the compatibility promise.

use std::io::{self, Write};

use serde_json::{Value, json};
use v6fs::escape;
use v6fs::read::Stat;

pub fn write_line(out: &mut impl Write, value: &Value) -> io::Result<()> {
    writeln!(out, "{value}")
}

/// Adds a key to an object, if there is a value for it.
pub fn add(object: &mut Value, key: &str, value: Option<impl Into<Value>>) {
    if let Some(value) = value {
        object[key] = value.into();
    }
}

pub fn file(path: Option<&[u8]>, stat: &Stat) -> Value {
    let mut object = json!({
        "path": path.map(escape),
        "inode": stat.number.get(),
        "type": stat.kind.to_string(),
        "mode": format!("{:04o}", stat.mode),
        "links": stat.links,
        "uid": stat.uid,
        "gid": stat.gid,
        "size": stat.size,
        "atime": stat.atime().seconds(),
        "mtime": stat.mtime().seconds(),
    });
    add(&mut object, "major", stat.device.map(|(major, _)| major));
    add(&mut object, "minor", stat.device.map(|(_, minor)| minor));
    object
}

/// Adds the target of a symbolic link.
pub fn add_target(object: &mut Value, target: Option<&[u8]>) {
    add(object, "target", target.map(escape));
}

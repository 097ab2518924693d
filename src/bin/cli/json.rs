//! JSON that several tools print. Keys are part of the compatibility promise.

use std::io::{self, Write};

use serde_json::{Value, json};
use v6fs::{Metadata, escape};

pub fn write_line(out: &mut impl Write, value: &Value) -> io::Result<()> {
    writeln!(out, "{value}")
}

/// Adds a key to an object, if there is a value for it.
pub fn add(object: &mut Value, key: &str, value: Option<impl Into<Value>>) {
    if let Some(value) = value {
        object[key] = value.into();
    }
}

pub fn file(path: Option<&[u8]>, metadata: &Metadata) -> Value {
    let mut object = json!({
        "path": path.map(escape),
        "inode": metadata.inode().get(),
        "type": metadata.file_type().to_string(),
        "mode": format!("{:04o}", metadata.mode()),
        "links": metadata.links(),
        "uid": metadata.owner().uid,
        "gid": metadata.owner().gid,
        "size": metadata.size(),
        "atime": metadata.accessed().seconds(),
        "mtime": metadata.modified().seconds(),
    });
    add(&mut object, "major", metadata.device().map(|device| device.major));
    add(&mut object, "minor", metadata.device().map(|device| device.minor));
    object
}

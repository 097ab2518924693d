//! Removed files as the sources of a copy.

use std::ffi::OsString;

use anyhow::Result;
use v6fs::tree::Sources;

use crate::cli::operand::InImage;
use crate::cli::plural::counted;
use crate::cli::{is_quiet, say, show, usage};
use crate::sources::Gathered;
use crate::{Args, Target};

/// Each file is named after its first block, as `#1234`.
pub fn gather(operands: &[OsString], target: &Target<'_>, args: &Args) -> Result<Gathered> {
    let source = match operands {
        [only] => InImage::parse(only).filter(|it| matches!(&it.path[..], b"/" | b"/.")),
        _ => None,
    };
    let Some(InImage { image, .. }) = source.filter(|_| args.recursive) else {
        return Err(usage("free blocks belong to no directory, so give -r --deleted IMAGE:/ DIR"));
    };
    if !matches!(target, Target::Host(_) | Target::Tar(_)) {
        return Err(usage(
            "--deleted copies to the host, as writing an image would overwrite what is left",
        ));
    }
    let files = args.opening.at_offset(args.source_offset).read(&image)?.removed_files()?;
    let mut sources = Sources::new(1);
    sources.makes_target = args.mkpath;
    let folder = sources.place(b"/.", true);
    sources.tree.add_dir(&folder)?;
    for file in &files {
        let name = format!("#{}", file.first_block);
        sources.tree.add_file([&folder, &b"/"[..], name.as_bytes()].concat(), &file.bytes[..])?;
        if file.overwritten_blocks > 0 {
            let lost = counted(file.overwritten_blocks, "block");
            say(format_args!(
                "warning: {name}: the free chain has overwritten {lost}; zeros stand in"
            ));
        }
    }
    if !is_quiet() {
        say(format_args!(
            "{}: found {} in the free blocks",
            show(&image),
            counted(files.len(), "file")
        ));
    }
    Ok(Gathered {
        sources,
        count: 1,
        images: vec![image],
        first_image: None,
        has_failures: false,
        has_damage: false,
    })
}

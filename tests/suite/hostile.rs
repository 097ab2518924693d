//! Input that is built to be slow or endless. Each tool must end by itself, within 512 MiB.

use crate::support::Sandbox;
use crate::support::hostile::{COMMANDS, IMAGES, LIMITS, Shape, assert_commands_work, assert_runs};
use crate::support::raw::Raw;

fn assert_all_tools_end(name: &str) {
    let sandbox = Sandbox::new();
    let build: Shape = IMAGES.iter().find(|it| it.0 == name).unwrap().1;
    sandbox.write("a.dsk", build().0);
    sandbox.ok("mkv6fs b.dsk 65535 -N 65520");
    for (command, _) in COMMANDS {
        if assert_runs(&sandbox, command) == 1 && command.starts_with("v6fsck -y") {
            sandbox.ok("v6fsck -n a.dsk");
        }
    }
}

#[test]
fn each_command_does_its_job_on_a_sound_disk() {
    assert_commands_work();
}

#[test]
fn every_pointer_names_one_indirect_block() {
    assert_all_tools_end("one indirect block");
}

#[test]
fn thousands_of_huge_directories_share_their_blocks() {
    assert_all_tools_end("shared directories");
}

#[test]
fn directories_nest_30000_deep() {
    assert_all_tools_end("deep nesting");
}

#[test]
fn directories_form_a_lattice() {
    assert_all_tools_end("lattice");
}

#[test]
fn thousands_of_huge_files_are_all_holes() {
    assert_all_tools_end("all holes");
}

#[test]
fn endless_input_and_gzip_bombs_are_refused() {
    use std::io::Write;
    let sandbox = Sandbox::new();
    let pack = |bytes: &[u8]| {
        let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        packer.write_all(bytes).and_then(|()| packer.finish()).unwrap()
    };
    let zeros = pack(&vec![0; 1 << 24]).repeat(200);
    let mut header = tar::Header::new_gnu();
    header.set_entry_type(tar::EntryType::GNULongName);
    header.set_size(1 << 31);
    header.set_cksum();
    sandbox.write("bomb.gz", &zeros);
    sandbox.write("name.tgz", [pack(header.as_bytes()), zeros].concat());
    let commands = [
        "v6ls bomb.gz",
        "v6ls /dev/zero",
        "mkv6fs b.dsk --from bomb.gz",
        "mkv6fs b.dsk --from name.tgz",
        "mkv6fs b.dsk --from - < /dev/zero",
        "v6cp - a.dsk:/f < /dev/zero",
        "v6cp /dev/zero a.dsk:/f",
        "v6edit a.dsk -f <(yes '#')",
        "mkv6fs b.dsk -D <(yes '#')",
        "mkv6fs b.dsk --proto <(yes :)",
        "v6diff a.dsk <(yes '#') || exit $(($? - 1))",
        "v6diff a.dsk - < /dev/zero || exit $(($? - 1))",
        "mkv6fs b.dsk -D <(seq -f '/%g/d c 644 0 0 1 0 0 0 1 ' 400000)",
    ];
    sandbox.ok("mkv6fs a.dsk");
    for command in commands {
        sandbox.refuses(1, "a.dsk", &format!("{LIMITS}; {command}"), &["limit"]);
    }
    assert!(!sandbox.path("b.dsk").exists() && Raw(sandbox.read("a.dsk")).paths().is_empty());
}

//! Files that we know and do not read are named, and what a search leaves out is said.

use crate::support::raw::Raw;
use crate::support::{Sandbox, noise};

fn with_disk() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("t/d/big", noise(1, 3_000_000));
    sandbox.ok("mkv6fs a.dsk 8000 --from t");
    sandbox
}

#[track_caller]
fn assert_named(sandbox: &Sandbox, name: &str) {
    for (code, command) in [(1, "v6ls file"), (8, "v6fsck -y --rebuild-superblock file")] {
        sandbox.refuses(code, "file", command, &[name]);
        assert!(!sandbox.run(command).err.contains("--"), "{name} comes with advice");
    }
}

#[track_caller]
fn assert_never_opened(sandbox: &Sandbox, name: &str) {
    assert_named(sandbox, name);
    for (code, command) in [
        (1, "v6stat --scan file"),
        (1, "v6ls --offset 5 file"),
        (8, "v6fsck -y --offset 5 file"),
        (1, "mkv6fs -f --offset 9000 file 100"),
        (8, "v6fsck -o out a.dsk --mirror file"),
    ] {
        sandbox.refuses(code, "file", command, &[name]);
    }
}

fn with(parts: &[(usize, &[u8])]) -> Vec<u8> {
    let mut raw = Raw(vec![0; 256_256]);
    parts.iter().for_each(|(at, bytes)| raw.put(*at, bytes));
    raw.0
}

#[test]
fn a_mark_is_no_header_to_skip_but_may_start_a_boot_program() {
    let sandbox = with_disk();
    let disk = sandbox.read("a.dsk");
    let marks: [(&[u8], &str); 4] = [
        (b"conectix", "VHD"),
        (b"IMD 1.18", "ImageDisk"),
        (b"\x1f\x9d\x90", "compress"),
        (b"PK\x03\x04", "zip"),
    ];
    for (mark, name) in marks {
        sandbox.write("file", [&with(&[(0, mark)])[..2560], &disk].concat());
        assert_never_opened(&sandbox, name);
        sandbox.write("file", [mark, &disk[mark.len()..]].concat());
        sandbox.ok("v6diff file t; v6stat --scan file; mkv6fs -f --offset 9000 file 100");
    }
}

#[test]
#[ignore = "needs qemu-img"]
fn the_images_of_virtual_machines_are_named_and_a_fixed_vhd_is_read() {
    let sandbox = with_disk();
    for (format, name) in [
        ("vhdx", "VHDX"),
        ("qcow2", "qcow2"),
        ("qed", "QED"),
        ("vmdk", "VMDK"),
        ("vdi", "VDI"),
        ("parallels", "Parallels"),
    ] {
        sandbox.ok(&format!("rm -f file; qemu-img convert -f raw -O {format} a.dsk file"));
        assert_never_opened(&sandbox, name);
    }
    sandbox.ok("qemu-img convert -f raw -O vpc -o subformat=fixed a.dsk fixed; v6diff fixed t
                v6edit fixed mkdir /x; qemu-img convert -f vpc -O raw fixed back; v6ls back:/x");
}

#[test]
#[ignore = "needs dsktrans"]
fn the_files_of_floppy_archivers_are_named() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkv6fs a.dsk 720");
    for (format, name) in [("tele", "Teledisk"), ("copyqm", "CopyQM"), ("edsk", "CPCEMU")] {
        sandbox.ok(&format!("dsktrans -itype raw -format ibm360 -otype {format} a.dsk file"));
        assert_never_opened(&sandbox, name);
    }
}

#[test]
fn other_filesystems_are_named_by_their_marks() {
    let sandbox = Sandbox::new();
    let v1_root = [0x0f, 0xc0, 7, 0, 70, 0, 34, 0];
    for (name, bytes) in [
        ("UFS2", with(&[(66_908, &[0x19, 1, 0x54, 0x19])])),
        ("System V", with(&[(1016, &[0x20, 0x7e, 0x18, 0xfd])])),
        ("RT-11", with(&[(1008, b"DECRT11A    ")])),
        ("RT-11", with(&[(40 * 128 + 112, b"DECRT11A    ")])),
        ("V1", with(&[(0, &[128]), (130, &[64]), (2304, &v1_root)])),
    ] {
        sandbox.write("file", bytes);
        assert_named(&sandbox, name);
    }
}

#[test]
#[ignore = "needs makefs"]
fn ufs2_is_named() {
    let sandbox = with_disk();
    sandbox.ok("makefs -t ffs -o version=2 -s 8m file t");
    assert_named(&sandbox, "UFS2");
}

#[test]
fn a_scan_says_where_it_stopped() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkv6fs card 100; mkv6fs b.dsk 200");
    assert_eq!(sandbox.exits(0, "v6stat --scan card").err, "");
    sandbox.ok("dd if=b.dsk of=card bs=1M seek=3072");
    sandbox.exits(0, "v6stat --scan card").says(&["100 blocks", "only the first 2 GiB"]);
    sandbox.ok("v6diff card b.dsk; v6fsck -n --offset 6291456 card");
}

#[test]
fn a_scan_says_that_it_has_stopped_at_its_limit() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkv6fs a.dsk 20");
    let disk = sandbox.read("a.dsk");
    sandbox.write("few", disk.repeat(255));
    assert_eq!(sandbox.exits(0, "v6stat --scan few").err, "");
    sandbox.write("many", disk.repeat(300));
    sandbox.exits(0, "v6stat --scan many").says(&["stopped at its limit"]);
    sandbox.ok("v6fsck -n --offset $((299 * 20)) many");
}

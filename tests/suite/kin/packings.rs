//! Wrappings, judged by the tools that make them.

use super::assert_survives_damage;
use crate::support::{Sandbox, noise};

fn with_disk() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("t/d/big", noise(1, 200_000));
    sandbox.ok("mkv6fs a.dsk 720 --from t");
    sandbox
}

#[test]
#[ignore = "needs xz, zstd, bzip2 and zip"]
fn each_compression_opens_alone_nested_in_pieces_and_from_a_pipe() {
    let sandbox = with_disk();
    for pack in [
        "xz < a.dsk",
        "xz -T2 --block-size=30000 < a.dsk",
        "xz --check=sha256 < a.dsk",
        "xz --delta --lzma2 < a.dsk",
        "zstd < a.dsk",
        "bzip2 < a.dsk",
        "printf '\\37\\241'; gzip < a.dsk | tail -c +11",
        "bzip2 < a.dsk; head -c 99 /dev/zero",
        "zstd < a.dsk; printf '\\32\\32'",
        "zstd < a.dsk | gzip | bzip2 | xz",
        "head -c 9999 a.dsk | xz; tail -c +10000 a.dsk | xz",
        "head -c 9999 a.dsk | zstd; tail -c +10000 a.dsk | zstd",
        "xz -k a.dsk; seq 9000 > README; zip -q z.zip README a.dsk.xz; gzip < z.zip",
    ] {
        sandbox.ok(&format!(
            "({pack}) > file; v6diff t file; rm -f out; v6fsck -o out file; cmp out a.dsk"
        ));
        sandbox.ok(
            "cat file | v6cp -:/d/big - | cmp - t/d/big; v6fsck -n - < file; cat file | v6ls -l -",
        );
        sandbox.ok("cat file | mkv6fs -f b.dsk --from -; v6diff t b.dsk");
        sandbox.refuses(
            1,
            "file",
            "v6edit file mkdir /x",
            &["wrapped by", "gzip"][usize::from(pack.contains("README"))..][..1],
        );
        sandbox.exits(1, "head -c 100000 file > cut; v6ls cut").says(&["unpacking"]);
    }
    sandbox
        .exits(1, "cp a.dsk c.dsk; zip -q two.zip a.dsk c.dsk README; v6ls two.zip")
        .says(&["2 disks", "c.dsk"]);
    let mut zip = sandbox.read("two.zip");
    zip[5000] ^= 1;
    sandbox.write("two.zip", zip);
    sandbox.exits(1, "v6ls two.zip").says(&["a.dsk, which cannot be unpacked", "c.dsk"]);
    sandbox.refuses(1, "a.dsk", "v6edit /dev/stdin mkdir /x < a.dsk", &[]);
}

#[test]
#[ignore = "needs xz, zstd, bzip2 and zip"]
fn a_bomb_is_refused_in_little_memory() {
    let sandbox = Sandbox::new();
    sandbox.ok("head -c 64M /dev/zero > zeros");
    for pack in ["xz -0", "zstd", "bzip2"] {
        let make = format!("{pack} < zeros > one; for n in $(seq 99); do cat one; done > bomb");
        sandbox.exits(1, &format!("{make}; ulimit -v 524288; v6ls bomb")).says(&["limit of 2 GiB"]);
    }
    let nested =
        "mkv6fs a.dsk; for n in $(seq 9); do zip -q z.zip a.dsk; mv z.zip a.dsk; done; v6ls a.dsk";
    sandbox.exits(1, nested).says(&["limit of 8 wrappings"]);
}

#[test]
fn diskcopy_has_a_header_before_the_disk_and_tags_after_it() {
    let sandbox = with_disk();
    let (disk, mut header) = (sandbox.read("a.dsk"), [0; 84]);
    header[64..72].copy_from_slice(&[720 * 512u32, 720 * 12].map(u32::to_be_bytes).concat());
    header[82] = 1;
    sandbox.write("file", [&header[..], &disk, &noise(2, 720 * 12)].concat());
    sandbox.ok("v6diff t file; v6fsck -o out file; cmp out a.dsk");
}

#[test]
#[ignore = "needs qemu-img"]
fn a_dynamic_vhd_reads_as_qemu_reads_it() {
    let sandbox = with_disk();
    sandbox.write("t/large", noise(3, 5_000_000));
    sandbox.ok("mkv6fs --dialect 2.11bsd b.dsk 30M --from t; qemu-img convert -f raw -O vpc b.dsk file
                v6diff t file; v6fsck -o out file; qemu-img convert -f vpc -O raw file theirs; cmp out theirs");
    sandbox.exits(1, "head -c 3000000 file > cut; v6ls cut").says(&["dynamic VHD", "cut short"]);
    sandbox.ok("qemu-img convert -f raw -O vpc a.dsk small");
    assert_survives_damage(&sandbox.read("small"), 4096);
}

#[test]
#[ignore = "needs dsktrans"]
fn an_imagedisk_file_reads_as_libdsk_wrote_it() {
    let sandbox = with_disk();
    sandbox.ok("dsktrans -itype raw -format ibm360 -otype imd a.dsk file; v6fsck -o out file; cmp out a.dsk");
    assert_survives_damage(&sandbox.read("file"), 30_000);
}

#[test]
fn sectors_that_imagedisk_lacks_or_doubts_are_unread_and_shift_nothing() {
    let sandbox = with_disk();
    let disk = sandbox.read("a.dsk");
    // What happens to sector 5 of cylinder 9: no data, data with an error, no mention, no track.
    for flaw in ["none", "error", "absent", "track"] {
        let mut file = b"IMD 1.18: test\r\n\x1a".to_vec();
        for (cylinder, track) in
            (0..).zip(disk.chunks(9 * 512)).filter(|it| (it.0, flaw) != (9, "track"))
        {
            let mut numbers = vec![1, 6, 2, 7, 3, 8, 4, 9, 5];
            numbers.retain(|&it| (cylinder, it, flaw) != (9, 5, "absent"));
            file.extend([5, cylinder, 0, numbers.len() as u8, 2].iter().chain(&numbers));
            for number in numbers {
                let kind =
                    if (cylinder, number) != (9, 5) { 1 } else { 5 * u8::from(flaw == "error") };
                file.push(kind);
                file.extend(
                    &track[512 * (usize::from(number) - 1)..][..512 * usize::from(kind > 0)],
                );
            }
        }
        sandbox.write("file", file);
        let problem = &sandbox.json(4, "v6fsck -n --json file")["problems"][0];
        assert_eq!([&problem["code"], &problem["path"]], ["unread-sector", "/d/big"], "{flaw}");
        sandbox.exits(1, "v6cp -f file:/d/big big").says(&["unread sector"]);
        sandbox.ok("cmp -i 50000 big t/d/big");
    }
}

#[test]
#[ignore = "needs the real disks"]
fn a_changed_bit_in_a_diskcopy_file_is_noticed_and_parity_names_its_file() {
    let (sandbox, mut file) = (Sandbox::new(), crate::finding::real("kin/sysv.dc42.gz"));
    sandbox.write("a", &file);
    assert_eq!(sandbox.exits(0, "v6fsck -qn a; v6fsck -q --protect a").err, "");
    let route = &sandbox.json(0, "v6stat --json --byte 2000 a:/zork")["route"];
    file[84 + 512 * route["block"].as_u64().unwrap() as usize + 100] ^= 1;
    sandbox.write("a", file);
    sandbox.exits(0, "v6ls a").says(&["checksum is wrong"]);
    sandbox.exits(4, "v6fsck -n --parity a.parity a").says(&["/zork"]);
}

#[test]
fn parity_names_the_changed_file_of_a_disk_on_a_tape() {
    let sandbox = with_disk();
    let mut tape = crate::support::wrap::tape(&[&sandbox.read("a.dsk")], 512);
    sandbox.write("a", &tape);
    sandbox.ok("v6fsck --protect a");
    tape[100_000] ^= 1;
    sandbox.write("a", tape);
    sandbox.exits(4, "v6fsck -n --parity a.parity a").says(&["/d/big", "1 file,"]);
}

//! Reading and checking FAT, judged by mtools and fsck.fat.

use crate::family::codes;
use crate::kin::{assert_survives_damage, with_file};
use crate::support::{Sandbox, noise};

/// We and mtools must extract the same names and bytes, from so many sectors into `a`.
fn assert_reads_as_with_mtools(sandbox: &Sandbox, sector: u32) {
    sandbox.ok(&format!(
        "export LC_ALL=C.UTF-8 MTOOLS_SKIP_CHECK=1; rm -rf ours theirs; mkdir theirs; mcopy -s -i a@@{} ::/ theirs
         v6cp -r --offset {sector} a:/ ours; diff -r ours theirs; v6fsck -n --offset {sector} a
         v6stat --map --offset {sector} a; test -n \"$(ls ours)\"",
        512 * sector
    ));
}

/// A volume `a` with a long name, a directory, and a file in two pieces.
fn with_volume(options: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    for (seed, name) in
        (1..).zip(["GAP", "ONE.BIN", "d/A name that takes three entries.é", "d/lower.txt"])
    {
        sandbox.write(&format!("t/{name}"), noise(seed, 5000));
    }
    sandbox.write("split", noise(9, 20_000));
    sandbox.ok(&format!(
        "export LC_ALL=C.UTF-8; mkfs.fat -C -s 1 -n LABEL {options}; mcopy -s -i a t/GAP t/ONE.BIN t/d ::; mdel -i a ::GAP; mcopy -i a split ::"
    ));
    sandbox
}

#[test]
#[ignore = "needs the real disks and mtools"]
fn the_real_images_read_as_with_mtools() {
    for (file, sector) in [
        ("dos1-320k", 0),
        ("mtdos4-360k-1", 0),
        ("lfn-fat12", 0),
        ("card-mbr", 2048),
        ("card-mbr", 264_192),
    ] {
        let sandbox = with_file(&format!("fat/{file}.img.gz"));
        sandbox.ok("gunzip < a | cp --sparse=always /dev/stdin b; mv b a");
        assert_reads_as_with_mtools(&sandbox, sector);
        if sector == 2048 {
            sandbox.exits(1, "v6ls a").says(&["--offset 2048 (fat", "--offset 264192 (fat"]);
            sandbox.ok("diff <(v6ls --partition 2 a) <(v6ls --offset 264192 a)");
        }
    }
    let idris = with_file("fat/idris-boot-not-fat.st.gz");
    assert_eq!(idris.json(0, "v6stat --json a")["container"]["offset"], 18);
}

#[test]
#[ignore = "needs dosfstools and mtools"]
fn each_width_is_read_and_never_written() {
    for options in ["-F 12 a 360", "-F 16 a 4000", "-F 32 a 40000"] {
        let sandbox = with_volume(options);
        assert_reads_as_with_mtools(&sandbox, 0);
        sandbox.ok("v6cp a:/D/LOWER.TXT - | cmp - t/d/lower.txt; mkv6fs --dialect ffs b.dsk --from a --skip-unsupported");
        assert_eq!(sandbox.ok("v6ls 'a:/D/L*.TXT' 'a:/o[m-o]e.*' | wc -l"), "2\n");
        sandbox.refuses(1, "a", "v6cp split a:/new", &["only read"]);
        let route = &sandbox.json(0, "v6stat --json --byte 19000 a:/split")["route"];
        assert_eq!(route["blocks"].as_array().unwrap().len(), 19_000 / 512 + 1);
        let cluster = sandbox.json(0, &format!("v6stat --json --block {} a", route["block"]));
        let hex: String =
            noise(9, 20_000)[18_944..19_456].iter().map(|it| format!("{it:02x}")).collect();
        assert_eq!([&cluster["uses"][0]["path"], &cluster["hex"]], ["/split", &hex]);
    }
    assert_survives_damage(&with_volume("-F 12 -r 16 a 100").read("a"), 3000);
}

#[test]
#[ignore = "needs dosfstools and mtools"]
fn planted_damage_gets_the_verdict_of_fsck_fat() {
    let sandbox = with_volume("-F 16 a 4000");
    let sound = sandbox.read("a");
    let word = |at: usize| usize::from(u16::from_le_bytes([sound[at], sound[at + 1]]));
    let find = |name: &[u8]| sound.windows(name.len()).position(|it| it == name).unwrap();
    let (one, split, d, dots) =
        (find(b"ONE     BIN"), find(b"SPLIT      "), find(b"D          "), find(b"..         "));
    let first = word(one + 26);
    // A word of both tables, or one anywhere.
    let link = |cluster: usize, next| {
        [0, word(22)].map(|it| (512 * (word(14) + it) + 2 * cluster, next)).to_vec()
    };
    let damages = [
        ("shared-block", link(first + 3, first), true),
        ("shared-block", link(first + 3, word(split + 26)), true),
        ("bad-pointer", link(first + 3, 7000), true),
        ("bad-pointer", link(first + 3, 60_000), true),
        ("bad-size", link(first + 3, 0xffff), true),
        ("blocks-past-end", vec![(one + 28, 100)], false),
        ("missing-blocks", link(7000, 0xffff), false),
        ("bad-summary", link(7000, 0xffff)[1..].into(), false),
        ("bad-dot", vec![(dots - 32 + 26, 9)], false),
        ("bad-dot-dot", vec![(dots + 26, 9)], false),
        (
            "extra-directory-link",
            vec![(one + 11, 16), (one + 26, word(d + 26)), (one + 28, 0)],
            false,
        ),
        (
            "duplicate-name",
            (0..10)
                .step_by(2)
                .map(|at| (split + at, word(one + at)))
                .chain([(split + 9, word(one + 9))])
                .collect(),
            false,
        ),
        ("bad-name", vec![(find(b"ANAMET~1"), 0xe5)], false),
    ];
    for (code, words, spoils_file) in damages {
        let mut disk = sound.clone();
        words.into_iter().for_each(|(at, value)| {
            disk[at..at + 2].copy_from_slice(&(value as u16).to_le_bytes())
        });
        sandbox.write("b", disk);
        assert_eq!(sandbox.run("fsck.fat -n b").code, 1, "{code}");
        assert!(codes(&sandbox.json(4, "v6fsck -n --json b")).contains(&code), "{code}");
        assert!(!spoils_file || sandbox.run("v6cp b:/ONE.BIN -").code == 1, "{code}");
    }
    sandbox.write("b", [&sound[..37], &[1], &sound[38..]].concat());
    sandbox.exits(0, "v6fsck -n b").says(&["not unmounted"]);
    assert!(codes(&sandbox.json(4, "head -c 60000 a | v6fsck -n --json -")).contains(&"cut-off"));
}

#[test]
#[ignore = "needs dosfstools and mtools"]
fn a_pack_that_lies_in_pieces_on_a_card_is_named_with_its_command() {
    let sandbox = Sandbox::new();
    sandbox.write("t/d/big", noise(1, 200_000));
    sandbox.ok("mkv6fs RK0.DSK 1000 --from t; head -c 100000 /dev/zero > GAP; mkfs.fat -C card 4000
                mcopy -i card GAP t/d/big ::; mdel -i card ::GAP; mcopy -i card RK0.DSK ::; mcopy -i card RK0.DSK ::RK1.DSK; rm RK0.DSK");
    let found = sandbox.json(0, "v6stat --scan --json card");
    assert_eq!(
        [&found[0]["dialect"], &found[1]["file"], &found[2]["file"]],
        ["fat", "/RK0.DSK", "/RK1.DSK"]
    );
    let command = "v6cp card:/RK0.DSK .";
    sandbox.exits(0, "v6stat --scan card").says(&[command]);
    sandbox.refuses(
        8,
        "card",
        &format!("v6fsck -y --offset {}B card", found[1]["byte_offset"]),
        &["2 pieces", command],
    );
    sandbox.ok(&format!(
        "{command}; v6diff t RK0.DSK; v6diff --offset {}B t card",
        found[2]["byte_offset"]
    ));
}

#[test]
#[ignore = "needs dosfstools and mtools"]
fn a_name_with_a_nul_goes_into_no_copy() {
    let sandbox = Sandbox::new();
    sandbox.ok("echo x > ABCD; mkfs.fat -C a 400; mcopy -i a ABCD ::; mcopy -i a ABCD ::GOOD");
    let mut bytes = sandbox.read("a");
    let name_at = bytes.windows(4).position(|it| it == b"ABCD").unwrap();
    bytes[name_at + 2] = 0;
    sandbox.write("a", bytes);
    sandbox.exits(1, "mkv6fs b.dsk --from a").says(&["NUL"]);
    sandbox.exits(1, "v6cp -r a:/ out").says(&["NUL"]);
    assert_eq!(sandbox.ok("ls out"), "GOOD\n");
}

#[test]
fn filler_in_the_first_sectors_is_no_table_of_dos_1() {
    let sandbox = Sandbox::new();
    sandbox.write("a", [0xff; 327_680]);
    sandbox.exits(1, "v6ls a").says(&["not a V6"]);
}

//! Disks and tapes as the archives hand them out: wrapped, from a port, or as a tape of files.

mod archives;
mod packings;
mod ports;

use serde_json::Value;

use crate::real_disks::assert_as_in_table;
use crate::support::{Sandbox, shared};

/// The file, the offset that it needs, its table, its dialect, and its used and free blocks.
type Expected = (&'static str, &'static str, &'static str, &'static str, Option<[u32; 2]>);

const FILES: [Expected; 12] = [
    ("venix-pc.img.gz", "", "venix-pc", "venix", Some([461, 65])),
    ("venix-rainbow.flp.xz", "", "venix-rainbow", "venix", Some([613, 0])),
    ("coherent.img.gz", "", "coherent", "coherent", Some([2689, 136])),
    ("xenix.img.gz", "", "xenix", "xenix", Some([253, 101])),
    ("sysv.dc42.gz", "", "sysv", "sysv", Some([521, 252])),
    ("sysv-boot.zip", "", "sysv-boot@201", "sysv", Some([558, 38])),
    ("v7-68000.img.gz", "", "v7-68000", "v7", Some([1167, 14])),
    ("sunos-miniroot.img.gz", "", "sunos-miniroot", "ffs", Some([1770, 137])),
    ("quasijarus-miniroot.Z", "", "quasijarus-miniroot", "ffs", Some([3750, 1377])),
    ("v7.tap.gz", "--offset 75", "v7@75", "dump", None),
    ("v7.tap.gz", "--offset 4115", "v7@4115", "dump", None),
    ("bsd43-rootdump.gz", "", "bsd43-rootdump", "dump", None),
];

/// A sandbox that has one of the real files as `a`.
pub fn with_file(path: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("a", std::fs::read(shared().join("images").join(path)).unwrap());
    sandbox
}

#[test]
#[ignore = "needs the real disks"]
fn every_path_count_and_verdict_is_as_expected() {
    for (file, offset, table, dialect, blocks) in FILES {
        let sandbox = with_file(&format!("kin/{file}"));
        let table = shared().join(format!("images/kin/expected/{table}.tsv"));
        assert_eq!(
            assert_as_in_table(&sandbox, &format!("{offset} a"), &table, false),
            [Value::Null; 0]
        );
        assert_eq!(sandbox.json(0, &format!("v6stat --json {offset} a"))["dialect"], dialect);
        let has_orphan = file == "v7-68000.img.gz";
        let report =
            sandbox.json(if has_orphan { 4 } else { 0 }, &format!("v6fsck -n --json {offset} a"));
        assert!(
            !has_orphan || report["problems"][0]["inode"] == 34 && report["problems"][1].is_null()
        );
        if let Some(blocks) = blocks {
            assert_eq!(
                [&report["counts"]["used_blocks"], &report["counts"]["free_blocks"]],
                blocks,
                "{file}"
            );
        }
    }
}

#[test]
#[ignore = "needs the real disks"]
fn their_plain_copies_are_never_written() {
    for (file, offset, ..) in FILES {
        let sandbox = with_file(&format!("kin/{file}"));
        sandbox.ok(&format!("v6fsck -o plain {offset} a || test $? = 12; chmod 644 plain"));
        sandbox.ok(&format!("diff <(v6ls --mtree {offset} a) <(v6ls --mtree plain)"));
        let before = sandbox.read("plain");
        for mode in ["-p", "-y", "-y --rebuild-superblock"] {
            assert!(sandbox.run(&format!("v6fsck {mode} plain")).code != 1, "{file}");
        }
        sandbox.exits(1, "v6edit plain mkdir /new");
        assert!(sandbox.read("plain") == before, "{file}");
    }
}

/// Opens many damaged copies of a file in this process, and reads and checks what opens.
pub fn assert_survives_damage(sound: &[u8], reach: usize) {
    let mut opened = 0;
    for seed in 0..crate::support::cases(60) {
        let (mut rng, mut bytes) = (fastrand::Rng::with_seed(seed), sound.to_vec());
        for _ in 0..rng.usize(1..6) {
            let at = rng.usize(..reach.min(sound.len()));
            bytes[at] = [0, 0xff, rng.u8(..)][rng.usize(..3)];
        }
        bytes.truncate(if seed % 5 == 0 { rng.usize(..sound.len()) } else { sound.len() });
        let Ok(image) = v6fs::OpenOptions::new().open_any_bytes(bytes) else { continue };
        if let v6fs::family::Image::Descendant(fs) = &image {
            fs.check().unwrap();
        }
        let files = image.into_files();
        let Ok(root) = v6fs::read::entry(&*files, "/") else { continue };
        for entry in v6fs::read::Walk::new(&*files).list_all(&root).entries {
            let _ = files.read_at(entry.stat.number, 0, &mut [0; 9000]);
        }
        opened += 1;
    }
    assert!(opened > 0);
}

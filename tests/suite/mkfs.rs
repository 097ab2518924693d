//! mkv6fs, from directories.

use std::os::unix::fs::MetadataExt;

use crate::support::raw::{NFREE, Raw};
use crate::support::{Sandbox, noise, sha256};

#[test]
fn sizes_and_drives() {
    let sandbox = Sandbox::new();
    let sizes = [
        ("", 4872, 4872),
        ("300", 300, 300),
        ("400K", 800, 800),
        ("2M", 4096, 4096),
        ("RL01", 10_220, 10_240),
        ("rl02", 20_460, 20_480),
        ("rx01", 500, 500),
        ("rx02", 1001, 1001),
        ("rf11", 1024, 1024),
        ("tu56", 578, 578),
        ("min", 4, 4),
        ("rk05 --swap 872", 4000, 4872),
        ("min --swap 10", 4, 14),
        ("65535", 65_535, 65_535),
    ];
    for (size, blocks, file_blocks) in sizes {
        sandbox.ok(&format!("mkv6fs -f a.dsk {size}"));
        let raw = Raw(sandbox.read("a.dsk"));
        assert_eq!(
            (raw.data_area().end, raw.0.len() / 512, raw.word(0)),
            (blocks, file_blocks, 0o407),
            "{size}"
        );
        sandbox.assert_clean("a.dsk");
    }
    assert_eq!(Raw(sandbox.read("a.dsk")).inode_count(), 65_535 / (43 + 65) * 16);
    sandbox.refuses(1, "b.dsk", "mkv6fs b.dsk 32M", &["65535"]);
    sandbox.refuses(1, "b.dsk", "mkv6fs b.dsk 3", &["needed"]);
    sandbox.refuses(1, "b.dsk", "mkv6fs b.dsk 100 --swap 100", &["swap"]);
    sandbox.refuses(2, "b.dsk", "mkv6fs b.dsk rk06", &["rk05"]);
}

#[test]
fn an_image_is_replaced_only_by_force_and_a_dry_run_writes_nothing() {
    let sandbox = Sandbox::new();
    sandbox.refuses(0, "a.dsk", "mkv6fs -n a.dsk 100", &["100 blocks"]);
    sandbox.write("a.dsk", "precious");
    sandbox.refuses(1, "a.dsk", "mkv6fs a.dsk", &["--force"]);
    sandbox.refuses(1, "a.dsk", "mkv6fs -f a.dsk --from nowhere", &["nowhere"]);
    sandbox.ok("chmod 600 a.dsk; ln -s a.dsk link; mkv6fs -f link 100; test -L link");
    assert_eq!(sandbox.path("a.dsk").metadata().unwrap().mode() & 0o777, 0o600);
    assert_eq!(sandbox.ok("ls -A"), "a.dsk\nlink\n");
}

#[test]
fn formatting_over_old_bytes_leaves_none_and_keeps_hard_links() {
    let sandbox = Sandbox::new();
    sandbox.write("a.dsk", noise(1, 200_000));
    sandbox.ok("ln a.dsk twin; mkv6fs -f a.dsk 300 --swap 50 --timestamp 1; mkv6fs b.dsk 300 --swap 50 --timestamp 1; cmp twin b.dsk");
}

#[test]
fn files_are_contiguous_and_the_inode_table_grows_to_fit() {
    let sandbox = Sandbox::new();
    (0..400).for_each(|n| {
        sandbox.write(
            &format!("tree/d{}/f{n}", n % 3),
            noise(n, if n == 7 { 1_000_000 } else { n as usize % 9 * 600 }),
        )
    });
    for size in ["min", "5000"] {
        sandbox.ok(&format!("mkv6fs -f a.dsk {size} --from tree; v6diff a.dsk tree"));
        let raw = Raw(sandbox.read("a.dsk"));
        for inode in raw.allocated() {
            let blocks: Vec<_> = raw.blocks(inode).all().collect();
            let span = blocks
                .iter()
                .max()
                .zip(blocks.iter().min())
                .map_or(0, |(high, low)| high - low + 1);
            assert_eq!(usize::from(span), blocks.len());
        }
        assert_eq!(raw.chain().unwrap().1.is_empty(), size == "min");
    }
    sandbox.ok("mkdir many; (cd many; touch $(seq 200)); mkv6fs b.dsk 100 --from many");
    sandbox.refuses(
        1,
        "c.dsk",
        "mkv6fs c.dsk 100 -N 64 --from many",
        &["201 inodes needed, 64 available"],
    );
}

#[test]
fn many_index_blocks_lie_together_and_the_data_stays_contiguous() {
    let sandbox = Sandbox::new();
    (0..513).for_each(|n| sandbox.write(&format!("tree/{n}"), [(n % 251) as u8; 4097]));
    sandbox.ok(
        "chmod -R u=rwX,go=rX tree; mkv6fs a.dsk min --from tree --timestamp 0; v6diff a.dsk tree",
    );
    sandbox.assert_clean("a.dsk");
    let raw = Raw(sandbox.read("a.dsk"));
    let start = raw.data_area().start;
    assert!(raw.allocated().flat_map(|inode| raw.blocks(inode).indexes).eq(start..start + 514));
    assert!(
        raw.allocated()
            .flat_map(|it| raw.blocks(it).data.into_values())
            .eq(start + 514..raw.data_area().end)
    );
    assert_eq!(sha256(&raw.0), "52ff09f9361522c56a202156990a4a63e7cd421d555fc08aca4984d537ff8304");
}

#[test]
fn the_largest_image_fills_to_its_last_block() {
    let sandbox = Sandbox::new();
    let mut tree = v6fs::tree::Tree::new();
    (0..40_000).for_each(|n| tree.add_file(format!("/d{}/{n}", n % 100), &[n as u8][..]).unwrap());
    let mut fs = v6fs::Builder::new()
        .size(v6fs::Size::blocks(65_535))
        .inodes(65_520)
        .in_memory(&tree)
        .unwrap();
    for (number, len) in (0..).zip([1 << 20, 4096, 512].into_iter().flat_map(|len| [len; 300])) {
        let _ = fs.write(format!("/fill{number}"), noise(number, len));
    }
    sandbox.write("a.dsk", fs.to_bytes().unwrap());
    sandbox.assert_clean("a.dsk");
    let raw = Raw(sandbox.read("a.dsk"));
    assert_eq!((raw.word(NFREE), raw.word(NFREE + 2)), (1, 0));
    let last = raw
        .allocated()
        .find(|&inode| raw.blocks(inode).all().any(|block| block == 65_534))
        .unwrap();
    assert!(last > 32_767);
    let path = sandbox.json(0, "v6stat --json --block 65534 a.dsk")["uses"][0]["path"]
        .as_str()
        .unwrap()
        .to_owned();
    sandbox.ok(&format!("v6cp a.dsk:{path} last; v6edit a.dsk rm {path}"));
    assert_eq!(sandbox.read("last"), raw.content(last));
    sandbox.assert_clean("a.dsk");
}

#[test]
fn dot_files_and_hard_links_come_along() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir -p tree/d; echo hi > tree/.profile; ln tree/.profile tree/d/twin; mkv6fs a.dsk --from tree");
    let raw = Raw(sandbox.read("a.dsk"));
    assert_eq!(
        (raw.inode_of("/.profile"), raw.content(2)),
        (raw.inode_of("/d/twin"), b"hi\n".to_vec())
    );
    sandbox.assert_clean("a.dsk");
}

#[test]
fn all_that_v6_cannot_hold_is_listed_at_once() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir -p tree/wide; cd tree; touch long_file_name_1 long_file_name_2 ok; ln -s ok link; mkfifo pipe
                truncate -s 16777216 big; touch l0; for n in $(seq 127); do ln l0 l$n; done; cd wide; mkdir $(seq 126)");
    let all = [
        "long_file_name_1",
        "long_file_name_2",
        "--truncate-names",
        "/link",
        "-L",
        "/pipe",
        "16,777,215",
        "128th",
        "126th",
        "--skip-unsupported",
    ];
    sandbox.refuses(1, "a.dsk", "mkv6fs a.dsk --from tree", &all);
    sandbox.refuses(
        1,
        "a.dsk",
        "mkv6fs a.dsk --from tree --truncate-names --skip-unsupported",
        &all[..2],
    );
    sandbox.exits(0, "mkv6fs a.dsk --from tree --skip-unsupported").says(&["warning: /big"]);
    sandbox.assert_clean("a.dsk");
    assert_eq!(Raw(sandbox.read("a.dsk")).paths().len(), 1 + 127 + 1 + 125);
    let names = sandbox
        .ok("mkdir t; touch t/long_file_name_1 t/aéééééééé; ln -s long_file_name_1 t/link
                            mkv6fs -q b.dsk -L --truncate-names --from t; v6ls b.dsk");
    assert_eq!(names, "aéééééé\nlink\nlong_file_name\n");
}

#[test]
fn boot_programs_and_the_swap_warning() {
    let sandbox = Sandbox::new();
    let a_out = [&[7, 1, 4, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0][..], b"code"].concat();
    let saved_block = [&a_out[..], &[9; 492]].concat();
    for (file, block) in [(&a_out, &b"code\0"[..]), (&saved_block, &saved_block)] {
        sandbox.write("boot", file);
        sandbox.exits(0, "mkv6fs -f a.dsk --boot boot").says(&["--swap 872"]);
        assert!(sandbox.read("a.dsk").starts_with(block));
    }
    assert_eq!(sandbox.exits(0, "mkv6fs -qf a.dsk --boot boot --swap 872").err, "");
    sandbox.write("boot", [9; 513]);
    sandbox.refuses(1, "b.dsk", "mkv6fs b.dsk --boot boot", &["512"]);
}

/// The hashes are part of the compatibility promise: see docs/layout.md.
#[test]
fn the_same_content_gives_the_same_pinned_bytes() {
    let sandbox = Sandbox::new();
    let files = [
        ("bin/sh", 5000),
        ("bin/a", 0),
        ("etc/rc", 100),
        ("etc/sub/deep", 4096),
        ("huge", 920_000),
        (".profile", 1),
    ];
    let content = |len: usize| {
        (0..len).map(|at| if at / 512 % 3 == 1 { 0 } else { (at % 251) as u8 }).collect::<Vec<_>>()
    };
    files.iter().for_each(|(name, len)| sandbox.write(&format!("one/{name}"), content(*len)));
    files.iter().rev().for_each(|(name, len)| sandbox.write(&format!("two/{name}"), content(*len)));
    sandbox.ok("ln one/bin/sh one/sh; ln two/bin/sh two/sh; chmod -R u=rwX,go=rX one; chmod -R ug=rwX,o=rX two
                touch -d 2001-01-01 one/etc/rc");
    let pinned = [
        ("", "e83db1f9d82d62ed2ee68806ff6185474c725cc9c39be31e80fca8287ed8e91a"),
        ("min --sparse", "6e197a5d1829985cbc690afc29301b8b722f48a7f785332ebd42fabe1ebaf8a8"),
        (
            "rk05 --swap 872 --interleave 3:24 -N 100",
            "c953b24539ad511a4c58a01c8fa939e8fc3520c0d111455eb25208ddce1f0fde",
        ),
    ];
    for (options, hash) in pinned {
        let options = format!("{options} -qf --umask 022 --owner 3:1");
        sandbox.ok(&format!(
            "TZ=Asia/Tokyo mkv6fs a.dsk {options} --from one --timestamp 1975-06-27
             SOURCE_DATE_EPOCH=173059200 LC_ALL=C.UTF-8 mkv6fs b.dsk {options} --from two
             (cd two; find . | sort -r | tar -cz --no-recursion -f - -T -) | mkv6fs c.dsk {options} --from - --timestamp 173059200
             cmp a.dsk b.dsk; cmp a.dsk c.dsk"
        ));
        assert_eq!(sha256(&sandbox.read("a.dsk")), hash, "{options}");
    }
    sandbox.write(
        "script",
        "mkdir /new\nmv /etc/rc /new\nrm /huge\nput one/bin/sh /new/sh\ntruncate -s 9000 /sh\n",
    );
    sandbox.ok("export SOURCE_DATE_EPOCH=173059999; v6edit a.dsk -f script; v6cp -r --umask 022 two/etc a.dsk:/new");
    assert_eq!(
        sha256(&sandbox.read("a.dsk")),
        "60086592217bcaaca893417a53f0bc94d5fa555f166ef16ccceed1aeb75dd3be"
    );
}

#[test]
fn source_date_epoch_caps_later_times_and_keeps_earlier_ones() {
    let sandbox = Sandbox::new();
    let list = sandbox.json(0, "mkdir t; touch t/new; touch -d @1000 t/old; SOURCE_DATE_EPOCH=2000 mkv6fs a.dsk -d t; v6ls --json a.dsk");
    assert_eq!([&list[0]["mtime"], &list[1]["mtime"], &list[1]["atime"]], [2000, 1000, 1000]);
    sandbox.refuses(2, "b.dsk", "SOURCE_DATE_EPOCH=soon mkv6fs b.dsk", &["SOURCE_DATE_EPOCH"]);
}

//! Telling the dialects apart, on sound disks and on hurt ones.

use crate::finding::real;
use crate::support::raw::{ADDR, FSIZE, NFREE, Raw, block_at, inode_at};
use crate::support::{Sandbox, noise, sha256};

#[test]
#[ignore = "needs the real disks"]
fn one_wrong_bit_does_not_make_v6_of_a_course_disk() {
    let sandbox = Sandbox::with_disks(&["epfl-first.uv6", "cs111-indirect.img"]);
    let flipped = |name, at, bit: u16| {
        let mut raw = Raw(sandbox.read(name));
        raw.set_word(at, raw.word(at) ^ 1 << bit);
        sandbox.write("a", raw.0);
    };
    for bit in [0, 1, 4, 9, 15] {
        for at in [512, 516, 518, 520, 522] {
            flipped("epfl-first.uv6", at, bit);
            sandbox.refuses(0, "a", "v6fsck -y a || true; v6diff a epfl-first.uv6", &[]);
        }
        flipped("cs111-indirect.img", FSIZE, bit);
        sandbox.refuses(4, "a", "v6fsck -p a", &["bad-geometry"]);
        sandbox.ok("v6fsck -y a || test $? = 1; v6fsck -n a; v6diff a cs111-indirect.img");
    }
    sandbox.ok("cp cs111-indirect.img a; dd if=/dev/zero of=a seek=10 count=1 conv=notrunc");
    sandbox.refuses(4, "a", "v6fsck -p a", &["whose header is lost"]);
}

#[test]
#[ignore = "needs the real disks"]
fn an_epfl_disk_may_have_a_block_between_table_and_data() {
    let sandbox = Sandbox::with_disks(&["epfl-first.uv6"]);
    let mut raw = Raw(sandbox.read("epfl-first.uv6"));
    raw.set_word(512, raw.word(512) - 1);
    sandbox.write("gap.uv6", raw.0);
    sandbox.refuses(0, "gap.uv6", "v6fsck -y gap.uv6", &["clean"]);
    assert_eq!(sandbox.json(0, "v6stat --json gap.uv6")["dialect"], "epfl");
    sandbox.ok("v6diff gap.uv6 epfl-first.uv6");
}

#[test]
fn a_v5_disk_is_built_recognised_written_and_repaired() {
    let sandbox = Sandbox::new();
    // The last has two bytes that pass for a pointer, so only the free list tells.
    for bytes in [noise(1, 1 << 20), noise(2, 1_000_000), [&noise(3, 917_504)[..], b"x\n"].concat()]
    {
        sandbox.write("t/big", &bytes);
        sandbox.ok("mkv6fs -f --dialect v5 a.dsk --from t; v6fsck -n a.dsk; v6diff a.dsk t");
        assert_eq!(sandbox.json(0, "v6stat --json a.dsk")["dialect"], "v5");
        let mut raw = Raw(sandbox.read("a.dsk"));
        let first = raw.word(block_at(raw.word(inode_at(2) + ADDR + 14)).start);
        assert_eq!(raw.0[block_at(first)][..2], bytes[917_504..][..2]);

        sandbox.refuses(1, "a.dsk", "v6edit a.dsk truncate -s 1048577 /big", &["1,048,576"]);
        sandbox.refuses(12, "a.dsk", "v6fsck -y --dialect v6 a.dsk", &["v5"]);
        raw.set_word(516, 999);
        sandbox.write("a.dsk", raw.0);
        sandbox.exits(1, "v6fsck -y a.dsk");
        sandbox.ok("v6edit a.dsk compact; v6diff a.dsk t");

        sandbox.ok("mkv6fs -f a.dsk --from t");
        assert_eq!(sandbox.json(0, "v6stat --json a.dsk")["dialect"], "v6");
        sandbox.refuses(1, "a.dsk", "v6edit --dialect v5 a.dsk mkdir /x", &["v6"]);
    }
    sandbox.write("t/big", noise(4, (1 << 20) + 1));
    sandbox.refuses(1, "b.dsk", "mkv6fs --dialect v5 b.dsk --from t", &["1,048,576"]);
}

#[test]
fn one_fault_does_not_hide_the_dialect() {
    let sandbox = Sandbox::new();
    let bytes = noise(1, 1_000_000);
    sandbox.write("t/big", &bytes);
    sandbox.ok("mkv6fs --dialect v5 v5.dsk --from t; mkv6fs v6.dsk --from t");
    let sound = Raw(sandbox.read("v5.dsk"));
    let eighth = inode_at(2) + ADDR + 14;
    let last_pointer = block_at(sound.word(eighth)).start + 2 * (1_000_000 / 512 - 1792);
    let high_size = inode_at(2) + 4;
    let mut faults = vec![(NFREE + 4, sound.word(last_pointer)), (last_pointer, 0)];
    faults.extend((0..16).map(|bit| (eighth, sound.word(eighth) ^ 1 << bit)));
    faults.extend((8..16).map(|bit| (high_size, sound.word(high_size) ^ 1 << bit)));
    for (at, word) in faults {
        let mut raw = Raw(sound.0.clone());
        raw.set_word(at, word);
        sandbox.write("a.dsk", raw.0);
        let is_v5 = || sandbox.json(0, "v6stat --json a.dsk")["dialect"] == "v5";
        assert!(at == eighth || is_v5(), "{at}: {word}");
        sandbox.ok("v6fsck -y --no-undo a.dsk || test $? = 1; v6fsck -n a.dsk; v6cp a.dsk:/big .");
        assert!(is_v5(), "{at}: {word}");
        assert!(sandbox.read("big").starts_with(&bytes), "{at}: {word}");
    }

    let sound = Raw(sandbox.read("v6.dsk"));
    for bit in 0..16 {
        let mut raw = Raw(sound.0.clone());
        raw.set_word(eighth, sound.word(eighth) ^ 1 << bit);
        sandbox.write("a.dsk", raw.0);
        assert_eq!(sandbox.json(0, "v6stat --json a.dsk")["dialect"], "v6", "bit {bit}");
        sandbox.exits(1, "v6fsck -y --no-undo a.dsk");
        assert!(Raw(sandbox.read("a.dsk")).content(2) == bytes, "bit {bit}");
    }
}

/// Read as v5, an empty index past the end of a file is a block of zeros inside it.
#[test]
fn files_too_big_for_v5_do_not_make_a_v5_disk() {
    let sandbox = Sandbox::new();
    let mut sparse = vec![0; 2_000_000];
    sparse.push(1);
    sandbox.write("t/a", &sparse);
    sandbox.write("t/b", &sparse);
    sandbox.write("t/c", &sparse);
    sandbox.ok("mkv6fs a.dsk 100 --sparse --from t");
    let mut raw = Raw(sandbox.read("a.dsk"));
    let mut wiped = raw.blocks(4).all().collect::<Vec<_>>();
    for inode in [2, 3] {
        let blocks = raw.blocks(inode);
        wiped.extend(blocks.all().filter(|&it| it != blocks.indexes[0]));
        raw.set_size(inode, 1_100_000);
    }
    // This one fits both dialects, so that they are weighed at all.
    raw.set_size(4, 950_000);
    wiped.into_iter().for_each(|block| raw.0[block_at(block)].fill(0));
    sandbox.write("a.dsk", raw.0);
    sandbox.exits(1, "v6fsck -y --dialect v6 a.dsk");
    sandbox.ok("v6fsck -n a.dsk");
    assert_eq!(sandbox.json(0, "v6stat --json a.dsk")["dialect"], "v6");
}

#[test]
#[ignore = "needs the real disks"]
fn the_fifth_editions_own_disk_is_clean_and_exact() {
    let sandbox = Sandbox::new();
    let mut raw = Raw(real("v5-big.dsk.gz"));
    sandbox.write("a.dsk", &raw.0);
    sandbox.refuses(0, "a.dsk", "v6fsck -y a.dsk; v6cp a.dsk:/big .", &["clean"]);
    let mut big = sandbox.read("big");
    assert_eq!(sha256(&big), "3f274260410387e59fbfe7011a67922dc9982422baa81f773df2aac893f08f9f");

    let inode = sandbox.json(0, "v6stat --json a.dsk:/big")["inode"].as_u64().unwrap() as u16;
    let block = raw.word(block_at(raw.word(inode_at(inode) + ADDR + 14)).start);
    raw.0[block_at(block)].fill(0);
    big[917_504..][..512].fill(0);
    sandbox.write("a.dsk", &raw.0);
    sandbox.ok("v6fsck -n a.dsk; v6cp a.dsk:/big .");
    assert!(sandbox.read("big") == big);
}

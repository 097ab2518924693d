//! The course dialects, on images made here. `real_disks` has the courses' own.

use crate::support::raw::{ADDR, NFREE, Raw, block_at, inode_at};
use crate::support::{Sandbox, noise};

const BLOCKS: usize = 100;
const BITMAP: usize = (BLOCKS + 1) * 512;
const LOG: usize = (BLOCKS + 2) * 512;
/// Near the top, so that the numbers wrap.
const FIRST: u32 = u32::MAX - 2;

const BEGIN: &[u8] = &[0];
const REWIND: &[u8] = &[5];

fn patch(at: usize, bytes: &[u8]) -> Vec<u8> {
    [
        &[1][..],
        &((at / 512) as u16).to_le_bytes(),
        &((at % 512) as u16).to_le_bytes(),
        &[bytes.len() as u8],
        bytes,
    ]
    .concat()
}

fn commit(nth: u32) -> Vec<u8> {
    [&[4][..], &FIRST.wrapping_add(nth).to_le_bytes()].concat()
}

/// A CS111 image with an empty `/f`, whose log holds these records from its second block on.
fn journalled(records: &[&[u8]]) -> Raw {
    let mut tree = v6fs::tree::Tree::new();
    tree.add_file("/f", std::io::empty()).unwrap();
    let fs = v6fs::Builder::new()
        .size(v6fs::Size::blocks(BLOCKS as u32))
        .inodes(16)
        .in_memory(&tree)
        .unwrap();
    let mut raw = Raw([fs.to_bytes().unwrap(), vec![0; 4 * 512]].concat());
    raw.chain()
        .unwrap()
        .1
        .iter()
        .map(|block| usize::from(block - 3))
        .for_each(|bit| raw.0[BITMAP + bit / 8] |= 1 << (bit % 8));
    raw.set_word(NFREE, 0);
    raw.put(512 + 416, &[1]);
    let mut at = LOG + 512;
    raw.put(
        BLOCKS * 512,
        &[0x474c_0636, BLOCKS as u32, 1 << 16 | 2, at as u32, FIRST].map(u32::to_le_bytes).concat(),
    );
    for (nth, record) in (0..).zip(records) {
        let sequence = FIRST.wrapping_add(nth).to_le_bytes();
        let covered = [&sequence[..], record].concat();
        let step = |crc: u32, _| if crc >> 31 == 1 { crc << 1 ^ 0x04c1_1db7 } else { crc << 1 };
        let crc = covered
            .iter()
            .fold(0x8ab2_7857, |crc, &byte| (0..8).fold(crc ^ u32::from(byte) << 24, step));
        raw.put(at, &[&covered[..], &crc.to_le_bytes(), &sequence].concat());
        at = if *record == REWIND { LOG } else { at + covered.len() + 8 };
    }
    raw
}

/// One whole transaction, which gives `/f` the bytes `hi` in block 4, and one that is torn.
fn crashed() -> Raw {
    let (grow, fill) = (patch(inode_at(2) + 6, &[2, 0, 4, 0]), patch(4 * 512, b"hi"));
    journalled(&[
        BEGIN,
        &[2, 4, 0, 1],
        &grow,
        REWIND,
        &fill,
        &commit(0),
        BEGIN,
        &patch(4 * 512, b"no"),
    ])
}

#[test]
fn a_pending_log_is_reported_and_then_replayed() {
    let sandbox = Sandbox::new();
    sandbox.write("a.img", crashed().0);
    sandbox.refuses(
        0,
        "a.img",
        "v6cp a.img:/f -; v6stat --log a.img",
        &["hi", "rewind", "(not committed)"],
    );
    sandbox.refuses(4, "a.img", "v6fsck -n a.img", &["pending-log", "1 problem"]);
    sandbox.exits(1, "v6fsck -p a.img");
    sandbox.refuses(0, "a.img", "v6fsck -y a.img; v6cp a.img:/f -", &["clean", "hi"]);
    let raw = Raw(sandbox.read("a.img"));
    assert_eq!(
        (raw.content(2), raw.byte(BITMAP), raw.word(BLOCKS * 512 + 16)),
        (b"hi".to_vec(), 0b1111_1100, 5)
    );
}

#[test]
fn replay_ends_at_a_bad_record() {
    let sandbox = Sandbox::new();
    let mut raw = crashed();
    raw.0[LOG + 10] ^= 1;
    let wild =
        journalled(&[BEGIN, &patch(inode_at(2) + 6, &[2]), &patch(BITMAP, &[0]), &commit(0)]);
    for raw in [raw, wild] {
        sandbox.write("a.img", raw.0);
        assert_eq!(
            sandbox.ok("v6fsck -qp a.img >&2 || [ $? = 1 ]; v6fsck -qn a.img; v6cp a.img:/f -"),
            ""
        );
    }
}

#[test]
fn writers_keep_the_bitmap_right_and_the_checker_mends_it() {
    let sandbox = Sandbox::new();
    sandbox.write("a.img", crashed().0);
    sandbox.write("new", noise(1, 9000));
    for change in ["put new /new", "resize 9000", "rm /f", "resize 60 -N 40", "compact"] {
        sandbox
            .ok(&format!("v6edit a.img {change}; v6fsck -n a.img; v6cp a.img:/new - | cmp - new"));
        let raw = Raw(sandbox.read("a.img"));
        let used: Vec<_> =
            raw.allocated().flat_map(|inode| raw.blocks(inode).all().collect::<Vec<_>>()).collect();
        let bitmap = block_at(raw.data_area().end + 1).start;
        assert!(raw.data_area().enumerate().all(|(bit, block)| (raw.byte(bitmap + bit / 8)
            >> (bit % 8)
            & 1
            == 0)
            == used.contains(&block)));
        assert_eq!(raw.word(NFREE), 0, "{change}");
    }
    let mut raw = journalled(&[]);
    raw.put(BITMAP, &[0b0000_0001]);
    sandbox.write("a.img", raw.0);
    sandbox.exits(1, "v6fsck -p a.img").says(&["used-and-free", "missing-blocks"]);
    assert_eq!(sandbox.read("a.img")[BITMAP], 0b1111_1110);
}

#[test]
fn junk_at_byte_416_is_no_log() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkv6fs a.dsk 200 --swap 100; printf '\\1\\1' | dd of=a.dsk bs=1 seek=928 conv=notrunc status=none; v6fsck -n a.dsk");
    assert_eq!(sandbox.json(0, "v6stat --json a.dsk")["dialect"], "v6");
}

#[test]
fn an_epfl_image_is_read_by_its_own_rules_and_never_written() {
    let (sandbox, big) = (Sandbox::new(), noise(1, 4100));
    // Bitmaps in blocks 2 and 3, inodes in 4, the root in 5, an index in 6, data from 7 on.
    let mut raw = Raw(vec![0; 40 * 512]);
    raw.put(512, &[1u16, 40, 1, 1, 4, 5].map(u16::to_le_bytes).concat());
    for (slot, mode, size, block) in [(1, 0o140_000, 16, 5), (2, 0o100_000, 4100, 6)] {
        raw.put(4 * 512 + 32 * slot, &[mode, 0, 0, size, block].map(u16::to_le_bytes).concat());
    }
    raw.set_word(4 * 512 + 32 * 2 + ADDR + 6, 60_000);
    raw.set_entry(5 * 512, 2, b"big");
    raw.put(5 * 512 + 16, &noise(2, 400));
    raw.put(6 * 512, &(7..16u16).flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    raw.put(7 * 512, &big);
    sandbox.write("a.uv6", &raw.0);
    sandbox.refuses(
        0,
        "a.uv6",
        "v6fsck -y a.uv6; v6cp -r a.uv6:/ out",
        &["clean", "11 blocks used, 24 free"],
    );
    assert_eq!(sandbox.read("out/big"), big);
    let advice = "mkv6fs new.dsk && v6cp -rp a.uv6:/. new.dsk:/";
    sandbox.refuses(1, "a.uv6", "v6edit a.uv6 rm /big", &[advice]);
    sandbox.ok(&format!("{advice}; v6diff a.uv6 new.dsk"));
    sandbox.assert_clean("new.dsk");

    raw.set_word(6 * 512, 5);
    sandbox.write("a.uv6", raw.0);
    sandbox.refuses(4, "a.uv6", "v6fsck -n a.uv6", &["shared-block"]);
    sandbox.refuses(12, "a.uv6", "v6fsck -y a.uv6", &[advice]);
}

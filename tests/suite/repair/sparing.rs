//! Repairs that burn nothing: unclaimed data is spared, and a risky repair can be taken back.

use super::damage::{DAMAGES, Sound, Victim};
use crate::support::raw::{ADDR, DEVICE, DIRECTORY, NFREE, Raw, block_at, inode_at};
use crate::support::{Sandbox, cases, noise};

/// A block of a file, hurt or not, that survived the damage and then did not survive the repair.
pub fn overwritten(sound: &Sound, damaged: &Raw, repaired: &Raw) -> Option<u16> {
    let bytes = |raw: &Raw, block| raw.0.get(block_at(block)).map(<[u8]>::to_vec);
    let is_file = |inode: u16| sound.raw.mode(inode) & (DIRECTORY | DEVICE) == 0;
    let files = sound.blocks.iter().filter(|(inode, _)| is_file(**inode));
    files.flat_map(|(_, blocks)| blocks.data.values().copied()).find(|&block| {
        let original = bytes(&sound.raw, block);
        bytes(damaged, block) == original && bytes(repaired, block) != original
    })
}

/// Makes a.dsk with these files of noise, and returns it.
fn disk_with(sandbox: &Sandbox, options: &str, files: &[(&str, usize)]) -> Raw {
    for (seed, (name, len)) in (0..).zip(files) {
        sandbox.write(&format!("t/{name}"), noise(seed, *len));
    }
    sandbox.ok(&format!("mkv6fs a.dsk {options} --from t"));
    Raw(sandbox.read("a.dsk"))
}

#[test]
#[ignore = "needs the real disks"]
fn the_text_behind_a_flipped_pointer_survives() {
    let sandbox = Sandbox::with_disks(&["bell-root.dsk"]);
    let mut raw = Raw(sandbox.read("bell-root.dsk"));
    let pointer = inode_at(raw.inode_of("/etc/passwd")) + ADDR;
    let block = raw.word(pointer);
    raw.set_word(pointer, block ^ 1);
    sandbox.write("a.dsk", &raw.0);
    sandbox.refuses(4, "a.dsk", "v6fsck -p a.dsk", &["may have lost data", "    /etc/passwd"]);
    sandbox.exits(1, "v6fsck -y a.dsk");
    let repaired = Raw(sandbox.read("a.dsk"));
    assert_eq!(repaired.0[block_at(block)], raw.0[block_at(block)]);
    assert_eq!(repaired.word(pointer), block);
}

#[test]
fn a_zeroed_index_is_named_and_its_data_is_handed_out_last() {
    let sandbox = Sandbox::new();
    let mut raw = disk_with(&sandbox, "1000", &[("sh", 250 * 512)]);
    let blocks = raw.blocks(raw.inode_of("/sh"));
    raw.put(block_at(blocks.indexes[0]).start, &[0; 512]);
    // With a size that too few blocks fit, nothing can be restored.
    raw.set_size(raw.inode_of("/sh"), 255 * 512);
    sandbox.write("a.dsk", &raw.0);
    sandbox.refuses(4, "a.dsk", "v6fsck -p a.dsk", &["zeroed-index", "    /sh"]);
    sandbox.exits(1, "v6fsck -y a.dsk");
    sandbox.assert_clean("a.dsk");
    let repaired = Raw(sandbox.read("a.dsk"));
    let (_, free) = repaired.chain().unwrap();
    // Two more blocks hold the groups that list them.
    let last = &free[free.len() - 252..];
    for &block in blocks.data.values() {
        assert!(last.contains(&block) && repaired.0[block_at(block)] == raw.0[block_at(block)]);
    }
}

/// The one pointer of such a file passes for a device number.
#[test]
fn a_file_that_has_become_a_device_is_not_given_up() {
    for len in [300, 20_000] {
        let sandbox = Sandbox::new();
        let mut raw = disk_with(&sandbox, "200", &[("a", len)]);
        raw.set_word(inode_at(2), raw.mode(2) | DEVICE);
        sandbox.write("a.dsk", &raw.0);
        sandbox.refuses(4, "a.dsk", "v6fsck -p a.dsk", &["restored-mode", "    /a"]);
        sandbox.exits(1, "v6fsck -y a.dsk");
        sandbox.ok("v6diff a.dsk t");
    }
}

#[test]
fn a_large_file_that_has_lost_its_size_and_pointers_is_named() {
    let sandbox = Sandbox::new();
    let mut raw = disk_with(&sandbox, "200", &[("a", 20_000)]);
    raw.put(inode_at(2) + 5, &[0; 19]);
    sandbox.write("a.dsk", &raw.0);
    sandbox.refuses(4, "a.dsk", "v6fsck -p a.dsk", &["lost-blocks", "    /a"]);
}

/// Hundreds of this disk's blocks are missing already, and hold what removed files left.
#[test]
#[ignore = "needs the real disks"]
fn one_lost_inode_does_not_fill_a_disk_with_scraps() {
    for has_list in [true, false] {
        let sandbox = Sandbox::with_disks(&["tape-doc.dsk"]);
        let mut raw = Raw(sandbox.read("tape-doc.dsk"));
        let (lost, paths) = (raw.content(145), raw.paths().len());
        raw.put(inode_at(145), &[0; 32]);
        if !has_list {
            raw.set_word(NFREE, 0);
        }
        sandbox.write("a.dsk", &raw.0);
        sandbox.exits(1, "v6fsck -y a.dsk");
        sandbox.assert_clean("a.dsk");
        let repaired = Raw(sandbox.read("a.dsk"));
        assert!(repaired.paths().len() <= paths + 4);
        assert!(repaired.allocated().any(|inode| repaired.content(inode) == lost));
    }
}

#[test]
fn a_file_with_a_stray_pointer_keeps_its_bytes_on_a_tiny_disk() {
    let sandbox = Sandbox::new();
    let mut raw = disk_with(&sandbox, "14 -N 16", &[("a", 512), ("b", 1024)]);
    let [a, b] = ["/a", "/b"].map(|path| inode_at(raw.inode_of(path)) + ADDR);
    raw.set_word(a, raw.word(b));
    raw.set_word(b + 14, raw.word(b + 2));
    sandbox.write("a.dsk", &raw.0);
    sandbox.refuses(4, "a.dsk", "v6fsck -p a.dsk", &["v6fsck -y"]);
    sandbox.exits(1, "v6fsck -y a.dsk");
    sandbox.ok("v6cp a.dsk:/b - | cmp - t/b");
}

#[test]
fn an_inode_that_an_entry_names_is_not_handed_out() {
    let sandbox = Sandbox::new();
    let mut raw = disk_with(&sandbox, "200", &[("old", 600), ("other", 5)]);
    let old = raw.inode_of("/old");
    raw.put(inode_at(old), &[0; 32]);
    raw.set_word(raw.entry_of("/other").at, 0);
    sandbox.write("a.dsk", &raw.0);
    sandbox.ok("echo thesis | v6cp - a.dsk:/thesis");
    sandbox.run("echo new | v6cp - a.dsk:/old");
    assert_eq!(sandbox.ok("v6cp a.dsk:/thesis -"), "thesis\n");
    sandbox.exits(1, "v6fsck -y a.dsk");
    sandbox.ok("v6cp a.dsk:/old - | cmp - t/old");
}

#[test]
fn the_inodes_that_v6_mishandles_go_last() {
    let sandbox = Sandbox::new();
    let mut raw = disk_with(&sandbox, "5000 -N 65520", &[("a", 0)]);
    let empty_file = raw.0[inode_at(2)..inode_at(3)].to_vec();
    for inode in (3..=65_504).filter(|&inode| inode != 40_000) {
        raw.0[inode_at(inode)..][..32].copy_from_slice(&empty_file);
    }
    sandbox.write("a.dsk", &raw.0);
    sandbox.ok("v6edit a.dsk touch /b /c");
    let raw = Raw(sandbox.read("a.dsk"));
    assert_eq!([raw.inode_of("/b"), raw.inode_of("/c")], [40_000, 65_505]);
}

#[test]
fn a_cut_chain_is_safe_beside_a_sparse_file_and_old_data() {
    let sandbox = Sandbox::new();
    disk_with(&sandbox, "1000", &[("gone", 400 * 512)]);
    sandbox.write("sparse", [noise(1, 512), vec![0; 1024], noise(2, 512)].concat());
    sandbox.ok("v6cp --sparse sparse a.dsk:/; v6edit a.dsk rm /gone");
    let mut raw = Raw(sandbox.read("a.dsk"));
    raw.set_word(NFREE + 2, 0);
    sandbox.write("a.dsk", &raw.0);
    sandbox.exits(1, "v6fsck -p a.dsk");
    sandbox.ok("test ! -e a.dsk.before-fsck");
}

#[test]
#[ignore = "needs the real disks"]
fn so_is_one_beside_the_empty_indexes_that_the_kernel_leaves() {
    let sandbox = Sandbox::with_disks(&["kernel-made.dsk"]);
    sandbox.ok("printf '\\0\\0' | dd of=kernel-made.dsk bs=1 seek=516 conv=notrunc");
    assert!(!sandbox.exits(1, "v6fsck -p kernel-made.dsk").out.contains("/hole"));
}

#[test]
fn no_restoration_hides_that_a_file_is_cut_off() {
    let sandbox = Sandbox::new();
    let mut raw = disk_with(&sandbox, "200", &[("a", 20 * 512)]);
    let blocks = raw.blocks(2);
    // The index changes places with a block after the data.
    let (index, last) = (blocks.indexes[0], blocks.data[&19]);
    raw.set_word(inode_at(2) + ADDR, last + 1);
    raw.set_word(NFREE, 0);
    raw.put(block_at(index).start, &[0; 512]);
    sandbox.write("a.dsk", &raw.0[..block_at(last).start]);
    sandbox.exits(1, "v6fsck -y a.dsk").says(&["may have lost data", "    /a"]);
}

#[test]
fn a_chain_that_has_to_overwrite_data_is_not_safe() {
    let sandbox = Sandbox::new();
    let mut raw = disk_with(&sandbox, "min", &[("a", 250 * 512)]);
    raw.put(inode_at(2), &[0; 32]);
    raw.set_word(raw.entry_of("/a").at, 0);
    sandbox.write("a.dsk", &raw.0);
    sandbox.refuses(4, "a.dsk", "v6fsck -p a.dsk", &["v6fsck -y"]);
    sandbox.exits(1, "v6fsck -y a.dsk").says(&["2 unclaimed blocks with data"]);
    sandbox.assert_clean("a.dsk");
}

#[test]
fn the_undo_file_of_a_risky_repair_replaces_none_and_can_be_moved_or_declined() {
    let sandbox = Sandbox::new();
    let mut raw = disk_with(&sandbox, "200", &[("a", 600)]);
    raw.set_word(inode_at(2) + ADDR, 1);
    sandbox.write("a.dsk.before-fsck", "earlier");
    for (options, kept) in [
        ("", Some("a.dsk.before-fsck.1")),
        ("--undo-dir t", Some("t/a.dsk.before-fsck")),
        ("-z mine", Some("mine")),
        ("--no-undo", None),
    ] {
        sandbox.write("a.dsk", &raw.0);
        let report = sandbox.json(1, &format!("v6fsck -y --json {options} a.dsk"));
        assert_eq!(report["undo_file"].as_str(), kept);
    }
    sandbox.ok("grep -qx earlier a.dsk.before-fsck; test ! -e a.dsk.before-fsck.2");
}

#[test]
fn after_mixed_damage_the_printed_command_gives_back_the_exact_bytes() {
    let sound = Sound::new(1, 1500, None);
    let mut undone = 0;
    for seed in 0..cases(20) {
        let mut victim = Victim::new(&sound, seed);
        for _ in 0..6 {
            DAMAGES[victim.rng.usize(..DAMAGES.len())].2(&mut victim);
        }
        let sandbox = Sandbox::new();
        sandbox.write("it's a.dsk", &victim.raw.0);
        let ran = sandbox.run("v6fsck -y --rebuild-superblock --sector-order flat *.dsk");
        if let Some((_, command)) = ran.out.split_once("to go back: ") {
            sandbox.ok(command);
            assert!(sandbox.read("it's a.dsk") == victim.raw.0, "seed {seed}");
            undone += 1;
        }
    }
    assert!(undone > cases(20) / 2);
}

//! Files that hold several filesystems.

use crate::finding::real;
use crate::support::Sandbox;

#[test]
fn each_tool_names_the_filesystems_that_it_leaves_out() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir t; mkv6fs one.dsk 300; mkv6fs swap.dsk rk05 --swap 872; cp one.dsk pack");
    sandbox.ok("mkv6fs -f --offset 418 pack 500; mkv6fs -f --offset 918 pack 100");
    for command in ["v6ls @", "v6cp -r @:/. t", "v6diff @ t", "v6stat @", "v6fsck -n @"] {
        let err = sandbox.exits(0, &command.replace('@', "pack")).err;
        let others = "--offset 418 (v6, 500 blocks), --offset 918 (v6, 100 blocks)";
        assert_eq!(err.lines().filter(|line| line.contains(others)).count(), 1, "{command}: {err}");
        for alone in ["one.dsk", "swap.dsk"] {
            assert!(!sandbox.exits(0, &command.replace('@', alone)).err.contains("--offset"));
        }
    }
    assert_eq!(sandbox.exits(0, "v6ls --offset 0 pack").err, "");
}

#[test]
#[ignore = "needs the real disks"]
fn partitions_are_named_by_the_kernels_tables_or_by_a_label() {
    let sandbox = Sandbox::new();
    sandbox.write("v7.dsk", real("later/v7-rp04.dsk.gz"));
    sandbox.exits(0, "v6ls v7.dsk:/usr").says(&["--offset 18392 (v7, "]);
    // The second partition has lost its root's inode.
    let mut labelled = real("later/bsd211-kernel-made.dsk.gz");
    labelled[9216 * 512 + 2048..][..128].fill(0);
    sandbox.write("bsd.dsk", labelled);
    sandbox.exits(0, "v6fsck -n bsd.dsk").says(&["--offset 9216 (2.11bsd, ", "partition"]);
}

#[test]
#[ignore = "needs the real disks"]
fn a_repair_spares_a_later_filesystem_in_its_free_space() {
    let guests = [("v7-rp04", 5000), ("bsd29-kernel-made", 8000), ("bsd43-miniroot", 8000)];
    for (name, blocks) in guests {
        let sandbox = Sandbox::new();
        sandbox.ok("mkv6fs a.dsk 16000");
        let mut guest = real(&format!("later/{name}.dsk.gz"));
        guest.resize(512 * blocks, 0);
        let mut image = sandbox.read("a.dsk");
        image[6000 * 512..][..guest.len()].copy_from_slice(&guest);
        sandbox.write("a.dsk", &image);
        for mode in ["-p", "-y"] {
            sandbox.run(&format!("v6fsck {mode} a.dsk"));
            sandbox.ok("v6fsck -n --offset 6000 a.dsk");
            assert!(
                sandbox.read("a.dsk")[6000 * 512..][..2_000_000] == guest[..2_000_000],
                "{name}"
            );
        }
        sandbox.ok("v6fsck -n a.dsk");
    }
}

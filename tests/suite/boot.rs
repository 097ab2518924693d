//! Warnings about disks that boot.

use crate::support::Sandbox;

/// `mov $177412,r1`, which is where an RK05's boot program starts a transfer.
const FOR_AN_RK05: [u8; 6] = [0o007, 0o001, 0o301, 0o025, 0o012, 0o377];
/// `mov $176700,r1`, for an RP04.
const FOR_AN_RP04: [u8; 6] = [0o007, 0o001, 0o301, 0o025, 0o300, 0o375];

fn with_boot_programs() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("rk", FOR_AN_RK05);
    sandbox.write("rp", FOR_AN_RP04);
    sandbox.write("unknown", "some program");
    sandbox
}

#[test]
fn a_disk_that_boots_from_an_rk05_is_warned_of_at_any_size_over_4000() {
    for (script, warnings) in [
        ("mkv6fs a.dsk 4000 -b rk", 0),
        ("mkv6fs a.dsk 4001 -b rk", 1),
        ("mkv6fs a.dsk 4873 -b rk", 1),
        ("mkv6fs -n a.dsk 65535 -b rk", 1),
        ("mkv6fs a.dsk 6000 --swap 872 -b rk", 1),
        ("mkv6fs a.dsk 6000 --swap 2000 -b rk", 0),
        ("mkv6fs a.dsk rl02; v6edit a.dsk boot rk", 1),
        ("mkv6fs a.dsk 4000 -b rk; v6edit a.dsk resize 9000", 1),
        ("mkv6fs a.dsk 4000 -b unknown; v6edit a.dsk resize 9000", 1),
        ("mkv6fs a.dsk 9000 -b rp; v6edit a.dsk resize 12000", 0),
    ] {
        let said = with_boot_programs().exits(0, script).err;
        assert_eq!(said.matches("swaps on").count(), warnings, "{script}: {said}");
    }
}

#[test]
fn a_boot_block_that_is_left_out_is_named() {
    let sandbox = with_boot_programs();
    sandbox.ok("mkv6fs boots.dsk 100 -b rk; v6edit boots.dsk mkdir /d; mkv6fs plain.dsk 100");
    for (options, is_left_out) in [
        ("--from boots.dsk", true),
        ("--from boots.dsk:/", true),
        ("--from boots.dsk:/d", false),
        ("--from plain.dsk", false),
        ("--from boots.dsk --boot /dev/null", false),
    ] {
        let said = sandbox.exits(0, &format!("mkv6fs -f new.dsk 100 {options}")).err;
        assert_eq!(said.contains("--boot boots.dsk copies it"), is_left_out, "{options}: {said}");
        assert_eq!(sandbox.read("new.dsk")[2..512], [0; 510]);
    }
    sandbox.ok(
        "mkv6fs -f new.dsk 100 --from boots.dsk --boot boots.dsk; cmp -n 512 new.dsk boots.dsk",
    );
}

#[test]
#[ignore = "needs the real disks"]
fn the_distributed_root_disk_gets_both_warnings() {
    let sandbox = Sandbox::with_disks(&["tape-root.dsk"]);
    sandbox.exits(0, "mkv6fs new.dsk --from tape-root.dsk").says(&["--boot tape-root.dsk"]);
    sandbox.exits(0, "mkv6fs big.dsk 9000 --boot tape-root.dsk").says(&["swaps on"]);
    sandbox.exits(0, "v6edit tape-root.dsk resize 9000").says(&["swaps on"]);
}

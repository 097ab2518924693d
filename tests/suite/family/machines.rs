//! Disks that we have made, changed and repaired, under the real systems in SIMH.

use fastrand::Rng;

use super::making::with_tree;
use super::mending::{lived_in, mended, with_mixed_damage};
use super::systems::{BSD29, BSD211, System, V7};
use super::with_disk;
use crate::manual::blocks_in;
use crate::support::raw7::SYSTEMS;
use crate::support::{Sandbox, cases, noise};

/// In the order of `SYSTEMS`.
const MACHINES: [System; 3] = [V7, BSD29, BSD211];
const PAGE: &str = "docs/later-systems.md";

#[test]
#[ignore = "needs the real disks and SIMH"]
fn the_root_disks_of_the_page_boot_and_pass_their_checkers() {
    let blocks = blocks_in(PAGE, "sh");
    for (machine, make) in MACHINES.iter().zip(&blocks) {
        let sandbox = with_disk(machine.disk);
        sandbox.ok("mv a.dsk old.dsk");
        let ran = sandbox.exits(0, &format!("{make}\n{}", blocks[3]));
        assert!(!ran.err.contains("boot"), "{}", ran.err);
        sandbox.ok("cp root.dsk b.dsk");
        let mut commands = [machine.checkers, &["cat /tmp/hello.c"]].concat();
        if machine.name == "v7" {
            commands.push("cd /tmp; cc hello.c; ./a.out | tr a-z A-Z");
        }
        let said = machine.run_with(&sandbox, "--root root.dsk", &commands);
        machine.assert_is_praise(&said);
        assert!(
            said.contains("main()") && (machine.name != "v7" || said.contains("HELLO")),
            "{said}"
        );
    }
}

#[test]
#[ignore = "needs the real disks and SIMH"]
fn the_second_drive_of_the_page_mounts() {
    let sandbox = Sandbox::new();
    sandbox
        .ok(&format!("echo greetings > hello.c; {}mv second.dsk b.dsk", blocks_in(PAGE, "sh")[4]));
    let said = BSD211.run_with(&sandbox, "", &["mount /dev/ra1e /mnt", "cat /mnt/hello.c"]);
    assert!(said.contains("greetings"), "{said}");
}

#[test]
#[ignore = "needs the real disks and SIMH"]
fn the_kernel_reads_our_disk_and_fills_it_and_we_change_it_again() {
    for machine in MACHINES {
        let sandbox = with_tree();
        sandbox.ok(&format!(
            "mkv6fs --dialect {} b.dsk 1600 --from tree; v6edit b.dsk rm /boot; v6cp tree/boot b.dsk:/a",
            machine.name
        ));
        machine.assert_passes(&sandbox);
        let said = machine.run(&sandbox, &[
            "mount DEVICE /mnt",
            "cp /mnt/a/big /mnt/copy; mkdir /mnt/a/new; mv /mnt/a/boot /mnt/a/new; rm /mnt/twin",
            "cp /mnt/copy /mnt/filler",
            "umount DEVICE",
        ]);
        sandbox.assert_clean("b.dsk");
        let raw = sandbox.raw7("b.dsk").unwrap();
        assert!(raw.free_blocks().len() < 3, "{said}");
        assert!(raw.content(raw.paths()["/copy"]) == noise(2, 300_000));
        sandbox.ok("v6edit b.dsk rm /filler /copy; v6cp -r tree/a b.dsk:/a/new; v6diff tree/a b.dsk:/a/new/a");
        sandbox.assert_clean("b.dsk");
        machine.assert_passes(&sandbox);
    }
}

/// Everyday commands that leave `/kept` alone, with a sync among them.
fn session(rng: &mut Rng) -> String {
    let command = |_| {
        let [one, other] = [(); 2].map(|()| rng.char('a'..='e'));
        match rng.u8(..12) {
            0..4 => format!("cp /bin/{} {one}", rng.choice(["sh", "ls", "cat"]).unwrap()),
            4..7 => format!("rm -f {one}"),
            7 => format!("mkdir {one}{other}"),
            8 => format!("ln {one} {other}{other}{one}"),
            9 => format!("cp /bin/ls {one}{other}"),
            10 => format!("echo more >>{one}"),
            _ => "sync".into(),
        }
    };
    (0..12).map(command).collect::<Vec<_>>().join("; ")
}

fn power_cuts_are_mended(machine: &System) {
    let mut damaged = 0;
    for seed in 0..cases(3) {
        let (sandbox, mut rng) = (with_tree(), Rng::with_seed(seed));
        sandbox.ok(&format!(
            "mv tree kept; mkdir t; mv kept t; for n in a b c; do seq 3000 > t/$n; done
             mkv6fs --dialect {} b.dsk 3000 --from t",
            machine.name
        ));
        let commands = ["mount DEVICE /mnt; cd /mnt", &session(&mut rng), &session(&mut rng)];
        machine.run_with(&sandbox, "--cut 0", &commands);
        let ran = sandbox.run("v6fsck -y b.dsk");
        assert!(ran.code <= 1, "seed {seed}: {}{}", ran.out, ran.err);
        damaged += ran.code;
        sandbox.assert_clean("b.dsk");
        sandbox.ok("v6diff t/kept b.dsk:/kept");
        machine.assert_passes(&sandbox);
    }
    assert!(damaged > 0);
}

#[test]
#[ignore = "needs the real disks and SIMH"]
fn power_cuts_of_v7() {
    power_cuts_are_mended(&V7);
}

#[test]
#[ignore = "needs the real disks and SIMH"]
fn power_cuts_of_bsd_2_9() {
    power_cuts_are_mended(&BSD29);
}

#[test]
#[ignore = "needs the real disks and SIMH"]
fn power_cuts_of_bsd_2_11() {
    power_cuts_are_mended(&BSD211);
}

#[test]
#[ignore = "needs the real disks and SIMH"]
fn repairs_of_mixed_damage_pass_the_system_s_checker() {
    for (machine, system) in MACHINES.iter().zip(SYSTEMS) {
        let (sandbox, sound) = (Sandbox::new(), lived_in(system, 3));
        for seed in 0..cases(2) {
            sandbox.write("b.dsk", mended(&with_mixed_damage(&sound, seed)).unwrap().bytes);
            machine.assert_passes(&sandbox);
        }
    }
}

//! Making a Fast File System, and holding one to what 4.3BSD's fsck compares.

use crate::family::{codes, with_disk};
use crate::support::{Sandbox, noise, sha256, shared};

fn with_tree() -> Sandbox {
    let sandbox = Sandbox::new();
    for (seed, len) in (0..).zip([0, 1, 513, 4096, 9000, 49_152, 49_153, 300_000]) {
        sandbox.write(&format!("t/d{}/f{seed}", seed % 4), noise(seed, len));
    }
    sandbox.ok("cd t; ln d1/f1 twin; ln -s d2/f2 link; touch $(seq -f d3/%040g 30) $(printf %0255d 0); chmod -R u=rwX,go=rX .");
    sandbox
}

fn under_4_3bsd(sandbox: &Sandbox, options: &str, commands: &[&str]) -> String {
    let (unixsim, commands) =
        (shared().join("tools/unixsim"), shlex::try_join(commands.iter().copied()).unwrap());
    sandbox.ok(&format!("'{}' {options} 4.3bsd a.dsk {commands}", unixsim.display()))
}

const FSCK: &str = "fsck -n /dev/rra1c";

/// Each of so many runs of fsck has come to its end without a question.
fn assert_passed(said: &str, runs: usize) {
    assert!(said.matches(" files, ").count() == runs && !said.contains('?'), "{said}");
}

#[test]
fn a_folder_and_its_archive_give_the_pinned_bytes() {
    let sandbox = with_tree();
    let make = "mkv6fs --dialect ffs --timestamp 500000000";
    sandbox.ok(&format!(
        "{make} a.dsk 8M --from t; tar -cf - --owner 0 --group 0 -C t . | {make} b.dsk 8M --from -; cmp a.dsk b.dsk
         {make} c.dsk min --from a.dsk; {make} d.dsk 40M --from t; {make} e.dsk min+10% --from t"
    ));
    sandbox.ok("for it in [a-e].dsk; do v6fsck -n $it; v6diff t $it; done");
    assert!(sandbox.read("c.dsk").len() < 600_000);
    assert_eq!(
        &sha256(&["a.dsk", "c.dsk", "d.dsk"].map(|it| sandbox.read(it)).concat())[..16],
        "98888e4da1df199f"
    );
    sandbox.refuses(
        1,
        "a.dsk",
        "v6edit a.dsk mkdir /new",
        &["mkv6fs --dialect ffs new.dsk SIZE --from a.dsk --from changes"],
    );
    sandbox.refuses(1, "f.dsk", &format!("{make} f.dsk 500 --from t"), &["larger SIZE"]);
    sandbox.refuses(
        1,
        "f.dsk",
        &format!("touch t/caf$'\\351'; {make} f.dsk --from t"),
        &["above 127"],
    );
}

#[test]
fn directories_are_spread_over_the_groups_and_files_stay_with_them() {
    let sandbox = with_tree();
    sandbox.ok("mkv6fs --dialect ffs a.dsk 8M --from t");
    let groups = sandbox.json(0, "v6stat --groups --json a.dsk");
    let group_of = |path: &str| {
        let file = sandbox.json(0, &format!("v6stat --json a.dsk:{path}"));
        [(&file["inode"], "inodes"), (&file["addr"][0], "fragments")]
            .map(|(number, unit)| number.as_u64().unwrap() / groups[0][unit].as_u64().unwrap())
    };
    assert_eq!(["/d0", "/d1", "/d2", "/d3"].map(group_of), [[1; 2], [2; 2], [3; 2], [4; 2]]);
    assert_eq!(["/d0/f4", "/d2/f6"].map(group_of), [[1; 2], [3; 2]]);
}

#[test]
fn holes_and_double_indirection_survive_and_a_part_of_a_file_can_be_made() {
    let sandbox = Sandbox::new();
    sandbox.write("t/large", noise(1, 5_000_000));
    sandbox.write("a.dsk", noise(2, 51_200));
    sandbox.ok("truncate -s 90M t/holes; echo end >> t/holes; cp a.dsk start
                mkv6fs --dialect ffs -f --offset 100 --sparse a.dsk 7M --from t; cmp -n 51200 a.dsk start
                v6fsck -n --offset 100 a.dsk; v6diff --offset 100 t a.dsk");
}

/// Changes to a new disk of 8 MiB, each with its code: a byte, and the bits to flip in it.
fn flaws(sandbox: &Sandbox) -> Vec<(usize, u8, &'static str)> {
    let number = |value: &serde_json::Value| 512 * value.as_u64().unwrap() as usize;
    let last_spare = number(&sandbox.json(0, "v6stat --groups --json a.dsk")[7]["superblock"]);
    let root_entries = number(&sandbox.json(0, "v6stat --json a.dsk:/")["addr"][0]);
    let (header, table) = (24_576, 28_672);
    vec![
        (last_spare + 72, 1, "bad-geometry"),
        (header, 1, "bad-summary"),
        (last_spare + 8192 + 16, 16, "bad-summary"),
        (header + 42, 1, "bad-summary"),
        (header + 84 + 4 * 15, 1, "bad-summary"),
        (header + 212 + 16 * 15, 1, "bad-summary"),
        (header + 724 + 255, 1, "bad-summary"),
        (table + 128 * 50 + 8, 1, "garbage-inode"),
        (root_entries + 24 + 8, 0x80, "bad-name"),
        (root_entries + 24 + 8 + 10, 0x41, "bad-name"),
    ]
}

#[test]
fn the_checker_compares_what_4_3bsd_compares() {
    let sandbox = with_tree();
    sandbox.ok("mkv6fs --dialect ffs a.dsk 8M --from t");
    for (at, bits, code) in flaws(&sandbox) {
        let mut disk = sandbox.read("a.dsk");
        disk[at] ^= bits;
        sandbox.write("b.dsk", disk);
        assert_eq!(codes(&sandbox.json(4, "v6fsck -n --json b.dsk")), [code], "{at}");
    }
}

#[test]
#[ignore = "needs the real disks and SIMH"]
fn six_geometries_pass_the_real_fsck_before_and_after_the_kernel_writes() {
    for size in ["min+900", "rk05", "rl02 -N 100", "8M", "rk07 -N 9000", "rm03"] {
        let sandbox = with_tree();
        sandbox.ok(&format!("mkv6fs --dialect ffs a.dsk {size} --from t"));
        // Doubling a file fills a disk of any size.
        let fill = "cp d3/f7 x; for n in 1 2 3 4 5 6 7 8 9; do cp x y && cat y >> x || break; done 2> /dev/null";
        let commands = [
            FSCK,
            "mount /dev/ra1c /mnt; cd /mnt",
            "cp d0/f4 copy; mkdir new; rm twin; echo x >> d2/f2",
            fill,
            "cd /; umount /dev/ra1c",
            FSCK,
        ];
        assert_passed(&under_4_3bsd(&sandbox, "--write --timeout 300", &commands), 2);
        let report = sandbox.json(0, "v6cp a.dsk:/copy - | cmp - t/d0/f4; v6fsck -n --json a.dsk");
        assert!(
            report["counts"]["free_blocks"].as_u64()
                < report["counts"]["used_blocks"].as_u64().map(|it| it / 20),
            "{size}: {report}"
        );
    }
}

#[test]
#[ignore = "needs the real disks and SIMH"]
fn the_miniroot_boots_when_it_has_been_made_anew() {
    let sandbox = with_disk("bsd43-miniroot");
    sandbox.ok("mkv6fs --dialect ffs root.dsk 15884 --from a.dsk --boot a.dsk; cmp -n 8192 a.dsk root.dsk; cp root.dsk a.dsk");
    assert_passed(&under_4_3bsd(&sandbox, "--root root.dsk", &[FSCK]), 1);
}

#[test]
fn more_inodes_than_the_groups_can_hold_are_refused() {
    let sandbox = Sandbox::new();
    sandbox.exits(1, "mkv6fs --dialect ffs a.dsk rk05 -N 7000").says(&["limit of 6144"]);
    assert_eq!(
        sandbox.json(0, "mkv6fs -q --dialect ffs a.dsk rk05 -N 6100; v6stat --json a.dsk")["inodes"],
        6143
    );
}

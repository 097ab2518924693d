//! The real V6, in SIMH, as the judge.

use v6fs::check::Policy;

use crate::manual::blocks_in;
use crate::repair::damage::{DAMAGES, Sound, Victim};
use crate::support::raw::Raw;
use crate::support::{Sandbox, noise, shared};

pub const MOUNT: &str = "/etc/mount /dev/rk1 /mnt";
const UNMOUNT: &str = "/etc/umount /dev/rk1";

/// Runs commands in V6 with `arguments` for v6sim, and returns what they print.
pub fn v6(sandbox: &Sandbox, arguments: &str, commands: &[&str]) -> String {
    let commands = shlex::try_join(commands.iter().copied()).unwrap();
    let output =
        sandbox.ok(&format!("'{}/tools/v6sim' {arguments} {commands}", shared().display()));
    output.lines().filter(|line| !line.starts_with("# ")).map(|line| format!("{line}\n")).collect()
}

/// icheck and dcheck say nothing but their counts, and those are ours.
#[track_caller]
pub fn assert_v6_agrees(sandbox: &Sandbox, image: &str) {
    let counts = sandbox.json(0, &format!("v6fsck -n --json {image}"))["counts"].clone();
    let output = v6(sandbox, image, &["icheck /dev/rrk1", "dcheck /dev/rrk1"]);
    let mut agreed = 0;
    for line in output.lines().filter(|line| *line != "/dev/rrk1:") {
        let key = match line.split_whitespace().next() {
            Some("files") => "files",
            Some("direc") => "directories",
            Some("spcl") => "devices",
            Some("used") => "used_blocks",
            Some("free") => "free_blocks",
            Some("large" | "huge" | "indir" | "indir2") => continue,
            _ => panic!("{image}:\n{output}"),
        };
        assert_eq!(line[6..].trim(), counts[key].to_string(), "{image}: {line}");
        agreed += 1;
    }
    assert_eq!(agreed, 5, "{image}:\n{output}");
}

#[track_caller]
pub fn assert_boots_and_compiles(sandbox: &Sandbox, image: &str) {
    let program = r#"echo 'main(){printf("answer %d\n",6*7);}' >/tmp/a.c"#;
    let output = v6(
        sandbox,
        &format!("--root {image} {image}"),
        &[program, "chdir /tmp", "cc a.c", "a.out"],
    );
    assert_eq!(output, "answer 42\n");
    assert_v6_agrees(sandbox, image);
}

#[test]
#[ignore = "needs the real disks and SIMH"]
fn a_root_rebuilt_from_the_host_boots() {
    let sandbox = Sandbox::with_disks(&["tape-root.dsk"]);
    sandbox.ok("v6cp -rp tape-root.dsk:/ tree
                mkv6fs root.dsk rk05 --swap 872 --from tree --boot tree/usr/mdec/rkuboot
                v6cp -rp tape-root.dsk:/dev root.dsk:/
                v6diff --ignore owner,mtime tape-root.dsk root.dsk");
    assert_boots_and_compiles(&sandbox, "root.dsk");
}

#[test]
#[ignore = "needs the real disks and SIMH"]
fn a_root_rebuilt_from_its_tar_boots() {
    let sandbox = Sandbox::with_disks(&["tape-root.dsk"]);
    sandbox.ok("v6cp -r --tar tape-root.dsk:/ root.tar; v6cp tape-root.dsk:/usr/mdec/rkuboot .
                mkv6fs root.dsk rk05 --swap 872 --from root.tar --boot rkuboot --interleave 3:24");
    assert_boots_and_compiles(&sandbox, "root.dsk");
}

#[test]
#[ignore = "needs the real disks and SIMH"]
fn v6_reads_our_files_and_fills_our_disk() {
    let sandbox = Sandbox::with_disks(&["tape-root.dsk"]);
    let huge = noise(1, 950_000);
    sandbox.write("tree/huge", &huge);
    sandbox.ok("mkv6fs ours.dsk 4000 --from tree; v6cp tape-root.dsk:/bin/ls ls");
    let commands = [
        MOUNT,
        "mkdir /mnt/d",
        "cp /bin/ls /mnt/d/ls",
        "cp /mnt/huge /mnt/copy",
        "dd if=/mnt/huge of=/mnt/rest count=300",
        UNMOUNT,
    ];
    assert!(v6(&sandbox, "--write ours.dsk", &commands).contains("no space"));
    assert_eq!(sandbox.json(0, "v6fsck -n --json ours.dsk")["counts"]["free_blocks"], 0);
    sandbox.ok("v6cp -r ours.dsk:/ out; cmp out/d/ls ls; cmp out/copy tree/huge");
    let rest = sandbox.read("out/rest");
    assert!(rest.len() > 50_000 && huge.starts_with(&rest));
    sandbox.ok("v6edit ours.dsk rm /copy");
    assert_v6_agrees(&sandbox, "ours.dsk");
}

#[test]
#[ignore = "needs the real disks and SIMH"]
fn preened_disks_satisfy_icheck_and_dcheck() {
    let sandbox = Sandbox::with_disks(&["tape-doc.dsk", "power-cut.dsk"]);
    sandbox.exits(1, "v6fsck -p tape-doc.dsk power-cut.dsk");
    assert_v6_agrees(&sandbox, "tape-doc.dsk");
    assert_v6_agrees(&sandbox, "power-cut.dsk");
}

#[test]
#[ignore = "needs the real disks and SIMH"]
fn a_real_disk_mended_of_every_damage_satisfies_icheck_and_dcheck() {
    let sandbox = Sandbox::with_disks(&["tape-root.dsk"]);
    let sound = Sound::of(Raw(sandbox.read("tape-root.dsk")));
    for (seed, damages) in DAMAGES.chunks(5).enumerate() {
        let mut victim = Victim::new(&sound, seed as u64);
        damages.iter().for_each(|(_, _, damage)| damage(&mut victim));
        sandbox.write("mended.dsk", crate::repair::repair(&victim.raw, Policy::All).unwrap().1.0);
        assert_v6_agrees(&sandbox, "mended.dsk");
    }
}

#[test]
#[ignore = "needs the real disks and SIMH"]
fn edited_compacted_and_resized_disks_are_sound() {
    let sandbox = Sandbox::with_disks(&["tape-root.dsk", "bell-src.dsk"]);
    sandbox.write("script", "rm -r /usr/games\nmkdir -p /usr/a/b\nmv /usr/pub /usr/a/b\nln /bin/ls /bin/dir\n\
                             mknod /dev/rk0 b 0 0\ntruncate -s 100K /usr/a/zeros\nchmod -R go-w /bin\ncompact\n");
    sandbox.ok("v6edit tape-root.dsk -f script");
    assert_boots_and_compiles(&sandbox, "tape-root.dsk");
    for resize in ["4872 -N 2000", "min -N 640"] {
        sandbox.ok(&format!("cp bell-src.dsk resized.dsk; v6edit resized.dsk resize {resize}; v6diff bell-src.dsk resized.dsk"));
        assert_v6_agrees(&sandbox, "resized.dsk");
    }
}

#[test]
#[ignore = "needs the real disks and SIMH"]
fn a_prototype_gives_the_tree_that_the_1975_mkfs_gives() {
    let sandbox = Sandbox::with_disks(&["tape-root.dsk"]);
    let prototype = ": the manual's sample, and more\n/usr/mdec/uboot\n4872 55\nd--777 3 1\nusr\td--777 3 1\n\
                     \tsh\t---755 3 1 /bin/sh\n\tken\td--755 6 1\n\t\tsu -ug711 200 7 /bin/su : set-id\n\t\t$\n\
                     \tb0\tb--644 3 1 0 0\n\tc0\tc--644 3 1 12 200\n\t$\nunix ---644 0 0 /unix\n$\n";
    sandbox.write("proto", prototype);
    sandbox.write("host-proto", prototype.replace("\n/", "\ntree/").replace(" /", " tree/"));
    sandbox.ok(
        "v6cp -r tape-root.dsk:/ tree; v6cp proto tape-root.dsk:/; truncate -s 2494464 theirs.dsk",
    );
    v6(&sandbox, "--root tape-root.dsk --write theirs.dsk", &["/etc/mkfs /dev/rk1 /proto"]);
    sandbox.ok("mkv6fs ours.dsk --proto host-proto --interleave 3:24; v6fsck -n theirs.dsk");
    assert_eq!(sandbox.ok("v6diff --ignore mtime theirs.dsk ours.dsk"), "");
    let (ours, theirs) = (Raw(sandbox.read("ours.dsk")), Raw(sandbox.read("theirs.dsk")));
    assert_eq!(ours.0[..516], theirs.0[..516], "the boot block and the sizes");
    assert_eq!(ours.chain(), theirs.chain(), "the interleave");
}

/// Each step of the page, with v6sim at the console.
#[test]
#[ignore = "needs the real disks and SIMH"]
fn the_page_for_emulator_users_leads_to_a_programs_output() {
    let page = "docs/emulator.md";
    let sandbox = Sandbox::with_disks(&["dist.tap.gz", "tape-root.dsk"]);
    let [make, put, get] = <[String; 3]>::try_from(blocks_in(page, "sh")).unwrap();
    sandbox.ok(&format!("{make}v6diff tape-root.dsk root.dsk\n{put}grep -q $'\\r' hello.c"));
    let simulator = std::fs::read_to_string(shared().join("tools/v6sim")).unwrap();
    for line in blocks_in(page, "ini").concat().lines() {
        assert!(simulator.contains(&line.replace("root.dsk", "rk0")), "{line}");
    }
    let session = blocks_in(page, "console").concat();
    let commands: Vec<_> = session.lines().filter_map(|line| line.strip_prefix("# ")).collect();
    // v6sim throws its root away, so the output is carried over to the same disk as the second.
    let keep = [MOUNT, "cp /tmp/out /mnt/tmp/out", UNMOUNT];
    v6(&sandbox, "--write --root root.dsk root.dsk", &[&commands[..], &keep].concat());
    assert_eq!(sandbox.ok(&get), "hello from 1975\n");
}

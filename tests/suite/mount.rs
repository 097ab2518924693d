//! v6mount, on a real mount.

use std::fs::{self, File};
use std::io::{Read, Seek, Write};
use std::os::unix::fs::{FileExt, MetadataExt, PermissionsExt};
use std::path::Path;
use std::process::Child;
use std::time::Duration;

use rustix::io::Errno;

use crate::support::{Sandbox, noise, workload};

/// `a.dsk` on `mnt`, served in the foreground. Dropping it unmounts, however the test ends.
struct Mounted<'a> {
    sandbox: &'a Sandbox,
    daemon: Child,
}

impl<'a> Mounted<'a> {
    fn new(sandbox: &'a Sandbox, options: &str) -> Self {
        sandbox.ok("mkdir -p mnt");
        let mut daemon = sandbox
            .command(&format!("exec v6mount --foreground {options} a.dsk mnt"))
            .spawn()
            .unwrap();
        while sandbox.run("mountpoint -q mnt").code != 0 {
            assert!(daemon.try_wait().unwrap().is_none(), "v6mount ended");
        }
        Self { sandbox, daemon }
    }

    fn end(mut self, how: &str) {
        self.sandbox.ok(&how.replace("PID", &self.daemon.id().to_string()));
        assert!(self.daemon.wait().unwrap().success());
        self.sandbox.ok("! mountpoint -q mnt");
        self.sandbox.assert_clean("a.dsk");
    }

    fn unmount(self) {
        self.end("fusermount3 -u mnt");
    }
}

impl Drop for Mounted<'_> {
    fn drop(&mut self) {
        let _ = self.daemon.kill().and_then(|()| self.daemon.wait());
        self.sandbox.run("fusermount3 -uz mnt");
    }
}

#[test]
#[ignore = "needs FUSE and rsync"]
fn everyday_tools_work_on_a_full_sized_tree() {
    let sandbox = Sandbox::new();
    workload::standard(&sandbox.path("tree"));
    sandbox.ok("mkv6fs a.dsk 65535");
    let mounted = Mounted::new(&sandbox, "");
    sandbox.ok("cp -r tree mnt/t; diff -r tree mnt/t
                seq 5000 > tree/d07/f0007; rsync -a --inplace tree/ mnt/t/; diff -r tree mnt/t
                mv mnt/t mnt/u; mv mnt/u/d01 mnt/u/d02/; rm -r mnt/u; test -z \"$(ls mnt)\"
                tar -cf - tree | tar -xf - -C mnt");
    mounted.unmount();
    sandbox.ok("v6diff --also mtime tree a.dsk:/tree");
}

/// One random operation. Returns what it read, or its errno.
fn operate(root: &Path, seed: u64) -> Result<Vec<u8>, Option<i32>> {
    let mut rng = fastrand::Rng::with_seed(seed);
    let mut path = || {
        (0..rng.usize(1..=3))
            .fold(root.to_owned(), |path, _| path.join(["a", "b", "c"][rng.usize(..3)]))
    };
    let (one, other) = (path(), path());
    let offset = [0, 4096, 131_072, 917_504][rng.usize(..4)] + rng.u64(..2000);
    let open = || File::options().write(true).create(true).truncate(false).open(&one);
    let done = match rng.usize(..12) {
        0..3 => open().and_then(|file| file.write_all_at(&noise(seed, rng.usize(..9000)), offset)),
        3 => open().and_then(|file| file.set_len(offset)),
        4 | 5 => fs::create_dir(&one),
        6 => fs::remove_file(&one),
        7 => fs::remove_dir(&one),
        8 => fs::rename(&one, &other),
        9 => fs::hard_link(&one, &other),
        10 => fs::set_permissions(&one, PermissionsExt::from_mode(0o700 | rng.u32(..0o100))),
        _ => return fs::read(&one).map_err(|error| error.raw_os_error()),
    };
    done.map(|()| Vec::new()).map_err(|error| error.raw_os_error())
}

#[test]
#[ignore = "needs FUSE"]
fn random_operations_end_as_they_do_on_the_host() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkv6fs a.dsk 65535; mkdir host");
    let mounted = Mounted::new(&sandbox, "");
    let mut succeeded = 0;
    for seed in 0..6000 {
        let [ours, theirs] = ["mnt", "host"].map(|root| operate(&sandbox.path(root), seed));
        assert!(ours == theirs, "operation {seed}: {:?} against {:?}", ours.err(), theirs.err());
        succeeded += u32::from(ours.is_ok());
    }
    assert!(succeeded > 1000, "{succeeded}");
    sandbox.ok("v6diff host mnt");
    mounted.unmount();
    sandbox.ok("v6diff host a.dsk");
}

#[test]
#[ignore = "needs FUSE"]
fn a_killed_daemon_leaves_a_consistent_image_with_all_that_was_synced() {
    let sandbox = Sandbox::new();
    workload::standard(&sandbox.path("tree"));
    for delay in [0, 30, 100, 250] {
        sandbox.ok("mkv6fs -f a.dsk 65535");
        let mut mounted = Mounted::new(&sandbox, "");
        let removed = File::create(sandbox.path("mnt/removed")).unwrap();
        sandbox.ok("seq 9000 > mnt/removed; rm mnt/removed; cp -r tree/d00 mnt/synced; sync mnt/synced/f0000");
        let mut copy = sandbox
            .command("exec 2> /dev/null; cp -r tree mnt/ & while sync mnt/synced; do :; done; wait")
            .spawn()
            .unwrap();
        std::thread::sleep(Duration::from_millis(delay));
        mounted.daemon.kill().and_then(|()| copy.wait()).unwrap();
        drop((removed, mounted));
        sandbox.ok("v6fsck -n a.dsk; v6diff tree/d00 a.dsk:/synced; v6fsck -p a.dsk || [ $? = 1 ]");
        sandbox.assert_clean("a.dsk");
    }
}

#[test]
#[ignore = "needs FUSE"]
fn what_v6_cannot_hold_gets_the_right_errno_and_changes_nothing() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkv6fs a.dsk 100 -N 16");
    let (mounted, at) =
        (Mounted::new(&sandbox, "--owner 3:1"), |name: &str| sandbox.path("mnt").join(name));
    let errno = |outcome: std::io::Result<()>| Errno::from_io_error(&outcome.unwrap_err()).unwrap();
    let file = File::create(at("f")).unwrap();
    (1..127).for_each(|n| fs::hard_link(at("f"), at(&n.to_string())).unwrap());
    let free = sandbox.ok("stat -f -c '%f %d %l' mnt");
    assert_eq!(free, "92 14 14\n");
    assert_eq!(errno(fs::write(at("fifteen_bytes_!"), "")), Errno::NAMETOOLONG);
    assert_eq!(errno(file.set_len(1 << 24)), Errno::FBIG);
    assert_eq!(errno(file.write_all_at(b"x", (1 << 24) - 1)), Errno::FBIG);
    // On the heap, as the kernel splits a write at a page that is not in memory yet.
    assert_eq!(errno(file.write_all_at(&noise(1, 60_000), 0)), Errno::NOSPC);
    assert_eq!(errno(fs::hard_link(at("f"), at("more"))), Errno::MLINK);
    assert_eq!(errno(std::os::unix::fs::symlink("f", at("link"))), Errno::PERM);
    assert_eq!(errno(std::os::unix::fs::chown(at("f"), Some(54_321), None)), Errno::INVAL);
    sandbox.exits(1, "mkfifo mnt/pipe").says(&["not permitted"]);
    assert_eq!(
        sandbox.ok("stat -f -c '%f %d %l' mnt; stat -c '%s %u:%g' mnt/f"),
        format!("{free}0 3:1\n")
    );
    sandbox.ok("chown 200:7 mnt/f; chmod 0 mnt/f; echo x > mnt/f; touch -d @99 mnt/f; grep \" $PWD/mnt .*nosuid,nodev\" /proc/mounts");
    drop(file);
    mounted.unmount();
    assert_eq!(sandbox.ok("v6ls -l a.dsk:/f"), "---------- 127 200 7 2 1970-01-01 00:01 /f\n");
}

#[test]
#[ignore = "needs FUSE and root"]
fn devices_are_made_and_shown() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkv6fs a.dsk");
    let mounted = Mounted::new(&sandbox, "");
    assert_eq!(sandbox.ok("mknod mnt/mt c 12 200; stat -c '%t %T' mnt/mt"), "c c8\n");
    sandbox.exits(1, "mknod mnt/wide b 1 256");
    mounted.unmount();
    sandbox.exits(0, "v6ls -l a.dsk").says(&["12, 200"]);
}

#[test]
#[ignore = "needs FUSE"]
fn a_file_that_is_removed_or_replaced_while_open_lives_on() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkv6fs a.dsk");
    let mounted = Mounted::new(&sandbox, "");
    for removal in ["rm mnt/f", "echo other > mnt/g; mv mnt/g mnt/f"] {
        sandbox.write("mnt/f", "before ");
        let mut file = File::options().read(true).append(true).open(sandbox.path("mnt/f")).unwrap();
        sandbox.ok(&format!("{removal}; seq 999 > mnt/new"));
        let mut text = String::new();
        file.write_all(b"after")
            .and_then(|()| file.sync_all())
            .and_then(|()| file.rewind())
            .unwrap();
        file.read_to_string(&mut text).unwrap();
        assert_eq!((text.as_str(), file.metadata().unwrap().nlink()), ("before after", 0));
    }
    mounted.unmount();
    assert_eq!(sandbox.ok("v6cp a.dsk:/f -"), "other\n");
}

#[test]
#[ignore = "needs FUSE"]
fn changes_are_committed_in_time_and_on_signals_under_the_lock() {
    let sandbox = Sandbox::new();
    for signal in ["INT", "TERM"] {
        sandbox.ok("mkv6fs -f a.dsk");
        let mounted = Mounted::new(&sandbox, "");
        sandbox.ok("echo unsynced > mnt/f; timeout 60 sh -c 'until grep -q unsynced a.dsk; do sleep 0.2; done'; echo last > mnt/f");
        sandbox.exits(1, "v6ls --lock-timeout 0 a.dsk").says(&["locked"]);
        let _busy = File::open(sandbox.path("mnt/f")).unwrap();
        mounted.end(&format!("kill -{signal} PID"));
        assert_eq!(sandbox.ok("v6cp a.dsk:/f -"), "last\n");
    }
}

#[test]
#[ignore = "needs FUSE"]
fn after_a_failed_commit_changes_fail_until_one_succeeds() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkv6fs a.dsk; mkdir undo");
    let mounted = Mounted::new(&sandbox, "--undo-dir undo");
    sandbox.ok("mv undo away; echo waiting > mnt/f || true; ! sync mnt");
    sandbox.exits(1, "mkdir mnt/refused");
    sandbox.ok("mv away undo; echo taken > mnt/g");
    mounted.unmount();
    assert_eq!(sandbox.ok("v6ls a.dsk"), "f\ng\n");
}

#[test]
#[ignore = "needs FUSE"]
fn it_returns_when_ready_and_reading_or_damage_changes_no_byte() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir mnt tree; seq 9000 > tree/f; mkv6fs a.dsk --from tree; gzip -k a.dsk; cp a.dsk bad.dsk
                printf '\\7' | dd of=bad.dsk bs=1 seek=1026 conv=notrunc status=none");
    for (image, options, words) in [
        ("a.dsk", "", ""),
        ("a.dsk", "-o ro", "Read-only"),
        ("a.dsk.gz", "", "gzip"),
        ("bad.dsk", "", "damaged"),
    ] {
        let write = if words.is_empty() { "" } else { "! touch mnt/new" };
        let script = format!(
            "v6mount {options} {image} mnt; trap 'fusermount3 -u mnt; flock {image} true' EXIT; diff -r tree mnt; {write}"
        );
        sandbox.refuses(0, image, &script, &[words]);
    }
    sandbox.exits(1, "v6mount gone.dsk mnt").says(&["gone.dsk"]);
    sandbox.exits(1, "v6mount a.dsk .").says(&["hide"]);
}

#[test]
#[ignore = "needs FUSE"]
fn the_examples_in_its_page_run() {
    crate::manual::run_examples_of("v6mount");
}

#[test]
#[ignore = "needs FUSE and the real disks"]
fn a_descendant_is_mounted_read_only() {
    let sandbox = crate::family::with_disk("bsd211-mscp");
    let _mounted = Mounted::new(&sandbox, "");
    sandbox.ok("v6diff --also mtime,owner --ignore links a.dsk mnt; cmp mnt/vmunix mnt/unix");
    sandbox.exits(1, "touch mnt/new").says(&["Read-only"]);
}

#[test]
#[ignore = "needs FUSE, dosfstools and mtools"]
fn an_archive_and_a_fat_are_mounted_read_only() {
    for make in ["tar -cf a.dsk -C t d", "mkfs.fat -C a.dsk 400; mcopy -s -i a.dsk t/d ::"] {
        let sandbox = Sandbox::new();
        sandbox.write("t/d/a long name", noise(1, 200_000));
        sandbox.ok(make);
        let _mounted = Mounted::new(&sandbox, "");
        sandbox.exits(1, "diff -r t mnt; touch mnt/new").says(&["Read-only"]);
    }
}

#[test]
#[ignore = "needs FUSE"]
fn readers_race_against_renames() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkv6fs a.dsk");
    let mounted = Mounted::new(&sandbox, "");
    let at = |name: &str| sandbox.path("mnt").join(name);
    let version = |number: u8| vec![number; 100 + 50 * usize::from(number)];
    fs::write(at("f"), version(0)).unwrap();
    std::thread::scope(|scope| {
        let writer = scope.spawn(|| {
            for number in (0..=200).cycle().take(2000) {
                fs::write(at("new"), version(number)).unwrap();
                fs::rename(at("new"), at("f")).unwrap();
            }
        });
        while !writer.is_finished() {
            let bytes = fs::read(at("f")).unwrap();
            assert!(bytes == version(bytes[0]));
        }
    });

    fs::create_dir(at("d")).unwrap();
    let directory = File::open(at("d")).unwrap();
    fs::remove_dir(at("d")).unwrap();
    fs::write(at("next"), "").unwrap();
    let removed = directory.metadata().unwrap();
    assert!(removed.is_dir() && removed.nlink() == 0);
    assert_ne!(removed.ino(), at("next").metadata().unwrap().ino());
    drop(directory);
    mounted.unmount();
}

#[test]
#[ignore = "needs FUSE"]
fn a_listing_under_way_neither_revives_a_file_nor_keeps_its_inode() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir t; (cd t; touch $(seq 1000 2999)); mkv6fs a.dsk -N 2016 --from t");
    let mounted = Mounted::new(&sandbox, "--no-sync");
    let at = |name: &str| sandbox.path("mnt").join(name);
    let mut listing = fs::read_dir(at("")).unwrap();
    listing.next().unwrap().unwrap();
    fs::remove_file(at("2999")).unwrap();
    fs::write(at("2998"), "grown").unwrap();
    assert_eq!(listing.count(), 1998);
    assert!(!at("2999").exists() && at("2998").metadata().unwrap().len() == 5);
    sandbox.ok("cd mnt; ls -l > /dev/null; rm 1*; sleep 1; touch $(seq 1000)");
    mounted.unmount();
}

#[test]
#[ignore = "needs FUSE and fsx"]
fn fsx_finds_nothing() {
    for dialect in ["v6", "2.11bsd"] {
        let sandbox = Sandbox::new();
        sandbox.ok(&format!(
            "mkv6fs --dialect {dialect} a.dsk 20000; printf 'flen = 1200000\\n' > fsx.toml"
        ));
        let mounted = Mounted::new(&sandbox, "-w --no-sync");
        sandbox.ok("fsx -N 5000 -S 1 -P . mnt/small; fsx -N 3000 -S 2 -P . -f fsx.toml mnt/large; cp mnt/large .");
        mounted.unmount();
        sandbox.ok("v6diff a.dsk:/large large");
    }
}

#[test]
#[ignore = "needs FUSE and rsync"]
fn a_disk_of_2_11bsd_takes_symlinks_and_long_names_when_it_is_mounted_for_writing() {
    let sandbox = Sandbox::new();
    sandbox.write("t/d/a name of far more than fourteen bytes", noise(1, 400_000));
    sandbox.ok("ln -s ../nowhere t/d/link; mkv6fs --dialect 2.11bsd a.dsk 4000");
    let mounted = Mounted::new(&sandbox, "-o rw");
    sandbox.ok(
        "rsync -rlpt t/ mnt; mv mnt/d mnt/e; mv mnt/e mnt/d; diff -r --no-dereference t/d mnt/d",
    );
    sandbox.exits(1, "touch mnt/$(printf %064d 0)").says(&["too long"]);
    sandbox.exits(1, "touch mnt/caf$'\\351'");
    mounted.unmount();
    sandbox.ok("v6diff t a.dsk");
}

#[test]
#[ignore = "needs FUSE and root"]
fn it_unmounts_only_itself() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkv6fs a.dsk");
    let mut mounted = Mounted::new(&sandbox, "");
    let held = File::create(sandbox.path("mnt/held")).unwrap();
    sandbox.ok(&format!(
        "fusermount3 -uz mnt; mount -t tmpfs other mnt; kill {}",
        mounted.daemon.id()
    ));
    assert!(mounted.daemon.wait().unwrap().success());
    drop(held);
    assert_eq!(sandbox.ok("findmnt -no SOURCE mnt; umount mnt; v6ls a.dsk"), "other\nheld\n");
}

#[test]
#[ignore = "needs FUSE"]
fn a_fixed_time_holds_and_only_programs_can_be_run() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkv6fs a.dsk; echo x > f");
    let mounted = Mounted::new(&sandbox, "--timestamp 77");
    sandbox
        .ok("cp -p f mnt; test ! -x mnt/f -a -r mnt/f -a -x mnt; chmod o+x mnt/f; test -x mnt/f");
    mounted.unmount();
    assert_eq!(sandbox.json(0, "v6ls --json a.dsk")[0]["mtime"], 77);
}

/// Mount(8) clears PATH, so the tool is put on the usual one, where only this test sees it.
#[test]
#[ignore = "needs FUSE and root"]
fn it_works_from_fstab() {
    let sandbox = Sandbox::new();
    sandbox.write("steps", "mount --bind bin /usr/local/bin; trap 'umount -l mnt 2> /dev/null || true' EXIT
        mount -T fstab $PWD/mnt; echo x > mnt/f; findmnt -no OPTIONS mnt | grep nosuid,nodev; umount $PWD/a.dsk");
    sandbox.ok("mkdir mnt bin; cp $(command -v v6mount) bin; mkv6fs --offset 7 a.dsk
                echo \"$PWD/a.dsk $PWD/mnt fuse.v6mount defaults,nofail,start=7,x-note 0 0\" > fstab
                unshare -m bash -e steps");
    assert_eq!(sandbox.ok("v6cp --offset 7 a.dsk:/f -"), "x\n");
}

#[test]
#[ignore = "needs FUSE and root"]
fn what_other_users_make_is_theirs() {
    let sandbox = Sandbox::new();
    sandbox.ok("chmod 755 .; mkv6fs a.dsk; v6edit a.dsk chmod 777 /");
    let mounted = Mounted::new(&sandbox, "-o allow_other");
    let seen = sandbox.ok(
        "cd mnt; as() { setpriv --reuid $1 --regid $2 --clear-groups bash -ec \"$3\"; }
         for id in 7 1000; do
             as $id $id \"mkdir $id; echo a > $id/f; echo b >> $id/f; chmod 6755 $id/f; cp -p $id/f $id/g\"
             if as 1001 1001 \"echo c >> $id/f\"; then exit 1; fi
         done
         stat -c '%u:%g %a %s' {7,1000}/{f,g}",
    );
    assert_eq!(seen, "7:7 6755 4\n".repeat(2) + &"1000:1000 755 4\n".repeat(2));
    mounted.unmount();
    let stored = sandbox.ok("v6ls --mtree a.dsk");
    for (path, owner) in [("/7/f ", "uid=7"), ("/1000/f ", "uid=0")] {
        assert!(stored.lines().any(|it| it.contains(path) && it.contains(owner)), "{stored}");
    }
}

#[test]
#[ignore = "needs FUSE"]
fn under_nohup_a_mount_outlasts_a_hangup() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkv6fs a.dsk; mkdir mnt");
    let daemon = sandbox.command("exec nohup v6mount -f a.dsk mnt > log").spawn().unwrap();
    let mut mounted = Mounted { sandbox: &sandbox, daemon };
    while sandbox.run("mountpoint -q mnt").code != 0 {
        assert!(mounted.daemon.try_wait().unwrap().is_none(), "v6mount ended");
    }
    // The kernel drops a signal that is ignored, so there is nothing to wait for.
    let id = mounted.daemon.id();
    sandbox.ok(&format!(
        "ignored=$(sed -n 's/^SigIgn:.//p' /proc/{id}/status); (( 0x$ignored & 1 ))
         kill -HUP {id}; echo kept > mnt/f"
    ));
    mounted.unmount();
    assert_eq!(sandbox.ok("v6cp a.dsk:/f -"), "kept\n");
}

#[test]
#[ignore = "needs FUSE"]
fn holes_take_no_blocks() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkv6fs a.dsk");
    let mounted = Mounted::new(&sandbox, "--sparse");
    let blocks = sandbox.ok(
        "cd mnt; truncate -s 1M empty ends; echo x >> ends; seq 300 > full; stat -c %b empty ends full",
    );
    assert_eq!(blocks, "0\n1\n3\n");
    mounted.unmount();
}

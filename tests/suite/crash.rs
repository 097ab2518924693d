//! Undo files, locks, and real processes that die or fail in mid-commit.
//! `src/crash_tests` cuts the power at each write.

use std::os::unix::process::ExitStatusExt;
use std::time::Duration;

use crate::support::raw::{LINKS, Raw, inode_at};
use crate::support::{Sandbox, noise};

const COPY: &str = "v6cp --timestamp 9 new";

/// `old.dsk`; `new`, to copy over its `/f`; and `new.dsk`, which is the result.
fn with_images() -> Sandbox {
    with_images_of("v6")
}

fn with_images_of(dialect: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("tree/f", noise(1, 6_000_000));
    sandbox.write("new", noise(2, 8_000_000));
    sandbox.ok(&format!("mkv6fs --dialect {dialect} old.dsk 20000 --from tree; cp old.dsk new.dsk; {COPY} new.dsk:/f"));
    sandbox
}

/// Kills a copy into `image` once it has begun to write there. Returns with its undo file left.
fn interrupt(sandbox: &Sandbox, image: &str, options: &str) {
    use std::os::unix::fs::FileExt;
    let (old, new) = (sandbox.read("old.dsk"), sandbox.read("new.dsk"));
    let first_change = (200_000..).find(|&at| old[at] != new[at]).unwrap();
    for _ in 0..200 {
        std::fs::write(sandbox.path(image), &old).unwrap();
        let mut child = sandbox
            .command(&format!("exec {COPY} {options} {image}:/f 2> /dev/null"))
            .spawn()
            .unwrap();
        let (file, mut byte) =
            (std::fs::File::open(sandbox.path(image)).unwrap(), [old[first_change]]);
        while byte[0] == old[first_change] && child.try_wait().unwrap().is_none() {
            file.read_exact_at(&mut byte, first_change as u64).unwrap();
        }
        child.kill().unwrap();
        if child.wait().unwrap().signal().is_some() && sandbox.read(image) != new {
            return;
        }
    }
    panic!("never caught the copy in mid-commit");
}

#[test]
fn after_a_kill_readers_show_the_old_state_and_writers_restore_it() {
    let (check, edit) = ("v6fsck -p a.dsk || [ $? = 1 ]", "v6edit a.dsk rm -f /gone");
    for (dialect, writer) in [("v6", check), ("v6", edit), ("2.11bsd", check)] {
        let sandbox = with_images_of(dialect);
        interrupt(&sandbox, "a.dsk", "");
        sandbox.refuses(
            0,
            "a.dsk",
            "v6cp a.dsk:/f - | cmp - tree/f; v6fsck -n a.dsk; test -e a.dsk.v6undo",
            &["interrupted"],
        );
        sandbox
            .exits(0, &format!("{writer}; cmp a.dsk old.dsk; test ! -e a.dsk.v6undo"))
            .says(&["rolled back"]);
    }
}

#[test]
fn a_kill_at_any_moment_leaves_old_or_new() {
    let sandbox = with_images();
    let (old, new) = (sandbox.read("old.dsk"), sandbox.read("new.dsk"));
    for delay in (0..100).step_by(5) {
        sandbox.write("a.dsk", &old);
        let mut child = sandbox.command(&format!("exec {COPY} a.dsk:/f")).spawn().unwrap();
        std::thread::sleep(Duration::from_millis(delay));
        child.kill().and_then(|()| child.wait()).unwrap();
        sandbox.ok("v6fsck -p a.dsk || [ $? = 1 ]; test ! -e a.dsk.v6undo");
        assert!([&old, &new].contains(&&sandbox.read("a.dsk")), "killed after {delay} ms");
    }
}

#[test]
fn the_undo_file_is_found_through_any_name_and_in_another_directory() {
    let sandbox = with_images();
    sandbox.ok("touch a.dsk; mkdir far undos; ln a.dsk twin.dsk; ln -s ../a.dsk far/link.dsk");
    let cases = [
        ("far/link.dsk", "", "a.dsk"),
        ("a.dsk", "", "twin.dsk"),
        ("a.dsk", "--undo-dir undos", "--undo-dir undos a.dsk"),
    ];
    for (written, options, opened) in cases {
        interrupt(&sandbox, written, options);
        sandbox.exits(1, &format!("v6fsck -p {opened}")).says(&["rolled back"]);
        sandbox.ok(
            "cmp twin.dsk old.dsk; test -L far/link.dsk; test -z \"$(find . -name '*.v6undo')\"",
        );
    }
}

#[test]
fn an_undo_file_that_is_torn_or_for_another_image_is_never_applied() {
    let sandbox = with_images();
    interrupt(&sandbox, "a.dsk", "");
    sandbox.ok("mv a.dsk.v6undo saved; cp old.dsk since.dsk; v6edit since.dsk chmod 700 /; mkv6fs other.dsk 20000");
    for image in ["since.dsk", "other.dsk"] {
        sandbox.refuses(0, image, &format!("cp saved {image}.v6undo; v6ls {image}; v6fsck -y {image}; cmp saved {image}.v6undo.stale1"), &["not applied"]);
    }
    for len in [0, 7, 5000] {
        sandbox.refuses(0, "new.dsk", &format!("head -c {len} saved > new.dsk.v6undo; v6ls new.dsk; v6fsck -y new.dsk; test ! -e new.dsk.v6undo"), &[]);
    }
}

#[test]
fn a_full_host_disk_is_reported_and_loses_nothing() {
    let sandbox = with_images();
    sandbox.refuses(
        1,
        "old.dsk",
        &format!("ulimit -f 100; {COPY} old.dsk:/f"),
        &["undo file", "--undo-dir"],
    );
    sandbox.refuses(
        1,
        "old.dsk",
        &format!("{COPY} --undo-dir nowhere old.dsk:/f"),
        &["nowhere", "--undo-dir"],
    );
    // Here the undo file fits, and the first write to the image does not.
    sandbox.refuses(
        1,
        "old.dsk",
        "ulimit -f 100; echo x | v6cp - old.dsk:/g",
        &["File too large", "as it was"],
    );
    sandbox.refuses(
        1,
        "b.dsk",
        "ulimit -f 100; mkv6fs b.dsk --from tree 20000",
        &["File too large"],
    );
    assert_eq!(sandbox.ok("ls -A"), "new\nnew.dsk\nold.dsk\ntree\n");
}

#[test]
fn a_kept_undo_file_restores_the_exact_bytes() {
    let sandbox = Sandbox::new();
    sandbox.write("tree/f", noise(1, 50_000));
    sandbox.ok("mkv6fs old.dsk 1000 --from tree; truncate -s 300100 old.dsk");
    let changes = [
        "v6cp -z u tree/f a.dsk:/g",
        "v6edit -z u a.dsk rm /f",
        "v6edit a.dsk -z u resize 2000",
        "v6edit a.dsk resize min -z u",
        "v6edit -z u a.dsk compact",
    ];
    for change in changes {
        sandbox.ok(&format!("cp old.dsk a.dsk; {change}; cp a.dsk new.dsk; v6edit -z redo a.dsk undo u; cmp a.dsk old.dsk"));
        sandbox.refuses(
            1,
            "a.dsk",
            "cmp -s a.dsk new.dsk && exit 9; v6edit a.dsk undo u",
            &["undone already"],
        );
        sandbox.ok("echo undo redo | v6edit a.dsk -f -; cmp a.dsk new.dsk");
    }
    sandbox.ok("printf x | dd of=a.dsk bs=1 seek=400000 conv=notrunc status=none");
    sandbox.refuses(1, "a.dsk", "v6edit a.dsk undo u", &["changed since"]);
    sandbox.refuses(1, "a.dsk", "v6edit a.dsk undo tree/f", &["not an undo file"]);
    sandbox.refuses(1, "a.dsk", "v6edit -z a.dsk a.dsk rm /f", &["not an undo file"]);

    let mut raw = Raw(sandbox.read("old.dsk"));
    raw.put(inode_at(2) + LINKS, &[9]);
    sandbox.write("a.dsk", &raw.0);
    sandbox.ok("v6fsck -y -z u a.dsk || [ $? = 1 ]; v6fsck -n a.dsk; v6edit a.dsk undo u");
    assert!(sandbox.read("a.dsk") == raw.0);
}

/// Version 1, spelled out as docs/crash-safety.md has it. Every later release must pass this.
#[test]
fn undo_format_1_is_written_and_read() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkv6fs a.dsk min --timestamp 0; printf boot > boot; cp a.dsk old.dsk; v6edit a.dsk --timestamp 0 -z ours boot boot");
    let (old, new) = (sandbox.read("old.dsk"), sandbox.read("a.dsk"));
    let file_from = |version: u32, old_len: u64| {
        let numbers = [old_len, 2048, 0, 2048].map(u64::to_le_bytes).concat();
        let header = [
            &b"v6fsundo"[..],
            &version.to_le_bytes(),
            &numbers,
            &crc32fast::hash(&old).to_le_bytes(),
        ]
        .concat();
        let record =
            [&0u64.to_le_bytes()[..], &512u32.to_le_bytes(), &[0], &old[..512], &new[..512]]
                .concat();
        let body = [header, record, b"v6fsdone".to_vec()].concat();
        [&body[..], &crc32fast::hash(&body).to_le_bytes()].concat()
    };
    let file = |version| file_from(version, 2048);
    assert!(sandbox.read("ours") == file(1));
    // From the fuzzer: going back to this length would cut off data that no record explains.
    sandbox.write("a.dsk.v6undo", file_from(1, 1024));
    sandbox.refuses(0, "a.dsk", "v6fsck -y a.dsk", &["not applied"]);
    sandbox.write("a.dsk.v6undo", file(3));
    sandbox.refuses(1, "a.dsk", "v6edit a.dsk mkdir /d", &["later release"]);
    sandbox.write("a.dsk.v6undo", file(1));
    sandbox.ok("v6fsck -p a.dsk || [ $? = 1 ]; cmp a.dsk old.dsk");
}

#[test]
fn forty_parallel_copies_all_land() {
    let sandbox = Sandbox::new();
    (0..40).for_each(|n| sandbox.write(&format!("tree/{n}"), noise(n, 20_000)));
    sandbox.ok("mkv6fs a.dsk; chmod 755 tree; ls tree | xargs -P 40 -I {} v6cp tree/{} a.dsk:/; v6diff --ignore mode tree a.dsk");
    sandbox.assert_clean("a.dsk");
}

#[test]
fn a_locked_image_is_waited_for_and_then_given_up_on() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkv6fs a.dsk");
    let reader = v6fs::Filesystem::open(sandbox.path("a.dsk")).unwrap();
    sandbox.ok("v6ls a.dsk");
    sandbox.refuses(
        1,
        "a.dsk",
        "v6edit --lock-timeout 2.5 a.dsk mkdir /d",
        &["waiting up to 2.5 s", "still locked"],
    );
    sandbox.refuses(1, "a.dsk", "V6FS_LOCK_TIMEOUT=0 mkv6fs -f a.dsk", &["still locked"]);
    let mut waiting = sandbox.command("v6edit a.dsk mkdir /d").spawn().unwrap();
    drop(reader);
    assert!(waiting.wait().unwrap().success());
}

#[test]
#[ignore = "needs root and loop devices"]
fn a_block_device_is_an_image_like_any_other() {
    let sandbox = Sandbox::new();
    sandbox.write("backing", noise(1, 1 << 20));
    let script = r#"device=$(losetup --find --show backing); trap "losetup -d $device" EXIT; export XDG_STATE_HOME=$PWD/state
        seq 9000 > f; mkv6fs -f $device 1000; v6cp f $device:/; v6cp $device:/f - | cmp - f; v6edit $device resize -f 2000
        ! v6edit $device resize -f 2049 || exit 1; v6fsck -n $device; test -b $device; test -z "$(ls state/v6fs)""#;
    sandbox.exits(0, script).says(&["only 2048 blocks"]);
    assert!(sandbox.read("backing")[2000 * 512..] == noise(1, 1 << 20)[2000 * 512..]);
}

#[test]
#[ignore = "needs root, loop devices and mke2fs"]
fn a_block_device_that_the_host_has_mounted_is_not_written() {
    let sandbox = Sandbox::new();
    sandbox.ok("mke2fs -q -t ext2 backing 2M; cp backing before; mkdir host");
    let script = r#"device=$(losetup --find --show backing); trap "umount host; losetup -d $device" EXIT
        mount -o ro $device host; XDG_STATE_HOME=$PWD/state mkv6fs -f $device 1000"#;
    sandbox.exits(1, script).says(&["the device is mounted", "not written"]);
    assert!(sandbox.read("backing") == sandbox.read("before"));
}

/// The undo file is found through the attribute alone, which must therefore be read whole.
#[test]
#[cfg(target_os = "linux")]
#[ignore = "needs a temporary directory that has extended attributes"]
fn an_undo_file_elsewhere_is_found_by_the_attribute_that_points_to_it() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkv6fs a.dsk 100; cp a.dsk old.dsk; mkdir far; v6edit -z u a.dsk mkdir /d; mv u far/a.v6undo");
    let inode = std::os::unix::fs::MetadataExt::ino(&sandbox.path("a.dsk").metadata().unwrap());
    let pointer = format!("{inode}:{}", sandbox.path("far/a.v6undo").display());
    let flags = rustix::fs::XattrFlags::empty();
    rustix::fs::setxattr(sandbox.path("a.dsk"), "user.v6fs.undo", pointer.as_bytes(), flags)
        .unwrap();
    sandbox.exits(1, "v6fsck -p a.dsk").says(&["rolled back"]);
    sandbox.ok("cmp a.dsk old.dsk");
}

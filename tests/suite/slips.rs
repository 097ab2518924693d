//! Commands that are interrupted or mistaken, and images that the V6 kernel could not cope with.

use std::panic::{AssertUnwindSafe, catch_unwind};

use v6fs::tree::Tree;
use v6fs::{Builder, Caution, Filesystem, OpenOptions};

use crate::support::raw::{ALLOCATED, Raw, inode_at};
use crate::support::{Sandbox, noise};

fn two_images() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("in/f", "hello\n");
    sandbox.ok("mkv6fs a.dsk 300 -d in; mkv6fs b.dsk 400; v6edit a.dsk mknod /tty c 1 2");
    sandbox
}

#[test]
fn compact_and_resize_never_write_the_old_file() {
    for command in ["compact", "resize 200"] {
        let sandbox = two_images();
        sandbox.ok(&format!(
            "v6cp in/f a.dsk:/g; v6edit a.dsk rm /f; echo tail >>a.dsk; chmod 640 a.dsk
             cp a.dsk old; ln -s a.dsk link; exec 3<a.dsk
             v6edit link -z back {command}
             cmp old - <&3; test -L link; test $(stat -c %a a.dsk) = 640
             test $(tail -c 5 a.dsk) = tail; v6cp a.dsk:/g - | cmp in/f
             if cmp -s old a.dsk; then exit 1; fi
             v6edit a.dsk undo back; cmp old a.dsk
             ln a.dsk twin; v6edit a.dsk {command}; test a.dsk -ef twin"
        ));
    }
}

#[test]
fn a_replaced_image_stays_locked_and_writable() {
    let sandbox = two_images();
    let mut fs = OpenOptions::new().write(true).open(sandbox.path("a.dsk")).unwrap();
    fs.resize(v6fs::Size::blocks(500), Default::default()).unwrap();
    fs.commit().unwrap();
    sandbox.exits(1, "v6edit --lock-timeout 0 a.dsk mkdir /x").says(&["lock"]);
    fs.write("/later", b"kept").unwrap();
    fs.commit().unwrap();
    drop(fs);
    assert_eq!(sandbox.ok("v6cp a.dsk:/later -"), "kept");
}

#[test]
#[ignore = "needs strace"]
fn a_signal_waits_for_the_write() {
    for (signal, code) in [("INT", 130), ("TERM", 143)] {
        for command in ["v6cp in/f a.dsk:/g", "v6edit a.dsk resize 500", "mkv6fs -f a.dsk"] {
            let sandbox = two_images();
            // A test run in the background would hand down an ignored SIGINT.
            let script = format!(
                "env --default-signal strace -o /dev/null \
                 -e inject=pwrite64:signal={signal}:when=1 {command} || exit $?"
            );
            sandbox.exits(code, &script).says(&["interrupted"]);
            assert_eq!(sandbox.ok("ls -A"), "a.dsk\nb.dsk\nin\n");
            sandbox.assert_clean("a.dsk");
        }
    }
}

#[test]
#[ignore = "needs strace"]
fn a_signal_that_the_caller_ignores_stays_ignored() {
    two_images().ok("nohup strace -o trace -e inject=pwrite64:signal=HUP:when=1 v6cp in/f a.dsk:/g
        grep -q SIGHUP trace; v6cp a.dsk:/g - | cmp in/f");
}

#[test]
fn a_forgotten_colon_does_not_replace_an_image() {
    let sandbox = two_images();
    sandbox.refuses(1, "b.dsk", "v6cp a.dsk:/f b.dsk", &["b.dsk:/"]);
    sandbox.refuses(1, "b.dsk", "v6cp --tar a.dsk:/f b.dsk", &["b.dsk:/"]);
    sandbox.refuses(1, "b.dsk", "v6stat --svg b.dsk a.dsk", &["is an image"]);
    sandbox.ok("dd if=/dev/zero of=b.dsk seek=1 count=1 conv=notrunc");
    sandbox.refuses(1, "b.dsk", "v6cp a.dsk:/f b.dsk", &["b.dsk:/"]);
    sandbox.ok("v6cp -f a.dsk:/f b.dsk; cmp in/f b.dsk");
}

#[test]
fn a_second_extraction_needs_no_force() {
    two_images().ok(
        "v6cp --mode 444 --owner +3:+1 in/f a.dsk:/; mkv6fs small 20; v6cp small a.dsk:/; mkdir out
        for round in 1 2; do v6cp -r a.dsk:/. out; v6cp a.dsk:/f g; v6cp a.dsk:/small copy; done",
    );
}

#[test]
fn a_file_behind_a_descriptor_is_written_and_not_replaced() {
    let sandbox = two_images();
    let script = "(echo a; v6cp a.dsk:/f /dev/stdout; echo b) > log; (v6cp a.dsk:/f /dev/fd/3; echo c >&3) 3>> log; cat log";
    assert_eq!(sandbox.ok(script), "a\nhello\nb\nhello\nc\n");
}

#[test]
fn what_is_probably_not_meant_gets_a_warning() {
    for (command, words) in [
        ("v6edit a.dsk touch -t 13181317 /f", "taken as seconds"),
        ("v6edit a.dsk touch -d 19750230 /f", "taken as seconds"),
        ("v6edit a.dsk rm -rf a.dks:/f", "no image a.dks"),
        ("v6fsck -o c.dsk.GZ a.dsk", "not compressed"),
        ("v6cp -r --tar a.dsk:/ a.tar.xz", "not compressed"),
        ("printf '\\377\\376a\\0' > wide; v6cp --text wide a.dsk:/", "/wide: seems to be UTF-16"),
    ] {
        two_images().exits(0, command).says(&["warning", words]);
    }
}

#[test]
fn devices_protected_files_and_undo_files_are_not_replaced() {
    let sandbox = two_images();
    sandbox.refuses(1, "a.dsk", "v6cp in/f a.dsk:/tty", &["device"]);
    sandbox.refuses(1, "a.dsk", "v6edit a.dsk put in/f /tty", &["device"]);
    sandbox.ok("echo mine >f; chmod 444 f; v6edit b.dsk -z back mkdir /x");
    sandbox.refuses(1, "f", "v6cp a.dsk:/f f", &["write-protected"]);
    sandbox.refuses(1, "f", "v6cp a.dsk:/f .", &["write-protected"]);
    if rustix::fs::getxattr(sandbox.path("back"), "user.v6fs.image", &mut [0u8; 4096][..]).is_ok() {
        sandbox.refuses(1, "back", "v6edit a.dsk -z back mkdir /y", &["another image"]);
    } else {
        sandbox.exits(0, "v6edit a.dsk -z back mkdir /w").says(&["warning", "another image"]);
    }
    sandbox.refuses(1, "a.dsk", "v6edit a.dsk -z b.dsk.v6undo mkdir /y", &["under way"]);
    sandbox.ok("v6cp -f in/f a.dsk:/tty; v6cp -f a.dsk:/tty f; cmp f in/f");
    sandbox.ok("v6edit b.dsk -z back mkdir /z");
}

#[test]
fn a_script_is_no_shell() {
    let sandbox = two_images();
    for operator in [";", " &&", " |", " <", ">", " $(", " `"] {
        sandbox.write("script", format!("rm -rf /x{operator} chmod 755 /f\n"));
        sandbox.refuses(1, "a.dsk", "v6edit a.dsk -f script", &["script:1", "quote"]);
    }
    sandbox.write("script", "mkdir '/a;' \"/b&\" /c\\| # it's > all; really\n");
    sandbox.ok("v6edit a.dsk -f script");
    let paths = Raw(sandbox.read("a.dsk")).paths();
    assert!(["/a;", "/b&", "/c|"].iter().all(|it| paths.contains_key(it.as_bytes())));
}

#[test]
fn whatever_puts_files_in_the_swap_warns() {
    let sandbox = Sandbox::new();
    sandbox.write("boot", noise(1, 400));
    for script in [
        "mkv6fs a.dsk 4500 -b boot",
        "mkv6fs -n n.dsk -b boot",
        "mkv6fs b.dsk; v6edit b.dsk boot boot",
        "mkv6fs c.dsk 4000 -b boot; v6edit c.dsk resize rk05",
    ] {
        assert_eq!(sandbox.exits(0, script).err.matches("swaps on").count(), 1, "{script}");
    }
    let harmless = "v6edit a.dsk mkdir /x; mkv6fs -q d.dsk rl01 -b boot; mkv6fs -q e.dsk";
    assert_eq!(sandbox.exits(0, harmless).err, "");
    let fs = Filesystem::open(sandbox.path("a.dsk")).unwrap();
    assert_eq!(fs.cautions().unwrap(), [Caution::InSwap]);
}

#[test]
#[cfg(target_os = "linux")]
fn an_emulator_that_has_the_image_is_named() {
    let sandbox = two_images();
    let script = "cp $(command -v bash) pdp11
                  ./pdp11 -c 'exec 3<>a.dsk 4<b.dsk; v6edit $0 mkdir /x 3>&- 4<&-; exit $?'";
    sandbox.exits(0, &format!("{script} a.dsk")).says(&["warning: pdp11 (process"]);
    assert_eq!(sandbox.exits(0, &format!("{script} b.dsk")).err, "");
}

#[test]
fn long_directories_and_high_inodes_are_warned_of() {
    let sandbox = Sandbox::new();
    let mut tree = Tree::new();
    (0..4093).for_each(|n| tree.add_file(format!("/d/{n}"), &b""[..]).unwrap());
    let fs = Builder::new().inodes(65_520).in_memory(&tree).unwrap();
    assert_eq!(fs.cautions().unwrap(), []);
    sandbox.write("a.dsk", fs.to_bytes().unwrap());
    for name in ["more", "still"] {
        sandbox
            .exits(0, &format!("v6edit a.dsk touch /d/{name}"))
            .says(&["warning", "4095 entries"]);
    }
    for (inode, is_high) in [(65_504, false), (65_505, true)] {
        let mut raw = Raw(fs.to_bytes().unwrap());
        raw.set_word(inode_at(inode), ALLOCATED);
        let cautions = Filesystem::from_bytes(raw.0).unwrap().cautions().unwrap();
        assert_eq!(cautions.contains(&Caution::HighInodes), is_high);
    }
}

#[test]
fn a_tree_is_not_misled() {
    let mut fs = Builder::new().in_memory(&Tree::new()).unwrap();
    let mut tree = Tree::new();
    for name in ["/one", "/other"] {
        fs.write(name, name).unwrap();
        let entry = fs.entry(name).unwrap();
        tree.add_image(name, &mut v6fs::Walker::new(&fs), &entry).unwrap();
        fs.remove_file(name).unwrap();
    }
    assert_eq!(tree.read("/other").unwrap(), b"/other");
    assert!(tree.add_file("/a\0b", &b""[..]).is_err());
    tree.overlay(tree.clone());
    assert_eq!(tree.size(), 10);
}

#[test]
fn a_panic_takes_its_transaction_back() {
    let mut fs = Builder::new().in_memory(&Tree::new()).unwrap();
    let before = fs.to_bytes().unwrap();
    let half = |fs: &mut Filesystem| -> v6fs::Result<()> {
        fs.write("/half", b"done")?;
        panic!("in the middle")
    };
    assert!(catch_unwind(AssertUnwindSafe(|| fs.transaction(half))).is_err());
    fs.commit().unwrap();
    assert!(fs.to_bytes().unwrap() == before);
}

#[test]
fn a_check_warns_of_what_the_kernel_cannot_cope_with() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkv6fs a.dsk -N 4200; seq -f 'touch %g' 4100 | v6edit a.dsk -f -; echo boot > b; mkv6fs b.dsk -b b");
    sandbox.exits(0, "v6fsck a.dsk").says(&["warning", "entries"]);
    sandbox.exits(0, "v6fsck b.dsk").says(&["warning", "swap"]);
}

#[test]
fn a_target_that_looks_like_a_mistyped_image_gets_a_warning() {
    let sandbox = Sandbox::new();
    sandbox.ok("echo root > passwd; mkv6fs root.dsk; v6cp passwd root.dsk:/; mkdir a:b");
    for target in ["rot.dsk:passwd", "rot.dsk:passwd", "./rot.dsk:", "--mkpath rot.dsk:etc/passwd"]
    {
        let ran = sandbox.exits(0, &format!("v6cp root.dsk:/passwd {target}"));
        ran.says(&["warning: there is no image ", "rot.dsk, so"]);
    }
    for target in ["a:b", "a:b/new", "at-12:30", "root.dsk:copy"] {
        assert_eq!(sandbox.exits(0, &format!("v6cp root.dsk:/passwd {target}")).err, "");
    }
}

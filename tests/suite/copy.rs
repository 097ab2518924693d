//! v6cp.

use crate::support::raw::{ADDR, Raw, inode_at};
use crate::support::{Sandbox, noise};

/// `a.dsk`, which is empty, and `tree`.
fn with_tree() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.ok("mkv6fs a.dsk; mkdir -p tree/sub; echo one > tree/one; echo two > tree/sub/two; ln tree/one tree/sub/twin");
    sandbox
}

fn paths(sandbox: &Sandbox, image: &str) -> String {
    sandbox.assert_clean(image);
    Raw(sandbox.read(image))
        .paths()
        .into_keys()
        .map(|path| String::from_utf8(path).unwrap())
        .collect::<Vec<_>>()
        .join(" ")
}

#[test]
fn files_at_each_boundary_make_the_round_trip() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkv6fs a.dsk 40000");
    for len in [0, 1, 4096, 4097, 917_504, 917_505, 16_777_215] {
        sandbox.write("in", noise(len as u64, len));
        sandbox.ok("v6cp in a.dsk:/f; v6cp a.dsk:/f out; cmp in out; v6cp - a.dsk:/f < in; v6cp a.dsk:/f - | cmp - in");
        assert!(Raw(sandbox.read("a.dsk")).content(2) == sandbox.read("in"));
        sandbox.assert_clean("a.dsk");
    }
    sandbox.refuses(1, "a.dsk", "echo >> in; v6cp in a.dsk:/f", &["16,777,215"]);
    sandbox.refuses(1, "a.dsk", "v6cp - a.dsk:/f < in", &["16,777,215"]);
}

#[test]
fn running_out_at_each_point_says_how_much_and_changes_nothing() {
    let sandbox = Sandbox::new();
    sandbox.write("tree/large", noise(1, 5000));
    (0..31).for_each(|n| sandbox.write(&format!("tree/sub/{n}"), if n < 2 { "x" } else { "" }));
    // Two directories of 1 and 2 blocks, a file of 10 and its index, and two files of 1.
    let needed = 16;
    for free in 0..=needed {
        sandbox.ok(&format!("mkv6fs -qf a.dsk {} -N 48", 6 + free));
        if free < needed {
            sandbox.refuses(
                1,
                "a.dsk",
                "v6cp -r tree a.dsk:/",
                &[&format!("{needed} blocks needed, {free} available")],
            );
        }
    }
    sandbox.ok("v6cp -r tree a.dsk:/; v6cp -r tree a.dsk:/; v6diff tree a.dsk:/tree");
    sandbox.assert_clean("a.dsk");
    for taken in [0, 15, 31] {
        sandbox.ok(&format!("mkv6fs -qf a.dsk 100 -N 32; for n in $(seq {taken}); do echo touch $n; done | v6edit a.dsk -f -"));
        sandbox.refuses(
            1,
            "a.dsk",
            "v6cp -r tree a.dsk:/",
            &[&format!("34 inodes needed, {} available", 31 - taken)],
        );
    }
}

#[test]
fn one_missing_source_changes_nothing() {
    let sandbox = with_tree();
    sandbox.refuses(1, "a.dsk", "v6cp tree/one gone tree/sub/two lost a.dsk:/", &["gone", "lost"]);
    sandbox.refuses(1, "a.dsk", "v6cp tree/one a.dsk:/gone a.dsk:/", &["a.dsk:/gone"]);
    sandbox.refuses(1, "a.dsk", "v6cp tree/one tree a.dsk:/", &["-r"]);
    sandbox.refuses(1, "a.dsk", "v6cp tree/one missing.dsk:/", &["missing.dsk"]);
}

#[test]
fn targets_follow_the_rules_of_cp() {
    let cases = [
        ("v6cp tree/one a.dsk:", "/one"),
        ("v6cp tree/one a.dsk:other", "/other"),
        ("v6cp -r tree/sub a.dsk:/new", "/new /new/twin /new/two"),
        ("v6cp -r tree/sub/ a.dsk:/", "/sub /sub/twin /sub/two"),
        ("v6cp -r tree/sub/. a.dsk:/", "/twin /two"),
        ("v6cp -r tree/sub/. a.dsk:/new/", "/new /new/twin /new/two"),
        (
            "v6cp -r tree/sub a.dsk:/d; v6cp -r tree/sub a.dsk:/d",
            "/d /d/sub /d/sub/twin /d/sub/two /d/twin /d/two",
        ),
        ("v6cp --parents tree/sub/two a.dsk:/", "/tree /tree/sub /tree/sub/two"),
        ("v6cp --parents tree/one a.dsk:/x/y/z", "/x /x/y /x/y/z"),
        ("cp tree/one b:c; v6cp b:c a.dsk:/; v6cp a.dsk:/b:c d:e; cmp b:c d:e", "/b:c"),
        ("v6cp <(echo piped) a.dsk:/p; v6cp a.dsk:/p a.dsk:/q", "/p /q"),
        ("mkv6fs b.dsk -d tree; v6cp 'b.dsk:/s?b/tw[a-n]*' 'b.dsk:/o*' a.dsk:/", "/one /twin"),
    ];
    for (script, expected) in cases {
        let sandbox = with_tree();
        sandbox.ok(script);
        assert_eq!(paths(&sandbox, "a.dsk"), expected, "{script}");
    }
    let sandbox = with_tree();
    sandbox.ok("v6cp -r tree/. a.dsk:/; mkdir -p clash/one; touch clash/sub");
    sandbox.refuses(1, "a.dsk", "v6cp tree/one tree/sub/two a.dsk:/one", &["not a directory"]);
    sandbox.refuses(1, "a.dsk", "v6cp tree/one a.dsk:/new/", &["not a directory"]);
    sandbox.refuses(1, "a.dsk", "v6cp tree/one a.dsk:/no/where", &["no such"]);
    sandbox.refuses(
        1,
        "a.dsk",
        "v6cp -r clash/. a.dsk:/",
        &["/one: not a directory", "/sub: is a directory"],
    );
    sandbox.refuses(1, "a.dsk", "v6cp - a.dsk:/sub", &["name"]);
    sandbox.refuses(1, "a.dsk", "v6cp a.dsk:/one a.dsk", &["is the image"]);
    sandbox.exits(2, "v6cp tree/one tree/other");
    assert_eq!(
        sandbox.ok("v6cp a.dsk:/sub/two a.dsk:/one -; mkdir out; v6cp -v 'a.dsk:/sub/*' out"),
        "two\none\nout/twin\nout/two\n"
    );
}

#[test]
fn hard_links_survive_in_each_direction() {
    let sandbox = with_tree();
    sandbox.ok("v6cp -r tree a.dsk:/; v6cp -r tree a.dsk:/; mkv6fs b.dsk; v6cp -r a.dsk:/tree b.dsk:/; v6cp -r b.dsk:/tree out
                test out/one -ef out/sub/twin; v6diff tree b.dsk:/tree");
    // Two files copied over two names of one must part them.
    sandbox.ok("rm tree/one; echo new > tree/one; v6cp -r tree a.dsk:/; v6diff tree a.dsk:/tree");
    sandbox.assert_clean("a.dsk");
}

#[test]
fn attributes_and_no_clobber() {
    let sandbox = with_tree();
    let stat = |path: &str| {
        let entry = &sandbox.json(0, &format!("v6ls --json a.dsk:{path}"))[0];
        format!(
            "{} {}:{} {}",
            entry["mode"].as_str().unwrap(),
            entry["uid"],
            entry["gid"],
            entry["mtime"]
        )
    };
    sandbox.ok("chmod 4750 tree/one; touch -d @1000 tree/one; export SOURCE_DATE_EPOCH=5000
                v6cp tree/one a.dsk:/plain; v6cp -p --owner 3:4 tree/one a.dsk:/kept; v6cp --mode a+r --umask 070 tree/one a.dsk:/set");
    assert_eq!(
        [stat("/plain"), stat("/kept"), stat("/set")],
        ["0750 0:0 5000", "4750 3:4 1000", "0744 0:0 5000"]
    );
    sandbox.refuses(0, "a.dsk", "v6cp -n tree/sub/two a.dsk:/kept", &[]);
    // Only root can give the copy its owner, and without that owner it loses its set-id bit.
    let kept = if rustix::process::geteuid().is_root() { "4750" } else { "750" };
    assert_eq!(
        sandbox.ok("v6cp a.dsk:/kept x; v6cp -p a.dsk:/kept y; stat -c %a x; stat -c '%a %Y' y"),
        format!("750\n{kept} 1000\n")
    );
    assert_eq!(
        sandbox.ok("v6cp --timestamp 7 tree/sub/two a.dsk:/kept; v6cp -n a.dsk:/kept x; cat x"),
        "one\n"
    );
    assert_eq!(stat("/kept"), "4750 3:4 7");
}

#[test]
fn holes_are_made_on_request_and_kept_between_images() {
    let sandbox = with_tree();
    let used = |image: &str| {
        sandbox.json(0, &format!("v6fsck -n --json {image}"))["counts"]["used_blocks"].clone()
    };
    sandbox.ok("truncate -s 1000000 f; echo end >> f; mkv6fs b.dsk 100; v6cp --sparse f b.dsk:/; v6cp f a.dsk:/");
    assert_eq!([used("a.dsk"), used("b.dsk")], [1 + 1954 + 9, 1 + 3]);
    sandbox.ok("v6cp b.dsk:/f b.dsk:/g; v6cp b.dsk:/g g; cmp f g");
    assert_eq!(used("b.dsk"), 1 + 6);
}

#[test]
fn devices_go_between_images_and_never_onto_the_host() {
    let sandbox = with_tree();
    sandbox.ok("v6edit a.dsk mknod /mt c 12 200; mkv6fs b.dsk; v6cp -rp a.dsk:/ b.dsk:/; v6diff a.dsk b.dsk");
    sandbox.exits(0, "v6cp -r a.dsk:/ out; test ! -e out/mt").says(&["warning", "out/mt"]);
}

#[test]
fn nothing_is_written_outside_the_target() {
    let sandbox = with_tree();
    sandbox.ok("touch tree/evil tree/linked; v6cp -r tree/. a.dsk:/; mkdir -p box/deep/out outside; echo safe > outside/file");
    let mut raw = Raw(sandbox.read("a.dsk"));
    let evil = raw.entry_of("/evil");
    raw.set_entry(evil.at, evil.inode, b"../../x");
    sandbox.write("a.dsk", raw.0);
    sandbox.ok("cd box/deep/out; ln -s ../../../outside sub; ln -s ../../../outside/file one; ln ../../../outside/file linked");
    sandbox.exits(1, "v6cp -rp a.dsk:/. box/deep/out").says(&[
        "../../x",
        "out/sub: is a symlink",
        "out/one: is a symlink",
    ]);
    assert_eq!(
        sandbox.ok("ls box outside; cat outside/file box/deep/out/linked"),
        "box:\ndeep\n\noutside:\nfile\nsafe\n"
    );
}

#[test]
fn a_damaged_image_gives_what_it_can_and_is_not_written() {
    let sandbox = with_tree();
    sandbox.write("tree/bad", [b'x'; 1500]);
    sandbox.ok("v6cp -r tree/. a.dsk:/; mkv6fs b.dsk");
    let mut raw = Raw(sandbox.read("a.dsk"));
    raw.set_word(inode_at(raw.inode_of("/bad")) + ADDR + 2, 60_000);
    sandbox.write("a.dsk", raw.0);
    sandbox.exits(1, "v6cp -r a.dsk:/ out").says(&["a.dsk:/bad", "60000"]);
    assert_eq!(sandbox.read("out/bad"), [&[b'x'; 512][..], &[0; 512], &[b'x'; 476]].concat());
    sandbox.ok("cmp out/sub/two tree/sub/two; v6cp -r a.dsk:/sub whole; v6ls -lR a.dsk");
    sandbox.refuses(1, "a.dsk", "v6cp tree/one a.dsk:/new", &["v6fsck"]);
    sandbox.refuses(1, "b.dsk", "v6cp -r a.dsk:/ b.dsk:/", &["--salvage"]);
    sandbox.exits(1, "v6cp -r --salvage a.dsk:/ b.dsk:/");
    sandbox.ok("v6diff b.dsk out");
}

#[test]
fn a_block_both_used_and_free_stops_all_writing() {
    let sandbox = with_tree();
    sandbox.ok("v6cp tree/one a.dsk:/");
    let mut raw = Raw(sandbox.read("a.dsk"));
    raw.set_word(raw.chain().unwrap().0[5] + 20, raw.blocks(2).data[&0]);
    sandbox.write("a.dsk", raw.0);
    for command in [
        "v6cp tree/one a.dsk:/two",
        "v6edit a.dsk rm /one",
        "v6edit a.dsk chmod 600 /one",
        "v6edit a.dsk compact",
    ] {
        sandbox.refuses(1, "a.dsk", command, &["both used and free", "v6fsck"]);
    }
}

#[test]
fn a_closed_pipe_is_no_error() {
    let sandbox = with_tree();
    sandbox.write("f", noise(1, 1_000_000));
    assert_eq!(
        sandbox
            .exits(0, "v6cp f a.dsk:/; v6cp a.dsk:/f - | true; v6cp -r --tar a.dsk:/ - | true")
            .err,
        ""
    );
}

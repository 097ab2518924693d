//! v6edit.

use crate::support::raw::{LINKS, Raw, block_at, inode_at};
use crate::support::{Sandbox, noise};

fn with_image() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("tree/d/sub/deep", noise(1, 5000));
    sandbox.ok(
        "mkdir tree/e; echo one > tree/one; echo two > tree/two; mkv6fs a.dsk 3000 --from tree",
    );
    sandbox
}

/// Each line runs through v6edit and through coreutils, and must fail or succeed alike.
#[test]
fn commands_do_as_their_namesakes_do() {
    let sandbox = with_image();
    let lines = [
        "mkdir n",
        "mkdir n",
        "mkdir x/y",
        "mkdir -p x/y/z n",
        "mkdir -p one/z",
        "mkdir -m 700 m",
        "rmdir x",
        "rmdir one",
        "rmdir -p x/y/z",
        "rm d",
        "rm gone",
        "rm -f gone",
        "ln one d/link",
        "ln one two",
        "ln -f one two",
        "ln d dd",
        "ln one e",
        "mv one two",
        "mv d d/sub",
        "mv d e",
        "mv e/d/sub top",
        "mv top two",
        "mv two top",
        "mv n m",
        "mv m/n n/",
        "mv one new/",
        "touch t u",
        "mv t u",
        "touch t",
        "mv -n t one",
        "mv t u n",
        "mv one top/deep gone",
        "mkdir -p k/n/full",
        "mv n k",
        "truncate -s 1M top/deep",
        "truncate -s -1000000 top/deep",
        "truncate -s +3 one",
        "truncate -s %1K fresh one",
        "truncate -s '<10' one",
        "truncate -s 1 top",
        "truncate -c -s 1 never",
        "touch -c never",
        "chmod 4711 one",
        "chmod -R go-rx,u+X top",
        "chmod a=r fresh",
        "rm top/d*",
        "rm -r e k",
        "rm -r top/.",
    ];
    for line in lines {
        let ours = sandbox.run(&format!("set -f; v6edit a.dsk {line}"));
        let theirs = sandbox.run(&format!("cd tree; {line}"));
        assert_eq!(ours.code, theirs.code, "{line}: {}{}", ours.err, theirs.err);
        assert_eq!(sandbox.run("v6diff a.dsk tree").out, "", "{line}");
        sandbox.assert_clean("a.dsk");
    }
}

#[test]
fn owners_times_devices_and_the_boot_block() {
    let sandbox = with_image();
    sandbox.write(
        "script",
        "chown -R 3:4 /d\nchown :9 /d/sub\ntouch -t 197507181200.30 /d/sub\ntouch -a -t 5 /d/sub\n\
                             mknod -m 622 /tty c 1 2\nput tree/one /d\nboot tree/two\n",
    );
    sandbox.ok("v6edit a.dsk -f script --owner 7:7");
    let list =
        sandbox.json(0, "v6ls --json -d a.dsk:/d/sub a.dsk:/d/sub/deep a.dsk:/d/one a.dsk:/tty");
    let column = |key| {
        list.as_array()
            .unwrap()
            .iter()
            .map(|entry| entry[key].to_string())
            .collect::<Vec<_>>()
            .join(" ")
    };
    assert_eq!(
        [column("uid"), column("gid"), column("minor")],
        ["7 3 3 7", "7 9 4 7", "null null null 2"]
    );
    assert_eq!([&list[1]["atime"], &list[1]["mtime"]], [5, 174_916_830]);
    assert!(list[3]["mode"] == "0622" && sandbox.read("a.dsk").starts_with(b"two\n\0"));
}

#[test]
fn a_script_is_one_transaction_and_a_failure_names_its_line() {
    let sandbox = with_image();
    let failures = [
        ("rm /gone", "script:3: a.dsk:/gone: no such"),
        ("frobnicate", "script:3: unrecognized subcommand 'frobnicate'"),
        ("chmod 999 /one", "script:3: invalid value '999'"),
        ("mkdir 'open", "script:3: a quote"),
        ("mv /d /d/sub", "into itself"),
        ("truncate -s 2M /one", "blocks needed"),
        ("truncate -s 16M /one", "16,777,215"),
        ("rm -rf /", "root"),
        ("undo x", "other commands"),
    ];
    for (line, words) in failures {
        sandbox.write("script", format!("# comment\nrm -r /e\n{line}\n"));
        sandbox.refuses(1, "a.dsk", "v6edit a.dsk -f script", &[words]);
    }
    sandbox.write("script", "mkdir 'a b' \"c'd\" e\\ f \\\n  g#h # no\n");
    assert_eq!(
        sandbox.ok("v6edit a.dsk -f - < script; v6ls a.dsk"),
        "a b\nc'd\nd\ne\ne f\ng#h\none\ntwo\n"
    );
    sandbox.exits(2, "v6edit a.dsk");
}

#[test]
fn the_127_link_limit_holds() {
    let sandbox = with_image();
    sandbox.ok("for n in $(seq 126); do echo ln /one /l$n; done | v6edit a.dsk -f -; v6edit a.dsk mkdir $(seq -f /e/%g 125)");
    for command in [
        "v6edit a.dsk ln /one /more",
        "v6edit a.dsk mkdir /e/more",
        "v6edit a.dsk mv /d /e",
        "v6cp -r tree a.dsk:/e",
    ] {
        sandbox.refuses(1, "a.dsk", command, &["127"]);
    }
    sandbox.ok("v6edit a.dsk mv /e/1 /e/first");
    sandbox.assert_clean("a.dsk");
}

#[test]
fn a_file_is_not_freed_under_its_other_names() {
    let sandbox = with_image();
    sandbox.ok("v6edit a.dsk ln /one /twin");
    let mut raw = Raw(sandbox.read("a.dsk"));
    raw.put(inode_at(raw.inode_of("/one")) + LINKS, &[1]);
    sandbox.write("a.dsk", raw.0);
    sandbox.refuses(1, "a.dsk", "v6edit a.dsk rm /one", &["v6fsck"]);
}

#[test]
fn resize_moves_what_is_in_the_way() {
    let sandbox = with_image();
    sandbox.write("tree/huge", noise(2, 1_000_000));
    sandbox.ok("cd tree/e; touch $(seq 60); cd ../..; mkv6fs -f a.dsk 3000 --from tree; rm tree/e/[1-5]*; v6edit a.dsk rm '/e/[1-5]*'; cp a.dsk old.dsk");
    for (arguments, blocks, inodes) in [
        ("65535", 65_535, 1040),
        ("2500 -N 4000", 2500, 4000),
        ("-N 16", 2500, 16),
        ("min", 1984, 16),
        ("rk05", 4872, 16),
    ] {
        sandbox.ok(&format!("v6edit a.dsk resize {arguments}; v6diff a.dsk old.dsk"));
        let raw = Raw(sandbox.read("a.dsk"));
        assert_eq!(
            (raw.data_area().end, raw.0.len() / 512, raw.inode_count()),
            (blocks, blocks.into(), inodes)
        );
        sandbox.assert_clean("a.dsk");
    }
    sandbox.refuses(
        1,
        "a.dsk",
        "v6edit a.dsk resize 1983",
        &["1981 blocks needed, 1980 available"],
    );
}

#[test]
fn resize_respects_what_follows() {
    let sandbox = with_image();
    sandbox.write("a.dsk", [sandbox.read("a.dsk"), noise(3, 51_200)].concat());
    sandbox.refuses(1, "a.dsk", "v6edit a.dsk resize 3010", &["--force"]);
    sandbox.ok("v6edit a.dsk resize 2000; v6edit a.dsk resize --force 3010");
    assert!(sandbox.read("a.dsk")[3010 * 512..] == noise(3, 51_200)[5120..]);
    sandbox.assert_clean("a.dsk");
}

#[test]
fn compact_leaves_no_trace_of_what_was_removed() {
    let sandbox = with_image();
    sandbox.write("secret", b"SECRET".repeat(2000));
    sandbox.write("script", "put secret /SECRET\nput secret /cut\ntruncate -s 0 /one\nput tree/d/sub/deep /x\nrm /SECRET /two\n\
                             truncate -s 3 /cut\ntruncate -s 40000 /x\n");
    sandbox.ok("v6edit a.dsk -f script; v6edit a.dsk --sparse truncate -s 16000000 /holes; cp a.dsk old.dsk");
    sandbox.ok("v6edit a.dsk compact; v6diff a.dsk old.dsk; cp a.dsk once.dsk; v6edit a.dsk compact; cmp a.dsk once.dsk");
    sandbox.assert_clean("a.dsk");
    let (raw, has_secret) =
        (Raw(sandbox.read("a.dsk")), |bytes: &[u8]| bytes.windows(4).any(|it| it == b"SECR"));
    assert!(has_secret(&sandbox.read("old.dsk")) && !has_secret(&raw.0));
    assert_eq!(raw.size(1), 16 * raw.entries(1).len());
    let (groups, free) = raw.chain().unwrap();
    assert!(
        free.iter()
            .map(|&it| block_at(it))
            .all(|it| groups.contains(&it.start) || raw.0[it].iter().all(|&byte| byte == 0))
    );
    let fragmented = |image: &str| {
        sandbox.json(0, &format!("v6stat --json {image}"))["fragmentation"]["fragmented_files"]
            .clone()
    };
    assert_eq!([fragmented("old.dsk"), fragmented("a.dsk")], [1, 0]);
}

#[test]
fn resize_takes_a_change_and_a_long_name_is_given_with_its_paths() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkv6fs a.dsk 1000; v6edit a.dsk resize +500; v6edit a.dsk resize -100; v6edit a.dsk resize +1K");
    assert_eq!(sandbox.json(0, "v6stat --json a.dsk")["blocks"], 1402);
    sandbox.refuses(1, "a.dsk", "v6edit a.dsk resize -2000", &["1402 blocks"]);
    sandbox.ok("mkdir -p t/d; touch t/d/fifteen-letters; v6edit a.dsk mkdir /usr");
    for copy in ["v6cp -r t a.dsk:/usr", "v6edit a.dsk put -r t /usr"] {
        sandbox.refuses(
            1,
            "a.dsk",
            copy,
            &[": /usr/t/d/fifteen-letters: ", "on the host it is t/d/fifteen-letters"],
        );
    }
}

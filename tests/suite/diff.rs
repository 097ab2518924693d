//! v6diff and manifests.

use serde_json::json;

use crate::support::Sandbox;

/// `tree`, and `a.dsk` and `a.mtree` of it.
fn with_image() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir -p tree/d; seq 9 > tree/text; printf '\\0a' > tree/bin; touch tree/d/f 'tree/a b#' tree/d.c
                mkv6fs a.dsk --from tree --owner 3:1 --timestamp 60; v6ls --mtree a.dsk > a.mtree");
    sandbox
}

#[test]
fn layout_does_not_count() {
    let sandbox = with_image();
    let script = "mkv6fs b.dsk 900 --interleave 3:24 --timestamp 60; for f in text d.c d bin 'a b#'; do v6cp -r --owner 3:1 --timestamp 60 \"tree/$f\" b.dsk:/; done
        v6edit b.dsk chown 3:1 /; v6diff a.dsk b.dsk; v6diff a.mtree b.dsk; v6diff tree a.mtree; v6diff a.dsk:/d tree/d; v6diff a.dsk:/text tree/text
        v6ls --mtree b.dsk | cmp - a.mtree; v6ls --mtree b.dsk | v6diff a.dsk -; sort -c a.mtree";
    assert_eq!(sandbox.ok(script), "");
}

#[test]
fn each_line_names_a_path_and_what_differs() {
    let sandbox = with_image();
    sandbox.write("script", "rm -r /d\nln /bin /twin\nchmod 600 /d.c\nchown 4 /d.c\ntouch -t 120 /d.c\nrm '/a b#'\nmkdir '/a b#'\nput new /text\n");
    sandbox.ok("seq 9 | sed s/5/V/ > new; cp a.dsk b.dsk; v6edit --timestamp 60 b.dsk -f script");
    let lines = "/a b#: type differs: file -> dir\n/bin: links differs: 1 -> 2\n/d: removed (dir, only in the first)\n\
        /d.c: mode differs: 0644 -> 0600\n/d.c: owner differs: 3:1 -> 4:1\n/d.c: mtime differs: 1970-01-01 00:01:00 -> 1970-01-01 00:02:00\n\
        /text: content differs: sha256 SUM1 -> sha256 SUM2\n";
    let sums = sandbox.ok("sha256sum tree/text new | cut -c-16");
    let lines = lines.replace("SUM1", &sums[..16]).replace("SUM2", &sums[17..33]);
    let (patch, added) = (
        "--- a/text\n+++ b/text\n@@ -3,5 +3,5 @@\n 3\n 4\n-5\n+V\n 6\n 7\n",
        "/twin: added (file, only in the second)\n",
    );
    assert_eq!(sandbox.exits(1, "v6diff a.dsk b.dsk").out, format!("{lines}{patch}{added}"));
    assert_eq!(sandbox.exits(1, "v6diff a.mtree b.dsk").out, format!("{lines}{added}"));
    let list = sandbox.json(1, "v6diff --json --ignore mtime,owner,mode,links a.dsk b.dsk");
    assert_eq!(list.as_array().unwrap().len(), 4);
    assert_eq!(list[1], json!({"path": "/d", "what": "removed", "a": "dir", "b": null}));
    assert_eq!(sandbox.json(0, "v6diff --json a.dsk a.dsk"), json!([]));
}

#[test]
fn against_the_host_owners_and_times_count_only_on_request() {
    let sandbox = with_image();
    sandbox.ok("v6diff a.dsk tree");
    sandbox.exits(1, "v6diff --also mtime a.dsk tree").says(&["/text: mtime"]);
    sandbox.exits(1, "v6diff --also owner tree a.dsk").says(&["/text: owner"]);
    sandbox.exits(1, "ln -s text tree/link; v6diff a.dsk tree").says(&["/link: added (link"]);
}

#[test]
fn trouble_is_exit_2() {
    let sandbox = with_image();
    for arguments in [
        "a.dsk gone",
        "a.dsk a.dsk:/gone",
        "a.dsk tree/bin",
        "a.dsk:/text tree",
        "a.dsk",
        "--ignore size a.dsk a.dsk",
    ] {
        sandbox.exits(2, &format!("v6diff {arguments}"));
    }
}

#[test]
fn nested_manifests_with_defaults_are_read() {
    let sandbox = with_image();
    sandbox.write("nested", "/set type=file mode=0644 uname=root\n. type=dir mode=755\n  a\\sb\\043\n  bin \\\n    size=2\n  d type=dir mode=0755\n    f\n  ..\n\
                             /unset mode\n  d.c\n  text\n..\n");
    sandbox.ok("v6diff nested a.dsk");
}

#[test]
#[ignore = "needs bsdtar"]
fn bsdtar_reads_our_manifests_and_archives_and_we_read_its_manifests() {
    let sandbox = with_image();
    sandbox.ok("bsdtar -cf theirs --format=mtree --options=sha256,use-set -C tree .; v6diff --ignore owner,mtime theirs a.dsk");
    sandbox.ok("v6edit a.dsk mknod /mt c 12 200; v6edit a.dsk touch -a /text; v6ls --mtree a.dsk > a.mtree; v6cp -r --tar a.dsk:/ a.tar");
    for command in ["bsdtar -tvf a.mtree", "bsdtar -tvf a.tar", "tar -tvf a.tar"] {
        let ran = sandbox.exits(0, command);
        assert_eq!(
            (ran.says(&["a b#", "12,200", "d/f"]).out.lines().count(), ran.err.as_str()),
            (8, ""),
            "{command}"
        );
    }
}

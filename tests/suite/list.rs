//! v6ls.

use serde_json::json;

use crate::support::Sandbox;

fn with_image() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write(
        "script",
        "mkdir -p /d/e\ntruncate -s 5000 /big\ntouch -t 1999-12-31T23:59:59Z /d/f /.hidden\n\
                             chmod 4755 /big\nchown 200:3 /big\nmknod /mt c 12 200\n",
    );
    sandbox.ok("export SOURCE_DATE_EPOCH=173059200; mkv6fs a.dsk; v6edit a.dsk -f script");
    sandbox
}

#[test]
fn it_reads_like_ls() {
    let sandbox = with_image();
    let cases = [
        ("a.dsk", "big\nd\nmt\n"),
        ("-aF a.dsk", "./\n../\n.hidden\nbig*\nd/\nmt\n"),
        ("-Sr a.dsk", "mt\nd\nbig\n"),
        ("-At a.dsk", ".hidden\nbig\nd\nmt\n"),
        ("-di a.dsk a.dsk:/d", "1 /\n2 /d\n"),
        ("'a.dsk:/*'", "/big\n/mt\n\n/d:\ne\nf\n"),
        ("-R a.dsk", "/:\nbig\nd\nmt\n\n/d:\ne\nf\n\n/d/e:\n"),
        ("--tree a.dsk", "/\n├── big\n├── d\n│   ├── e\n│   └── f\n└── mt\n"),
        ("-lh a.dsk:/big", "-rwsr-xr-x 1 200 3 4.9K 1975-06-27 00:00 /big\n"),
        (
            "-l a.dsk",
            "total 11\n\
             -rwsr-xr-x 1 200 3    5000 1975-06-27 00:00 big\n\
             drwxr-xr-x 3   0 0      64 1975-06-27 00:00 d\n\
             crw-r--r-- 1   0 0 12, 200 1975-06-27 00:00 mt\n",
        ),
    ];
    for (arguments, expected) in cases {
        assert_eq!(sandbox.ok(&format!("TZ=Asia/Tokyo v6ls {arguments}")), expected, "{arguments}");
    }
    assert_eq!(
        sandbox.exits(1, "v6ls a.dsk:/gone a.dsk:/big").says(&["a.dsk:/gone: no such"]).out,
        "/big\n"
    );
}

#[test]
fn json_has_the_promised_keys() {
    let sandbox = with_image();
    let device = json!({"path": "/mt", "inode": 7, "type": "char", "mode": "0644", "links": 1, "uid": 0, "gid": 0,
        "size": 0, "atime": 173_059_200, "mtime": 173_059_200, "major": 12, "minor": 200});
    assert_eq!(sandbox.json(0, "v6ls --json a.dsk:/mt"), json!([device]));
    assert_eq!(sandbox.json(0, "v6ls --json a.dsk:/d/e"), json!([]));
    assert_eq!(sandbox.json(0, "v6ls --json -R a.dsk").as_array().unwrap().len(), 6);
}

#[test]
fn odd_bytes_are_escaped_everywhere_and_text_stays_text() {
    let sandbox = Sandbox::new();
    sandbox.ok(r#"mkv6fs a.dsk; mkv6fs b.dsk; v6edit a.dsk touch $'/\e[2J\xe9 "é\\'"#);
    assert_eq!(sandbox.ok("v6ls a.dsk"), "\\033[2J\\351 \"é\\134\n");
    assert_eq!(sandbox.json(0, "v6ls --json a.dsk")[0]["path"], "/\\033[2J\\351 \"é\\134");
    for command in [
        "v6ls --tree a.dsk",
        "v6ls --mtree a.dsk",
        "v6stat a.dsk --inode 2",
        "v6diff a.dsk b.dsk",
        "v6cp -v 'a.dsk:/*' b.dsk:/",
        "v6edit a.dsk rmdir '*'",
    ] {
        let ran = sandbox.run(command);
        assert!(
            !ran.says(&["\\033"]).out.contains('\x1b') && !ran.err.contains('\x1b'),
            "{command}"
        );
    }
    sandbox.ok(r#"v6edit a.dsk rm '/\033\[2J\351 "é\134'"#);
}

//! Archives, manifests and device tables as other and older programs write them.

use tar::{EntryType, Header};

use crate::support::Sandbox;

/// A V7 header, which has no magic, and then the data in whole blocks.
fn member(name: &str, kind: EntryType, size: usize, data: &[u8]) -> Vec<u8> {
    let mut header = Header::new_old();
    header.set_path(name).unwrap();
    header.set_entry_type(kind);
    header.set_size(size as u64);
    header.set_mode(0o644);
    header.set_uid(0);
    header.set_gid(0);
    if kind == EntryType::Link {
        header.set_link_name("a").unwrap();
    }
    header.set_cksum();
    let mut bytes = [header.as_bytes(), data].concat();
    bytes.resize(bytes.len().next_multiple_of(512), 0);
    bytes
}

fn file(name: &str, data: &[u8]) -> Vec<u8> {
    member(name, EntryType::Regular, data.len(), data)
}

const END: [u8; 1024] = [0; 1024];

#[test]
fn a_link_that_has_a_size_hides_no_member() {
    let sandbox = Sandbox::new();
    let link = member("link", EntryType::Link, 1024, b"");
    let directory = member("dir", EntryType::Directory, 1024, b"");
    let members =
        [file("a", &[b'a'; 1024]), link, file("b", b"b"), directory, file("c", b"c"), END.into()];
    sandbox.write("old.tar", members.concat());
    sandbox.ok("mkdir out; tar -xf old.tar -C out; mkv6fs a.dsk --from old.tar; v6diff a.dsk out");
    assert_eq!(sandbox.ok("v6ls a.dsk | xargs"), "a b c dir link\n");
}

#[test]
fn a_directory_that_only_its_slash_marks_hides_no_member() {
    let sandbox = Sandbox::new();
    let members = [
        member("d/", EntryType::Regular, 1024, b""),
        file("d/a", b"a"),
        file("b", b"b"),
        END.into(),
    ];
    sandbox.write("old.tar", members.concat());
    assert_eq!(sandbox.ok("mkv6fs a.dsk --from old.tar; v6cp a.dsk:/d/a a.dsk:/b -"), "ab");
}

#[test]
fn a_manifest_that_names_owners_without_their_ids_gets_a_warning() {
    let sandbox = Sandbox::new();
    let compare = |keywords| {
        sandbox
            .exits(0, &format!("mkv6fs -qf a.dsk; echo '. type=dir {keywords}' | v6diff - a.dsk"))
            .err
    };
    assert!(compare("uname=ken").contains("not by name"));
    assert_eq!(compare("uname=root uid=0"), "");
}

#[test]
fn nothing_in_an_archive_is_dropped_in_silence() {
    let sandbox = Sandbox::new();
    let (a, b) = (file("a", b"a"), file("b", b"b"));
    sandbox.write("stale.tar", [&a[..], &END, &a].concat());
    assert_eq!(sandbox.exits(0, "mkv6fs -qf a.dsk --from stale.tar").err, "");
    sandbox.write("joined.tar", [&a[..], &END, &b, &END].concat());
    sandbox.exits(0, "mkv6fs -f a.dsk --from joined.tar").says(&["warning: b: follows the end"]);
    let pax = member("pax", EntryType::XHeader, 11, b"99 path=ab\n");
    sandbox.write("bad.tar", [&pax[..], &a, &END].concat());
    sandbox.exits(1, "mkv6fs -f a.dsk --from bad.tar").says(&["pax header", "cannot be read"]);
}

#[test]
fn a_long_pax_path_keeps_its_newline() {
    Sandbox::new()
        .ok("d=tree/$(printf 'abcdefghijkl/%.0s' $(seq 9)); mkdir -p $d; echo x > $d/$'new\\nline'
         tar -H pax -cf - -C tree . | mkv6fs a.dsk --from -; v6diff a.dsk tree");
}

#[test]
#[ignore = "needs root and NetBSD's mtree"]
fn a_manifest_from_netbsds_mtree_is_read() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir -p tree/d; cd tree; mknod d/tty c 3 1; touch café 'a b#*[' $'\\1\\177\\233\\\\'; cd ..
                mkv6fs a.dsk --from tree; mtree -c -K sha256,device -p tree > manifest; v6diff manifest a.dsk");
    sandbox.exits(0, "cat manifest").says(&["device=0x301", "\\M-C"]);
    let other_device =
        "v6edit a.dsk -f - <<< $'rm /d/tty\\nmknod /d/tty c 3 2'; v6diff manifest a.dsk";
    sandbox.exits(1, other_device).says(&["3,1 -> 3,2"]);
}

#[test]
fn a_manifest_can_be_lenient() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "manifest",
        ". type=dir\nf type=file mode=u=rw,go=r\nmaybe type=file optional
                               any type=file size=9 nochange\ntmp type=dir ignore\n..\n",
    );
    sandbox.ok("mkdir -p tree/tmp; touch tree/f tree/any tree/tmp/junk; v6diff manifest tree");
    let ran =
        sandbox.exits(1, "chmod 600 tree/f; rm tree/any; mkdir tree/maybe; v6diff manifest tree");
    assert_eq!(ran.says(&["/any: removed", "0644 -> 0600", "/maybe: type"]).out.lines().count(), 3);
}

#[test]
fn device_tables_are_read_as_their_users_write_them() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "table",
        "/etc d 750\n/dev/x c 20644 0 0 1 1 - - -#note\n/dev/tty c 622 0 0 3 0 0 1 2
                            /none F 600 0 0\n/dev r -1 3 1 - - - - -\n",
    );
    assert_eq!(sandbox.exits(0, "mkv6fs -q a.dsk -D table").err, "");
    let listed =
        sandbox.ok("v6ls -ld a.dsk:/{etc,dev/x} | cut -c 1-16; v6ls a.dsk a.dsk:/dev | xargs");
    assert_eq!(listed, "crw-r--r-- 1 3 1\ndrwxr-x--- 2 0 0\n/: dev etc /dev: tty0 tty1 x\n");

    let ran = sandbox
        .exits(0, "echo '/uio b 640 0 0 252 0 1 2 5' | mkv6fs b.dsk -D -; v6ls b.dsk | xargs");
    assert_eq!(ran.says(&["warning", "Buildroot would make 1 to 5"]).out, "uio1 uio2 uio3 uio4\n");
}

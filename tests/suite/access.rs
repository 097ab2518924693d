//! No file that the tools write or replace is readable by more people than before, or by fewer.

use crate::support::Sandbox;

/// Other users can run the tools from here. `as UID GROUPS COMMAND` runs a command as one of them,
/// and `readers FILE` has the kernel say which of them can read a file.
const USERS: &str = r#"
    chmod 777 .; mkdir -p bin; cp -n $(command -v mkv6fs v6cp v6edit v6fsck v6stat) bin; PATH=$PWD/bin:$PATH
    as() { setpriv --reuid $1 --regid ${2%%,*} --groups $2 "${@:3}"; }
    readers() {
        for user in "501 501" "502 502,600" "503 503,600" "504 504" "505 502" "506 700"; do
            if as $user test -r $1; then echo -n "${user% *} "; fi
        done; echo
    }
"#;

/// Each of these replaces the file `old`. It starts as an image where it has to be one.
const REPLACEMENTS: [(&str, &str); 5] = [
    ("mkv6fs old", "mkv6fs -f old 300"),
    ("mkv6fs old", "v6edit old resize 300"),
    ("mkv6fs old --from tree", "v6edit old rm /f; v6edit old compact"),
    ("echo x > old", "v6cp -r --tar a.dsk:/ old"),
    ("echo x > old", "v6stat --map --svg old a.dsk"),
];

/// Kills a tool just as it would remove the undo file of its change.
const INTERRUPTED: &str = "strace -o /dev/null -e inject=unlink,unlinkat:signal=KILL";

fn with_image() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir tree; seq 999 > tree/f; seq 9 > tree/g; mkv6fs a.dsk --from tree");
    sandbox
}

#[test]
fn undo_files_and_copies_have_the_mode_of_their_image() {
    for (mode, expected) in
        [("600", "600 600 600 600"), ("750", "640 640 640 640"), ("666", "666 666 644 644")]
    {
        let modes = with_image().ok(&format!(
            "chmod {mode} a.dsk; v6edit -z undo a.dsk rm /g; gzip -k a.dsk
             v6fsck -o copy a.dsk > log; v6fsck -o unpacked a.dsk.gz > log
             dd if=/dev/zero of=a.dsk bs=1 seek=1056 count=32 conv=notrunc; v6fsck -y a.dsk > log || [ $? = 1 ]
             stat -c %a undo a.dsk.before-fsck copy unpacked | xargs"
        ));
        assert_eq!(modes.trim(), expected);
    }
}

#[test]
fn an_undo_file_that_is_replaced_is_no_more_open_than_it_or_its_image() {
    let modes = with_image().ok("touch open closed; chmod 600 closed; v6edit -z closed a.dsk rm /f
         chmod 600 a.dsk; v6edit -z open a.dsk rm /g; stat -c %a open closed");
    assert_eq!(modes, "600\n600\n");
}

#[test]
fn a_copy_of_a_write_protected_image_can_be_written() {
    assert_eq!(
        with_image().ok("chmod 444 a.dsk; v6fsck -o copy a.dsk > log; stat -c %a copy"),
        "644\n"
    );
}

#[test]
#[ignore = "needs strace"]
fn a_draft_is_private_from_its_first_moment() {
    for (make, replace) in REPLACEMENTS {
        let created = with_image().ok(&format!(
            "{make}; chmod 600 old; strace -f -o log -e trace=open,openat bash -c '{replace}'; grep O_CREAT log"
        ));
        assert!(created.lines().all(|line| line.contains(", 0600")), "{replace}: {created}");
    }
}

#[test]
#[ignore = "needs setfacl"]
fn a_replaced_file_keeps_its_acl_and_takes_none_from_its_directory() {
    for acl in ["setfacl -m u:504:r,g::-,g:700:rw old", "setfacl -m u:504:rw,m::r old", "true"] {
        for (make, replace) in REPLACEMENTS {
            with_image().ok(&format!(
                "{make}; chmod 640 old; {acl}; setfacl -d -m u:505:rw .
                 getfacl -n old > before; {replace}; getfacl -n old | diff before -"
            ));
        }
    }
}

#[test]
#[ignore = "needs root and setfacl"]
fn a_file_that_another_user_replaces_keeps_its_readers() {
    for (rights, expected) in [
        ("chown 501:600 old", "501 502 503 \n"),
        ("chown 502:700 old", "502 506 \n"),
        ("chown 501:700 old; setfacl -m u:502:rw,u:504:r old", "501 502 504 506 \n"),
    ] {
        for (make, replace) in REPLACEMENTS {
            let readers = with_image().ok(&format!(
                "{USERS} {make}; chmod 660 old; {rights}
                 readers old; as 502 502,600 bash -ec '{replace}'; readers old"
            ));
            assert_eq!(readers, expected.repeat(2), "{rights}; {replace}");
        }
    }
}

#[test]
#[ignore = "needs root"]
fn an_image_that_a_member_of_its_group_remakes_keeps_its_owner() {
    let script =
        "chown 501:600 a.dsk; chmod 660 a.dsk; as 502 502,600 mkv6fs -f --timestamp 0 a.dsk 300
                  mkv6fs --timestamp 0 - 300 | cmp - a.dsk; stat -c '%u:%g %a' a.dsk";
    assert_eq!(with_image().ok(&format!("{USERS} {script}")), "501:600 660\n");
}

#[test]
#[ignore = "needs root, setfacl and strace"]
fn undo_files_and_copies_have_the_readers_of_their_image() {
    for user in ["0 0", "501 501", "502 502,600"] {
        let readers = with_image().ok(&format!(
            "{USERS} chown 501:600 a.dsk; chmod 660 a.dsk; setfacl -m u:504:r a.dsk; setfacl -d -m u:505:rw .
             as {user} v6edit -z undo a.dsk rm /f; as {user} v6fsck -o copy a.dsk > log
             as {user} {INTERRUPTED} v6edit a.dsk rm /g || true
             for file in a.dsk undo copy a.dsk.v6undo; do readers $file; done"
        ));
        assert_eq!(readers, "501 502 503 504 \n".repeat(4), "{user}");
    }
}

//! Hosts that fold case, lack links and modes, or mount single files.

use crate::support::Sandbox;

/// The start of a script that has an exFAT on `fat`, and an image with awkward files.
const ON_EXFAT: &str = "
    mkdir -p fat tree/Lib tree/lib; echo upper > tree/Makefile; echo lower > tree/makefile
    echo 1 > tree/Lib/one; echo 2 > tree/lib/two; echo su > tree/su; chmod 4755 tree/su; ln tree/su tree/twin
    mkv6fs -q a.dsk --from tree --owner 3:1
    truncate -s 16M exfat; mkfs.exfat exfat > /dev/null; device=$(losetup -f --show exfat)
    trap 'umount fat; losetup -d $device' EXIT; mount.exfat-fuse $device fat > /dev/null 2>&1
";

#[test]
#[ignore = "needs FUSE, a loop device and exfat-fuse"]
fn on_exfat_names_that_fold_together_are_both_named() {
    let script = format!(
        "{ON_EXFAT} v6cp -r a.dsk:/ fat/out || echo exit $?; cat fat/out/{{Makefile,twin}}; ls fat/out/Lib"
    );
    let sandbox = Sandbox::new();
    let ran = sandbox.exits(0, &script);
    ran.says(&["out/makefile: the host takes it for the same name as Makefile", "out/lib: "]);
    assert_eq!(ran.out, "exit 1\nupper\nsu\none\n");
    assert_eq!(
        sandbox.ok("v6cp -r a.dsk:/ out; v6cp -r a.dsk:/. out; cat out/?akefile"),
        "upper\nlower\n"
    );
}

#[test]
#[ignore = "needs FUSE, a loop device and exfat-fuse"]
fn on_exfat_the_image_is_spared_under_any_spelling() {
    Sandbox::new().ok(&format!(
        "{ON_EXFAT} mkv6fs b.dsk; v6cp tree/su b.dsk:/E.dsk; cp b.dsk fat/E.dsk
         if v6cp -r fat/e.dsk:/. fat; then exit 1; fi; cmp b.dsk fat/E.dsk
         mkv6fs -f b.dsk; cp b.dsk fat/F.dsk; v6cp -r --delete fat/f.dsk:/. fat; cmp b.dsk fat/F.dsk"
    ));
}

#[test]
#[ignore = "needs FUSE, a loop device and exfat-fuse"]
fn on_exfat_images_are_made_changed_and_repaired() {
    Sandbox::new().ok(&format!(
        "{ON_EXFAT} mkv6fs fat/b.dsk; mkv6fs -f fat/b.dsk --from tree; v6cp -z fat/undo tree/su fat/b.dsk:/new
         v6edit fat/b.dsk undo fat/undo; v6edit fat/b.dsk compact; v6fsck -o fat/c.dsk fat/b.dsk; v6diff fat/c.dsk tree
         v6cp -p a.dsk:/su fat; cmp fat/su tree/su; test \"$(ls -A fat | xargs)\" = 'b.dsk c.dsk su undo'"
    ));
}

#[test]
#[ignore = "needs root"]
fn a_file_that_is_a_mount_point_is_replaced_in_place() {
    let sandbox = Sandbox::new();
    sandbox.ok("seq 99999 > real; touch bound; mount --bind real bound; trap 'umount bound' EXIT
                mkv6fs -f --timestamp 0 bound 100; mkv6fs --timestamp 0 - 100 | cmp - real; v6edit bound resize 200");
    sandbox.assert_clean("real");
}

#[test]
#[ignore = "needs root"]
fn set_id_bits_go_with_an_owner_that_cannot_be_kept() {
    let modes = Sandbox::new().ok(
        "echo x > su; mkv6fs a.dsk; v6cp --mode 6755 --owner 3:1 su a.dsk:/; chmod 777 .; cp $(command -v v6cp) .
         v6cp -p a.dsk:/su kept; setpriv --reuid 500 --regid 500 --clear-groups ./v6cp -p a.dsk:/su mine
         stat -c '%a %u' kept mine",
    );
    assert_eq!(modes, "6755 3\n755 500\n");
}

#[test]
#[ignore = "needs root"]
fn an_ordinary_user_syncs_a_read_only_directory_again() {
    for flags in ["-ac", "-rc"] {
        Sandbox::new().ok(&format!(
            "mkdir -p t/d; echo a > t/d/a; echo b > t/d/b; chmod 555 t/d; mkv6fs a.dsk --from t; chmod 777 .; cp $(command -v v6cp) .
             sync() {{ setpriv --reuid 500 --regid 500 --clear-groups ./v6cp {flags} --delete a.dsk:/. out; }}
             sync; v6edit a.dsk mv /d/a /d/c; sync; v6diff a.dsk out"
        ));
    }
}

#[test]
#[ignore = "needs root"]
fn a_set_id_file_that_comes_to_be_roots_gets_a_warning() {
    let script = "echo x > su; chown 1000 su; chmod 4755 su; mkv6fs a.dsk; v6cp -p su a.dsk:/";
    Sandbox::new().exits(0, script).says(&["1 file set-id to root"]);
}

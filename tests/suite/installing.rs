//! What building and running the tools asks of a machine.

use crate::support::{PROJECT, Sandbox, TOOLS};

/// These functions of glibc load modules, which crashes a program that is linked statically.
#[test]
#[cfg(target_os = "linux")]
#[ignore = "needs nm"]
fn no_tool_asks_the_name_service() {
    let lookups =
        ["getpw", "getgrnam", "getgrgid", "getgrouplist", "initgroups", "getaddrinfo", "gethostby"];
    for tool in TOOLS {
        let imports =
            Sandbox::new().ok(&format!("nm --dynamic --undefined-only \"$(command -v {tool})\""));
        assert!(imports.contains(" write"), "{tool}: {imports}");
        assert_eq!(
            lookups.iter().find(|name| imports.contains(&format!(" {name}"))),
            None,
            "{tool}"
        );
    }
}

#[test]
#[ignore = "needs root and a loop device"]
fn a_block_device_is_read_by_a_user_with_no_home_and_no_account() {
    let listing = Sandbox::new().ok(
        "mkv6fs a.dsk; v6edit a.dsk mkdir /d; chmod 755 .; cp $(command -v v6ls) .
         device=$(losetup -f --show a.dsk); trap 'losetup -d $device' EXIT
         mknod -m 444 disk b $(stat -c '%Hr %Lr' $device)
         setpriv --reuid 54321 --regid 54321 --clear-groups env -i ./v6ls disk",
    );
    assert_eq!(listing, "d\n");
}

#[test]
#[ignore = "needs git"]
fn a_clone_with_autocrlf_has_the_same_bytes() {
    Sandbox::new().ok(&format!(
        "unset ${{!GIT_*}}; mkdir origin; cd origin; git init -q
         cp -r '{PROJECT}'/{{.gitattributes,.cargo,.ci,Makefile,man,tests}} .
         git add .; git -c user.name=n -c user.email=n@example.org commit -qm all
         git clone -q -c core.autocrlf=true . ../clone; diff -r -x .git . ../clone"
    ));
}

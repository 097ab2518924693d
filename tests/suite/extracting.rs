//! Copies onto a host that is in the way: read-only, full, or unable to take what the image has.

use crate::family::with_disk;
use crate::support::{Sandbox, noise};

/// A script that runs `script` as a user who is not root, and who owns the sandbox.
pub fn as_ordinary_user(script: &str) -> String {
    if !rustix::process::geteuid().is_root() {
        return script.into();
    }
    // The tools may lie where that user cannot reach them.
    format!(
        "mkdir -p bin; cp $(command -v v6cp) bin; chown -R 500:500 .
         PATH=$PWD/bin:$PATH setpriv --reuid 500 --regid 500 --clear-groups bash -ec {}",
        shlex::try_quote(script).unwrap()
    )
}

#[test]
fn an_ordinary_user_extracts_a_read_only_directory_twice() {
    for (flags, mode) in [("-r", "555"), ("-a", "555"), ("-a", "111"), ("-rc", "444")] {
        let sandbox = Sandbox::new();
        sandbox.ok(&format!(
            "mkdir -p t/d/e; echo a > t/d/a; echo b > t/d/e/b; mkv6fs a.dsk --from t
             v6edit a.dsk chmod {mode} /d /d/e /d/a"
        ));
        let copy = format!("v6cp {flags} a.dsk:/. out");
        let modes = sandbox.ok(&as_ordinary_user(&format!(
            "{copy}; v6cp t/d/a a.dsk:/d/e/b; {copy}
             for it in out/d out/d/e; do stat -c %a $it; chmod 755 $it; done; stat -c %a out/d/a"
        )));
        assert_eq!(modes, format!("{mode}\n").repeat(3));
        assert_eq!(sandbox.read("out/d/e/b"), b"a\n");
    }
}

#[test]
fn an_ordinary_user_deletes_in_directories_that_an_earlier_copy_has_shut() {
    for mode in ["555", "655", "0"] {
        let sandbox = Sandbox::new();
        sandbox.ok(&format!(
            "mkdir -p t/d/e; touch t/d/e/{{kept,stale}}; mkv6fs a.dsk --from t
             v6edit a.dsk chmod {mode} /d /d/e; cp a.dsk b.dsk; v6edit b.dsk rm /d/e/stale"
        ));
        let left = sandbox.ok(&as_ordinary_user(
            "v6cp -a a.dsk:/. out; v6cp -a --delete b.dsk:/. out
             for it in out/d out/d/e; do stat -c %a $it; chmod 755 $it; done; ls out/d/e",
        ));
        assert_eq!(left, format!("{mode}\n{mode}\nkept\n"));
    }
}

#[test]
fn a_directory_that_the_user_has_shut_stays_shut() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir -p t/d out/d; touch t/d/a; mkv6fs a.dsk --from t; chmod 555 out/d");
    sandbox.exits(1, &as_ordinary_user("v6cp -r a.dsk:/. out")).says(&["out/d/a"]);
}

#[test]
fn warnings_of_one_kind_share_a_line() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkv6fs a.dsk; v6edit a.dsk mknod /rk0 b 0 0
                for n in {0..9}; do echo mknod /tty$n c 1 $n; done | v6edit a.dsk -f -");
    assert_eq!(
        sandbox.exits(0, "v6cp -r a.dsk:/. out").err,
        "v6cp: warning: ./out/tty0 and 9 more (-v names each): a char special file is not made on \
         the host; --tar keeps it\n\
         v6cp: warning: ./out/rk0: a block special file is not made on the host; --tar keeps it\n"
    );
    assert_eq!(sandbox.exits(0, "v6cp -rv a.dsk:/. out").err.lines().count(), 11);
}

#[test]
#[ignore = "needs the real disks"]
fn a_real_root_gets_a_few_warnings() {
    let ran = with_disk("bsd211-mscp").exits(0, "v6cp -a a.dsk:/. out");
    assert!((2..8).contains(&ran.err.lines().count()), "{}", ran.err);
}

#[test]
#[ignore = "needs root"]
fn a_copy_stops_once_the_host_is_full() {
    let sandbox = Sandbox::new();
    (0..400).for_each(|n| sandbox.write(&format!("t/{}/{n}", n % 8), noise(n, 2000)));
    sandbox.ok("mkv6fs a.dsk --from t; mkdir small");
    for limit in ["size=64k", "nr_inodes=5", "nr_inodes=50"] {
        let ran = sandbox.exits(
            1,
            &format!(
                "unshare -m bash -c 'mount -t tmpfs -o {limit} none small; v6cp -a a.dsk:/. small
                 code=$?; diff -r t small | grep -v \"^Only in t\"; exit $code'"
            ),
        );
        ran.says(&["o space left", "stopped"]);
        assert_eq!((ran.err.lines().count(), &ran.out[..]), (1, ""), "{}", ran.err);
    }
}

#[test]
#[ignore = "needs setfacl"]
fn a_file_that_is_replaced_keeps_its_access() {
    Sandbox::new().ok("mkdir t out; echo new | tee t/{listed,plain,setid}; mkv6fs a.dsk --from t
         touch out/{listed,plain,setid}; chmod 640 out/*; setfacl -m u:500:r,g::- out/listed
         setfacl -d -m u:501:r out; getfacl -n out/* > before; chmod u+s out/setid
         v6cp -r a.dsk:/. out; diff -r t out; getfacl -n out/* | diff before -");
}

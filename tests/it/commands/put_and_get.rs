//! The options of `put` and `get` that come from `install` and `cp`, judged by those.

use crate::support::sandbox::Sandbox;
use crate::support::tools::{have, is_root};

const LISTING: &str = r"-mindepth 1 ! -name lost+found -printf '%P %y %m %U:%G\n' | LC_ALL=C sort";

/// A folder `tree` with links to a file, to a folder, and by way of another link.
fn with_links() -> Option<Sandbox> {
    if !have("install mke2fs e2fsck") || !is_root() {
        return None;
    }
    let here = Sandbox::new();
    here.sh("umask 022; mkdir -p tree/d/e; echo a > tree/a; echo b > tree/d/e/b; chmod 640 tree/a
        cd tree; ln -s a soft; ln -s d/e down; ln -s ../../soft d/e/up; ln -s ../down d/again");
    Some(here)
}

#[test]
fn put_makes_what_install_and_cp_make() {
    let Some(here) = with_links() else { return };
    for (ours, theirs) in [
        ("put -D -m 4755 tree/a x/y/z", "install -D -m 4755 ../tree/a x/y/z"),
        ("put -DL -m u=rw,go=r tree/soft x/", "install -D -m u=rw,go=r -t x ../tree/soft"),
        ("put -Dm u+x tree/a tree/d/e/b x/y", "install -Dm u+x -t x/y ../tree/a ../tree/d/e/b"),
        ("put -D -m 600 --owner 3:4 - x/in", "echo | install -D -m 600 -o 3 -g 4 /dev/stdin x/in"),
        ("put -rL tree/. /", "cp -aL ../tree/. ."),
        ("put -rL tree/down /", "cp -aL ../tree/down ."),
        ("put -r -m 400 tree /", "cp -a ../tree .; find . -type f -exec chmod 400 {} +"),
    ] {
        let expected = here
            .sh(&format!("rm -rf out; mkdir out; cd out; umask 022; {theirs}; find . {LISTING}"));
        here.write("script", format!("mkfs ext4 a.img 4M --force; {ours}; find / {LISTING}"));
        assert_eq!(here.ok("-f script", "\n"), expected, "{ours}");
        assert_eq!(here.ok("a.img", "diff --with out"), "");
        here.is_clean("ext4", "a.img");
    }

    here.sh("ln -s .. tree/d/e/back");
    here.refuses("a.img", "put -rL tree /new", "leads back to a directory");
    here.sh("ln -sfn nowhere tree/d/e/back");
    here.refuses("a.img", "put -rL tree /new", "back: no such file");
    here.write("script", "put - /");
    here.fails(1, "-f script", "", "give the new file a name");
    here.write("-", "dash");
    assert_eq!(here.ok("", "put '-' /new; cat /new"), "dash");
}

#[test]
fn what_is_replaced_can_keep_its_owner_and_mode() {
    let Some(here) = with_links() else { return };
    here.sh("tar -cf tree.tar -C tree .; printf x > piped");
    let before =
        "mkfs ext4 a.img 4M --force; mkdir -m 2770 d; echo old > a; chown 5:6 a d; chmod 4711 a";
    let after = "stat -c '%a %u:%g' a d; cat a";
    for put in
        ["-r tree/. /", "-r --owner 9:9 -m 600 tree/. /", "--tar tree.tar /", "tree/a /", "- a"]
    {
        here.write("script", format!("{before}; put --keep {put}; {after}"));
        assert_eq!(
            here.fails(0, "-f script", "a\n", "").text(),
            "4711 5:6\n2770 5:6\na\n",
            "{put}"
        );
    }
    assert_eq!(here.ok("-s a.img", "put --keep -r --owner 9:9 tree/. /; stat -c %u d/e"), "9\n");

    // The group's bits of such a mode are the ACL's mask, which must not go to the group.
    if have("setfacl") {
        here.sh("setfacl -m u:7:rwx,g::- tree/a");
        let acl = here.ok("-w a.img", "put tree/a /; xattr a");
        assert_eq!(here.ok("-w a.img", "put --keep --tar tree.tar /; xattr a"), acl);
        assert_eq!(here.ok("-w a.img", "put -m 600 tree/a /b; xattr b; stat -c %a b"), "600\n");
    }
}

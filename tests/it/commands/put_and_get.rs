//! The options of `put` and `get` that come from `install` and `cp`, judged by those.

use crate::support::sandbox::{Sandbox, random_bytes};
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

#[test]
fn get_follows_links_as_cp_does_but_never_out_of_the_image() {
    let Some(here) = with_links() else { return };
    here.sh("mke2fs -qt ext4 -d tree a.img 4M; cp -aL tree expected; mkdir untarred");
    here.ok("a.img", "get -rL / out; get -L soft one; get -L --tar / - | tar -xC untarred");
    assert_eq!(here.tree("out"), here.tree("expected"));
    assert_eq!(here.tree("untarred"), here.tree("expected"));
    assert!(!here.path("one").is_symlink() && here.read("one") == b"a\n");

    let links = "ln -s /a d/absolute; ln -s /etc/passwd d/host; ln -s .. d/e/back";
    let ran = here.fails(1, "-s a.img", &format!("{links}; get -rL d bad"), "d/host: no such file");
    assert!(ran.stderr.contains("d/e/back: leads back"), "{}", ran.stderr);
    assert!(here.read("bad/absolute") == b"a\n" && !here.path("bad/host").exists());

    // Each level has two ways to the next.
    let level = |at| format!("mkdir {at}; ln -s /{0} {at}/a; ln -s /{0} {at}/b\n", at + 1);
    let script = (0..30).map(level).collect::<String>() + "mkdir 30; get -rL 0 doubling";
    here.fails(1, "-s a.img", &script, "more than 256 times");
}

/// The file comes out whole but for the gaps that are named, which are zeros. Returns those.
#[track_caller]
fn gaps_in(here: &Sandbox, arguments: &str, damage: &str) -> Vec<(usize, usize)> {
    here.sh("rm -rf out untarred; mkdir untarred");
    here.fails(1, arguments, &format!("{damage}\nget -r / out"), "file");
    assert!(!here.path("out/file").exists());

    let ran = here.fails(1, arguments, &format!("{damage}\nget -r --partial / out"), "are zeros");
    let mut expected = here.read("tree/file");
    let mut gaps = Vec::new();
    for line in ran.stderr.lines().filter_map(|line| line.split_once("/file: bytes ")) {
        let (first, last) = line.1.split(' ').next().unwrap().split_once('-').unwrap();
        let gap = (first.parse().unwrap(), last.parse::<usize>().unwrap() + 1);
        expected[gap.0..gap.1].fill(0);
        gaps.push(gap);
    }
    assert!(here.read("out/file") == expected, "{}", ran.stderr);

    here.fails(1, arguments, &format!("{damage}\nget --tar --partial / a.tar"), "are zeros");
    here.sh("tar -xf a.tar -C untarred; cmp untarred/file out/file");
    gaps
}

#[test]
fn what_can_be_read_of_a_damaged_file_is_kept() {
    if !have("mke2fs mkfs.fat mcopy mksquashfs tar") {
        return;
    }
    let here = Sandbox::new();
    here.sh("mkdir tree");
    let letters = random_bytes(3, 600 << 10).into_iter().map(|byte| b'a' + byte % 16);
    here.write("tree/file", letters.collect::<Vec<_>>());
    here.sh("mke2fs -qt ext2 -b 1024 -d tree ext.img 2M; mksquashfs tree squash.img -quiet
        mkfs.fat -C -s 2 fat.img 2048; mcopy -i fat.img tree/file ::/");

    let pointers = "iset file block[3] 999999; iset file block[12] 999999";
    assert_eq!(gaps_in(&here, "-s ext.img", pointers), [(3 << 10, 4 << 10), (12 << 10, 268 << 10)]);

    let place = here.json("fat.img", "explain file 102400")["image_offset"].as_u64().unwrap();
    here.sh(&format!("truncate -s {place} fat.img"));
    assert_eq!(gaps_in(&here, "fat.img", ""), [(100 << 10, 600 << 10)]);

    here.patch("squash.img", 100_000, &[0xff; 64]);
    assert_eq!(gaps_in(&here, "squash.img", ""), [(128 << 10, 256 << 10)]);

    here.ok("ext.img", "get -r --partial / whole");
    assert!(here.read("whole/file") == here.read("tree/file"));
}

#[test]
fn an_archive_is_written_once_and_yet_a_failure_leaves_every_byte_alone() {
    if !have("tar e2fsck") {
        return;
    }
    let here = Sandbox::new();
    here.sh("mkdir tree");
    for index in 0..40 {
        here.write(&format!("tree/{index}"), random_bytes(index, 30_000 * index as usize));
    }
    here.write("old", random_bytes(99, 5 << 20));
    here.sh("tar -cf whole.tar -C tree .; head -c 20M whole.tar > cut.tar");
    here.ok("", "mkfs ext4 sparse.img 48M; save a.vdi; save a.qcow2; save dense.img; put old /; rm old; save used.img");
    here.ok("", "mkfs ext4 sparse.img 48M --force");
    here.sh("cp --sparse=never dense.img copy; mv copy dense.img");

    for image in ["sparse.img", "dense.img", "a.vdi", "a.qcow2", "used.img"] {
        here.refuses(image, "put --tar cut.tar /", "cut short");

        // With nowhere to spool to, it works only if the data goes straight to the image.
        let mut command = here.command(&format!("-w {image}"));
        if image != "used.img" {
            command.env("TMPDIR", "/nowhere");
        }
        let ran = Sandbox::feed(command, b"put --tar whole.tar /; diff --with tree");
        assert_eq!(ran.status, 0, "{image}: {}", ran.stderr);
    }
    here.is_clean("ext4", "used.img");
}

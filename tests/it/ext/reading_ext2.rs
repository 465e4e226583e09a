//! Reading ext2 that mke2fs and debugfs wrote.

use std::os::unix::fs::MetadataExt;

use crate::support::sandbox::{COURSE_FILE, FSDIVE, Sandbox, random_bytes};
use crate::support::tools::have;

const TOOLS: &str = "mke2fs debugfs e2fsck qemu-img sfdisk";

#[test]
fn the_inode_view_is_the_handouts() {
    let here = Sandbox::new();
    for (number, view) in [
        (2, include_str!("../../views/inode-2.txt")),
        (12, include_str!("../../views/inode-12.txt")),
    ] {
        let digits: String =
            view.lines().skip(4).take(8).map(|row| &row[3..50]).collect::<Vec<_>>().join(" ");
        let (block, offset) = (5 + (number - 1) / 8, (number - 1) % 8 * 128);
        assert_eq!(
            here.ok("--sample ext2", &format!("poke {block} {offset} {digits}; inode {number}")),
            view
        );
    }
}

#[test]
#[ignore = "slow"]
fn course_disks_export_as_debugfs_does() {
    if !have(TOOLS) {
        return;
    }
    let here = Sandbox::new();
    here.make_tree();
    here.write("tree/large", random_bytes(9, COURSE_FILE));
    for block_size in [1024, 2048, 4096] {
        here.sh(&format!(
            "rm -rf disk dumped; truncate -s 128M disk; echo 2048,260096,83 | sfdisk -q disk
             mke2fs -q -t ext2 -b {block_size} -I 128 -N 32512 -E offset=1048576 -d tree disk 130048k
             mkdir dumped; debugfs -R 'rdump / dumped' disk?offset=1048576
             qemu-img convert -O vdi disk dynamic; qemu-img convert -O vdi -o static=on disk fixed"
        ));
        here.exports("dynamic", "dumped");
        here.exports("fixed", "dumped");
        assert!(here.peak_memory("dynamic", "cat large | cmp - tree/large\nget large copy") < 32);
    }
}

#[test]
fn every_revision_block_size_and_inode_size_is_read() {
    if !have(TOOLS) {
        return;
    }
    let here = Sandbox::new();
    here.make_tree();
    for options in [
        "-r 0 -b 1024",
        "-b 1024 -I 1024",
        "-b 2048 -O ^filetype,^sparse_super,^resize_inode -g 2048",
        "-b 8192 -I 512",
        "-b 65536 -N 512",
    ] {
        here.sh(&format!("rm -f disk; mke2fs -F -q -t ext2 {options} -d tree disk 64M 2>&1; e2fsck -fyD disk || true"));
        here.exports("disk", "tree");
        here.ok("disk", "check");
    }
}

#[test]
fn logical_partitions_are_numbered_as_linux_does() {
    if !have(TOOLS) {
        return;
    }
    let here = Sandbox::new();
    here.sh("truncate -s 16M disk; printf '2048,2048,c\\n4096,20000,5\\n6144,2048\\n10240,2048\\n' | sfdisk -q disk
        for p in 6144 10240; do mke2fs -qF -L at$p -E offset=$((p*512)) disk 1M; done");
    let starts: Vec<_> = here
        .objects("disk", "parts")
        .iter()
        .map(|part| (part["number"].as_u64().unwrap(), part["start"].as_u64().unwrap()))
        .collect();
    assert_eq!(starts, [(1, 2048), (2, 4096), (5, 6144), (6, 10240)]);
    let ran = here.run("--json disk", "info");
    assert!(ran.objects()[0]["label"] == "at6144" && ran.stderr.contains("partition 6"), "{ran:?}");
    assert_eq!(here.json("-p 6 disk", "info")["label"], "at10240");
    assert_eq!(here.json("--offset 5M disk", "info")["label"], "at10240");
    here.fails(2, "-p 3 disk", "", "no partition 3");
    here.fails(2, "-p 1 disk", "ls", "partition 1 holds no file system");
}

#[test]
fn large_owners_old_and_new_times_and_devices() {
    if !have(TOOLS) {
        return;
    }
    let here = Sandbox::new();
    here.write("edits", "write edits f\nsif f uid 4012201\nsif f atime @-252460800\nsif f mtime 20400101000000\nmknod d b 259 65000\n");
    here.sh("mke2fs -q -t ext2 -I 256 disk 1M; TZ=GMT debugfs -w -f edits disk");
    let file = here.json("disk", "stat f");
    assert_eq!(
        [&file["uid"], &file["atime"], &file["mtime"]],
        [4_012_201, -252_460_800, 2_208_988_800_i64]
    );
    assert!(here.ok("disk", "stat f").contains("Access: 1961-12-31 19:00:00 -0500"));
    assert!(here.ok("disk", "ls -l d").contains("259, 65000"));
    here.ok("disk", "get f f");
    assert_eq!(here.path("f").metadata().unwrap().mtime(), 2_208_988_800);
}

#[test]
fn files_across_4_gib_keep_their_bytes_and_holes() {
    if !have(TOOLS) {
        return;
    }
    let here = Sandbox::new();
    here.sh("mkdir tree; printf hello > tree/short; truncate -s 1M tree/short; : > tree/far");
    [2, 4].into_iter().for_each(|gib: u64| here.patch("tree/far", (gib << 30) - 3, b"across"));
    here.sh("mke2fs -q -t ext2 -b 1024 -d tree disk 2M");
    assert_eq!(
        here.ok("disk", "open far; lseek 0 2147483645 --quiet; read 0 6; lseek 0 -6 end; read 0"),
        "0\nacross4294967293\nacross"
    );
    assert!(here.peak_memory("disk", "get -r / out") < 32);
    let copy = here.path("out/far").metadata().unwrap();
    assert!(copy.len() == (4 << 30) + 3 && copy.blocks() < 1000);
    assert!(here.read("out/short") == here.read("tree/short"));
}

#[test]
fn get_writes_nothing_outside_its_target() {
    let here = Sandbox::new();
    here.ok("", "mkfs ext2 disk 1M; echo a > QQQx; ln -s ../outside same1; mkdir same2; echo b > same2/f; ln -s /etc/x abs; mkdir d; echo c > d/f; echo d > g");
    here.replace("disk", b"QQQx", b"../x");
    here.replace("disk", b"same2", b"same1");
    here.sh("mkdir outside out; echo kept > victim; ln -s ../outside out/d; ln -s ../victim out/g");
    let ran = here.fails(1, "disk", "get -r / out", "/../x: its name is not safe");
    assert!(
        ran.stderr.contains("this name twice") && ran.stderr.contains("is not a directory"),
        "{ran:?}"
    );
    assert_eq!(
        here.sh("ls -A . outside; cat victim out/g; readlink out/abs out/same1"),
        ".:\ndisk\nout\noutside\nvictim\n\noutside:\nkept\nd\n/etc/x\n../outside\n"
    );
    assert_eq!(
        here.ok("disk", "ls; cat <12>").lines().filter(|line| ["../x", "a"].contains(line)).count(),
        2
    );
    here.fails(1, "disk", "get g disk", "is the open image");
}

#[test]
fn get_follows_cp_and_keeps_links() {
    let here = Sandbox::new();
    let ran = here.run("--sample ext2", "chmod 4755 hello.txt; get -r / all; get -r docs all/dev; get -r docs/. flat; get hello.txt /dev/stdout");
    assert!(
        ran.status == 0
            && ran.stderr.contains("skipped /dev/null")
            && ran.text() == "Hello, world!\n",
        "{ran:?}"
    );
    assert_eq!(
        here.sh("ls all/dev/docs flat | xargs"),
        "all/dev/docs: inodes.txt notes flat: inodes.txt notes\n"
    );
    let hello = here.path("all/hello.txt").metadata().unwrap();
    assert_eq!((hello.nlink(), hello.mode() & 0o7777, hello.mtime()), (2, 0o755, 1_700_000_000));
    here.fails(1, "", "get docs x", "use get -r");
}

#[test]
fn an_ordinary_user_reads_a_protected_image_and_exports_closed_directories() {
    let here = Sandbox::new();
    here.ok("", "mkfs ext2 disk 1M; mkdir -p a/b; echo in > a/b/f; chmod 0 a/b; chmod 500 a");
    let is_root = here.sh("id -u") == "0\n";
    if is_root && !have("setpriv") {
        return;
    }
    let user = if is_root { "setpriv --reuid 65534 --regid 65534 --clear-groups" } else { "" };
    here.sh(&format!("chmod 444 disk; chmod 777 .; cp {FSDIVE} fsdive; {user} ./fsdive disk -c 'get -r / out; get -r / out'"));
    assert_eq!(here.path("out/a").metadata().unwrap().mode() & 0o777, 0o500);
    assert_eq!(here.sh("chmod 700 out/a/b out/a; cat out/a/b/f"), "in\n");
    assert!(
        here.sh(&format!("{user} ./fsdive -w disk -c ls 2>&1 || true"))
            .contains("permission denied")
    );
}

#[test]
fn listing_sorts_and_finds() {
    let here = Sandbox::new();
    let sample = |script| here.ok("--sample ext2", script);
    assert_eq!(sample("ls -Sr big"), "direct.txt\nsingle.txt\ndouble.txt\nsparse.bin\n");
    assert_eq!(sample("touch big/single.txt; ls -t big").lines().next(), Some("single.txt"));
    assert_eq!(sample("ls -R docs"), "docs:\ninodes.txt\nnotes\n\ndocs/notes:\ndeep.txt\n");
    assert_eq!(sample("ls -ai docs/notes"), "20 .\n15 ..\n21 deep.txt\n");
    assert_eq!(
        sample("find / -inum 13; find big -size +20K -name 'd*'; find -type c"),
        "/hello.txt\n/links/hard\nbig/double.txt\n./dev/null\n"
    );
    assert_eq!(
        sample("du -s big; cat links/long links/soft"),
        "339\tbig\nYou found the deepest file.\nHello, world!\n"
    );
    assert_eq!(
        here.objects("", "ls /dev; find /dev/null"),
        [here.json("", "stat /dev/null"), here.json("", "stat /dev/null")]
    );
    let chain: String = (0..41).map(|index| format!("ln -s {} {index}\n", index + 1)).collect();
    assert_eq!(
        here.fails(1, "", &format!("{chain}echo end > 41; cat 1; cat 0"), "the limit is 40").text(),
        "end\n"
    );
}

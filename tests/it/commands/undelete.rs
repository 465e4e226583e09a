//! `deleted`, `get --deleted` and `undelete`, on files that other programs deleted.

use crate::support::sandbox::{Sandbox, random_bytes};
use crate::support::tools::{folder_from, have};

/// The state in which `deleted` lists a path.
#[track_caller]
fn state_of(here: &Sandbox, image: &str, path: &str) -> String {
    let all = here.objects(image, "deleted");
    let found = all.iter().find(|file| file["path"] == path);
    found.unwrap_or_else(|| panic!("{image} lacks {path}: {all:?}"))["state"]
        .as_str()
        .unwrap()
        .into()
}

/// Both ways of rescuing the deleted tree `/t` give the host's folder `t`.
#[track_caller]
fn tree_comes_back(here: &Sandbox, format: &str, image: &str) {
    let before = here.read(image);
    here.sh("rm -rf out back");
    here.ok(image, "get --deleted /t out");
    assert_eq!(here.tree("out"), here.tree("t"), "{image}");

    here.ok(&format!("-w {image}"), "undelete /t; get -r /t back");
    assert_eq!(here.tree("back"), here.tree("t"), "{image}");
    here.is_clean(format, image);
    assert!(here.read(image) != before);
}

fn make_tree(here: &Sandbox) {
    here.sh("mkdir -p t/a/b t/many; echo tiny > t/a/b/tiny; seq 30 > t/inline
        for n in $(seq 60); do echo $n > t/many/a-rather-long-name-$n; done");
    here.write("t/large", random_bytes(1, 300_000));
}

#[test]
#[ignore = "slow"]
fn what_linux_deleted_from_ext3_and_ext4_comes_back() {
    let Some(judges) = folder_from("FSDIVE_JUDGES") else { return };
    if !have("qemu-system-x86_64 mke2fs e2fsck") {
        return;
    }
    let here = Sandbox::new();
    make_tree(&here);
    here.sh("cd t; : > empty; ln large a/hard; ln -s ../large a/soft; ln -s $(seq -s / 40) long
        for n in $(seq 9); do echo $n | dd of=holes bs=8K seek=$n status=none; done");

    let kinds = [
        ("ext3", "-t ext3 -b 1024"),
        ("ext4", "-t ext4 -b 4096 -O quota"),
        ("inline", "-t ext4 -b 1024 -O inline_data"),
        ("journalled", "-t ext4 -b 1024"),
    ];
    here.sh("mkdir carrier; cp -a t carrier");
    for (name, options) in kinds {
        here.sh(&format!("mke2fs -qF {options} -J size=4 carrier/{name}.img 12M"));
    }
    here.sh("tune2fs -o journal_data carrier/journalled.img");

    // `first` is overwritten by `filler`, which is deleted in its turn. `draft` is only renamed.
    here.write(
        "job",
        "set -e; mount -t ext4 /dev/vda /mnt; modprobe loop; mkdir /x
         for image in /mnt/*.img; do
             mount -t ext4 -o loop $image /x; cd /x
             cp -a /mnt/t t; rm t/holes; seq 99 > draft; sync
             for n in $(seq 9); do echo $n | dd of=t/holes bs=8K seek=$n 2> /dev/null; done
             mv draft final; sync
             rm -r t final; sync; cd /; umount /x
         done
         mount -t ext4 -o loop /mnt/reused /x; cd /x; seq 3000 > first; sync; rm first; sync
         cat /dev/zero > filler 2> /dev/null || true; sync; rm filler; cd /; umount /x",
    );
    here.sh("mke2fs -qF -t ext4 -b 1024 carrier/reused 3M; mke2fs -qF -t ext2 -d carrier disk 90M");
    here.sh(&format!("KJ_TIMEOUT=400 '{}/linux.sh' disk \"$(cat job)\"", judges.display()));

    for (name, _) in kinds {
        let image = format!("{name}.img");
        here.ok("disk", &format!("get {image}"));
        let all = here.objects(&image, "deleted /t");
        assert!(all.iter().all(|file| file["state"] == "whole"), "{image}: {all:?}");
        tree_comes_back(&here, "ext4", &image);

        here.fails(1, &image, "get --deleted /draft", "not among the deleted");
        assert_eq!(here.ok(&format!("-w {image}"), "undelete final; cat final"), here.sh("seq 99"));
        here.is_clean("ext4", &image);
    }

    here.ok("disk", "get reused");
    assert_eq!(state_of(&here, "reused", "/first"), "lost");
    here.refuses("reused", "undelete first", "is lost");
}

/// Runs debugfs commands, which semicolons part, on `disk`.
fn debugfs(here: &Sandbox, commands: &str) {
    here.write("commands", commands.replace("; ", "\n"));
    here.sh("debugfs -w -f commands disk");
}

#[test]
fn what_debugfs_deleted_comes_back_one_file_after_another() {
    if !have("mke2fs debugfs e2fsck") {
        return;
    }
    for options in ["-t ext2", "-t ext4"] {
        let here = Sandbox::new();
        here.sh("mkdir -p in/d/e; echo kept > in/d/kept; seq 9 > in/d/e/f; seq 99 > in/b");
        here.write("in/a", random_bytes(1, 300_000));
        here.sh(&format!("mke2fs -qF {options} -b 1024 -d in disk 4M"));
        debugfs(&here, "rm a; rm b; rm d/e/f; rmdir d/e");

        assert_eq!(state_of(&here, "disk", "/a"), "whole");
        assert_eq!(here.objects("disk", "deleted d").len(), 2);
        let before = here.bytes("disk", "deleted");
        assert_eq!(here.bytes("-w disk", "undelete d/e; undo; deleted"), before);

        here.ok("-w disk", "undelete b other; undelete d/e/f; undelete a; mv other b");
        here.exports("disk", "in");
        here.is_clean("ext2", "disk");
    }
}

#[test]
fn a_file_whose_blocks_or_inode_were_reused_is_never_whole() {
    if !have("mke2fs debugfs") {
        return;
    }
    let here = Sandbox::new();
    here.write("data", random_bytes(1, 9000));
    // The gaps before `old` take any new name and, if `spare` is deleted, the next new inode.
    let start = "write /dev/null spare; write /dev/null gap; mkdir d; write data old; rm old";
    for (then, ours, expected) in [
        ("rm spare; cd d; write data new", "", "lost"),
        ("rm spare; cd d; write data new; rm new", "", "guessed lost"),
        ("cd d; write data new; rm new", "", "guessed"),
        ("rm spare", "put data d/new; rm d/new", "guessed"),
    ] {
        here.sh("mke2fs -qF -t ext2 disk 1M");
        debugfs(&here, &format!("{start}; {then}"));
        here.ok("-w disk", ours);

        let state = state_of(&here, "disk", "/old");
        assert!(expected.contains(&state), "{then}: {state}");
        let ran = here.run("disk", "get --deleted old out");
        assert!(ran.stderr.contains(&format!("is {state}")), "{then}: {}", ran.stderr);
        assert_eq!(ran.status == 0, state == "guessed");
    }
}

#[test]
fn the_files_that_windows_xp_deleted_have_their_recorded_sums() {
    let Some(corpus) = folder_from("FSDIVE_CORPUS").filter(|_| have("xz md5sum")) else { return };
    let here = Sandbox::new();
    here.sh(&format!("xz -dc '{}/fat/xp-deleted.img.xz' > disk", corpus.display()));
    assert!(here.objects("disk", "deleted").iter().all(|file| file["state"] != "whole"));
    assert_eq!(state_of(&here, "disk", "/_ir1/dir2/frag3.dat"), "guessed");

    for (path, sum) in [
        ("/sing.dat", "59b20779f69ff9f0ac5fcd2c38835a79"),
        ("/mult1.dat", "ffd27bd782bdce67750b6b9ee069d2ef"),
        ("/dir1/mult2.dat", "59cf0e9cd107bc1e75afb7374f6e05bb"),
    ] {
        here.fails(0, "disk", &format!("get --deleted {path} out"), "is guessed");
        assert!(here.sh("md5sum out").starts_with(sum), "{path}");
        assert!(here.ok("-w disk", &format!("undelete {path}; md5sum {path}")).starts_with(sum));
    }
    here.ok("-w disk", "undelete dir1; undelete frag1.dat; check");
}

#[test]
fn a_tree_that_mtools_deleted_comes_back() {
    if !have("mkfs.fat mcopy") {
        return;
    }
    for (width, size) in [(12, 2000), (32, 40_000)] {
        let here = Sandbox::new();
        make_tree(&here);
        // Only a long name keeps the first letter.
        here.sh("cd t; mv a/b/tiny a/b/Tiny; mv a/b a/Bb; mv a Aa; mv inline Inline; mv large Large; mv many Many");
        here.sh(&format!(
            "mkfs.fat -C -F {width} -s 1 disk {size}; mcopy -s -i disk t ::; mdeltree -i disk ::t"
        ));
        here.sh("chmod -R u=rwX,go=rX t");
        tree_comes_back(&here, "fat", "disk");
    }
}

#[test]
fn ecs150_reads_on_from_the_first_block() {
    let here = Sandbox::new();
    here.write("data", random_bytes(1, 9000));
    here.ok("", "mkfs ecs150 disk 400K; echo x > first; put data second; rm first second");
    assert_eq!(state_of(&here, "disk", "/_econd"), "guessed");
    assert!(here.bytes("-w disk", "undelete second; cat second") == here.read("data"));
    here.is_clean("ecs150", "disk");
    assert_eq!(here.ok("-w disk", "undelete <0> again; cat again"), "x\n");
}

#[test]
fn a_freed_inode_comes_back_if_it_has_kept_its_map() {
    for (format, size, in_use) in [
        ("minix", "1M", "nlinks"),
        ("v6", "1M", "mode"),
        ("xv6", "1M", "type"),
        ("ifile", "", "flags"),
    ] {
        let here = Sandbox::new();
        here.write("data", random_bytes(1, 14_000));
        // The first file takes the block in which V6 will keep a part of its free list.
        here.ok("", &format!("mkfs {format} disk {size}; put data 6; put data 7"));
        let number = here.json("disk", "stat 7")["inode"].as_u64().unwrap();
        let block_size = here.json("disk", "df")["block_size"].as_u64().unwrap() as usize;
        let accesses = here.objects("disk", "trace sha256sum 7");
        let before = here.read("disk");

        // Our `rm` empties a file as the kernels do, so its record and its map are put back.
        here.ok("-w disk", "rm 7");
        let names = here.objects("disk", "deleted");
        assert_eq!(names.len(), usize::from(matches!(format, "minix" | "v6")), "{format}");
        assert!(names.iter().all(|name| name["state"] == "lost" && name["path"] == "/7"));
        for access in accesses.iter().filter(|access| access["inode"] == number) {
            if access["role"] != "data" {
                let start = access["block"].as_u64().unwrap() as usize * block_size;
                here.patch("disk", start as u64, &before[start..start + block_size]);
            }
        }
        here.ok("-w disk", &format!("iset <{number}> {in_use} 0"));

        let all = here.objects("disk", "deleted");
        assert!(all.iter().any(|file| file["state"] == "whole"), "{format}: {all:?}");
        let overwrite = format!("put data 8; get --deleted <{number}> out");
        assert_eq!(here.run("-s disk", overwrite).status, 1, "{format}");

        here.ok("-w disk", &format!("get --deleted <{number}> out; undelete <{number}> 9"));
        assert!(
            here.read("out") == here.read("data")
                && here.bytes("disk", "cat 9") == here.read("data")
        );
        here.is_clean(format, "disk");
    }
}

#[test]
fn a_rescue_replaces_nothing_and_keeps_to_the_rules() {
    let here = Sandbox::new();
    here.fails(1, "--no-host --sample ext2", "get --deleted secret.txt", "--no-host");
    here.fails(1, "--sample ext2", "undelete secret.txt readme.txt", "already exists");
    here.fails(1, "--sample ext2", "undelete readme.txt", "not among the deleted");
    here.fails(1, "--sample ext2", "deleted nowhere", "no such file");
    here.fails(1, "--sample ext2", "lsdel", "`deleted`");
    here.fails(1, "--sample ext2", "undel <14>", "`undelete`");
    assert!(here.ok("", "lesson deleting").contains("\nDeleting this file did not erase it.\n"));
}

#[test]
#[ignore = "slow"]
fn what_linux_never_wrote_out_is_not_whole_and_a_number_gives_the_file_that_is_listed() {
    let here = Sandbox::new();
    here.ok("", "mkfs ext4 disk 16M --block-size 4096");
    let script = "mount -t ext4 /dev/vda /mnt; cd /mnt; touch other; sync
        seq 5000 > nameless; sync; rm nameless; sync; echo later > reused; sync; rm reused; sync
        seq 3000 > unflushed; truncate -s 2000 unflushed; touch other; sync other; rm unflushed";
    let Some(_) = here.linux("disk", script) else { return };

    let listed = here.objects("disk", "deleted");
    assert!(listed.len() >= 3, "{listed:?}");
    assert!(
        listed.iter().all(|file| file["size"] != 2000 || file["state"] != "whole"),
        "{listed:?}"
    );
    for file in listed.iter().filter(|file| file["state"] != "lost") {
        here.ok("disk", &format!("get --deleted {} got", file["address"].as_str().unwrap()));
        assert_eq!(file["size"], here.read("got").len(), "{file}");
        here.sh("rm got");
    }
}

#[test]
fn a_file_that_a_vanished_one_has_overwritten_is_not_whole() {
    let Some(here) = crate::support::tools::have("debugfs").then(Sandbox::new) else { return };
    // The large file takes the first one's inode and both files' blocks, and then loses its inode.
    here.sh("seq 2000 > first; seq 3000 5000 > second; seq 10000 19000 > large; : > empty
             mke2fs -q -t ext2 -b 1024 disk 4M
             printf '%s\n' 'write first first' 'write second second' 'rm first' 'rm second' \
                 'write large large' 'rm large' 'write empty empty' | debugfs -w -f - disk 2>&1");
    let listed = here.objects("disk", "deleted");
    assert!(!listed.is_empty() && listed.iter().all(|file| file["state"] != "whole"), "{listed:?}");
}

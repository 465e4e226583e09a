//! FAT, judged by `fsck.fat`, mtools, Linux, and disks that other systems wrote.

use crate::support::sandbox::{Sandbox, random_bytes, sha256};
use crate::support::tools::{Judge, folder_from, have};

const TOOLS: &str = "mkfs.fat fsck.fat mcopy";
const MTOOLS: &str = "export MTOOLS_SKIP_CHECK=1 LC_ALL=C.UTF-8 TZ=EST5";

/// A folder `tree` with every kind of name, and files on both sides of a cluster's end.
fn make_tree(here: &Sandbox) {
    here.sh("mkdir -p 'tree/Sub Folder/deep' tree/many; cd tree; : > empty");
    let longest = "x".repeat(255);
    let names = ["UPPER.TXT", "lower.c", "Mixed.txt", ".profile", "a+b,c.txt", "a b.c.html"];
    for name in names.iter().chain(&["thirteen.char", "café", "日本語.txt", &longest]) {
        here.write(&format!("tree/{name}"), name);
    }
    for size in [511, 512, 4097, 300_000] {
        here.write(&format!("tree/Sub Folder/deep/{size}"), random_bytes(size as u64, size));
    }
    for index in 0..150 {
        here.write(&format!("tree/many/the same long start {index}.txt"), index.to_string());
    }
}

#[test]
#[ignore = "slow"]
fn the_corpus_gives_its_recorded_answers_and_can_be_changed() {
    let Some(folder) = folder_from("FSDIVE_CORPUS").filter(|_| have("xz mcopy")) else { return };
    let here = Sandbox::new();
    here.sh(&format!("cp '{}'/fat/*.xz .; xz -d *.xz; chmod u+w *", folder.display()));
    here.write("data", random_bytes(1, 20_000));

    for (name, at, width, clusters, free, files, directories) in [
        ("csc360-floppy", 0, "fat12", 2847, 2714, 3, 0),
        ("course-fat32", 0, "fat32", 129_022, 128_211, 5, 29),
        ("fatfs-fat16", 0, "fat16", 4927, 4892, 4, 4),
        ("sdcard-mbr", 2048 * 512, "fat16", 65_399, 32_623, 7, 2),
        ("sdcard-mbr", 264_192 * 512, "fat32", 97_852, 81_458, 8, 3),
        ("dos2-360k", 0, "fat12", 354, 104, 24, 1),
        ("xp-deleted", 0, "fat16", 5972, 5972, 0, 0),
        ("efi-boot", 0, "fat12", 1557, 667, 1, 2),
    ] {
        let image = format!("--offset {at} {name}.img");
        let info = here.json(&image, "check; info");
        assert_eq!(info["file_system"], width);
        assert_eq!([&info["clusters"], &info["free_clusters"]], [clusters, free], "{name}");
        assert_eq!(here.ok(&image, "find / -type f").lines().count(), files, "{name}");
        assert_eq!(here.ok(&image, "find / -type d").lines().count(), directories + 1, "{name}");

        // The second partition of the card is cut short, and is only read.
        if at <= 1 << 20 {
            here.ok(&format!("-w {image}"), "mkdir 'New Folder'; put data 'new folder'; check");
        }
        here.sh(&format!(
            "{MTOOLS}; rm -rf theirs; mkdir theirs; mcopy -s -i {name}.img@@{at} ::/ theirs"
        ));
        here.exports(&image, "theirs");
    }

    assert_eq!(here.json("small-fat32.img", "check; info")["clusters"], 2804);
    assert_eq!(here.json("-o codepage=850 cp850-label.img", "check; info")["label"], "ÕÕÕ");
    assert_eq!(here.json("cp850-label.img", "info")["label"], "σσσ");
    assert_eq!(here.errors("bad-dirty.img", ""), ["dirty"]);
    assert_eq!(here.errors("bad-circular.img", ""), ["bad_pointer", "leaked_block"]);
    assert_eq!(here.errors("bad-duplicate.img", ""), ["duplicate_name"]);
    here.fails(1, "bad-circular.img", "cat test4cls.txt", "loops back");
}

#[test]
fn mtools_and_we_read_each_other() {
    if !have(TOOLS) {
        return;
    }
    let here = Sandbox::new();
    make_tree(&here);
    for (width, size, ours, theirs) in [
        (12, "1440K", "", ""),
        (12, "6M", "-o fats=1", "-f 1"),
        (16, "20M", "-o label=mine", "-n MINE"),
        (16, "40M", "--block-size 4096", "-S 4096 -s 1"),
        (32, "40M", "", ""),
        (32, "3G", "-o cluster-size=32K", "-s 64"),
    ] {
        here.sh(&format!(
            "{MTOOLS}; rm -rf a b out; truncate -s {size} b; mkfs.fat -F {width} {theirs} b
             cd tree; mcopy -s -i ../b x* ::/; mcopy -s -i ../b [!x]* .profile ::/"
        ));
        here.exports("b", "tree");
        here.ok("", &format!("mkfs fat{width} a {size} {ours}; put -r tree/. /"));
        here.sh(&format!("{MTOOLS}; mkdir out; mcopy -s -i a ::/ out; diff -r tree out"));

        for image in ["a", "b"] {
            here.is_clean("fat", image);
            here.ok(&format!("-w {image}"), "mv many 'sub folder'; rm Sub*/many/*1*; cp -r Sub* x");
            here.is_clean("fat", image);
            let info = here.json(&format!("-w {image}"), "rm -r /* /.profile; info");
            let chain = here.json(image, "stat /")["size"].as_u64().unwrap();
            let root = if width == 32 { chain / info["cluster_size"].as_u64().unwrap() } else { 0 };
            assert_eq!(info["free_clusters"], info["clusters"].as_u64().unwrap() - root);
            here.is_clean("fat", image);
        }
    }
}

#[test]
fn mkfs_chooses_a_width_that_fits_every_size() {
    let here = Sandbox::new();
    let judge = Judge::of("fat");
    for (size, width) in [
        ("32K", "fat12"),
        ("360K", "fat12"),
        ("2080K", "fat12"),
        ("8191K", "fat12"),
        ("8M", "fat16"),
        ("511M", "fat16"),
        ("512M", "fat32"),
        ("33G", "fat32"),
    ] {
        let info = here.json("", &format!("mkfs fat disk {size} -f; mkdir a; check; info"));
        assert_eq!(info["file_system"], width, "{size}");
        judge.accepts(&here.path("disk"));
    }
    here.fails(1, "", "mkfs fat32 x 8M", "FAT32 has 65525 to");
    here.fails(1, "", "mkfs fat12 x 1G", "FAT12 has 1 to 4084 clusters");
    here.fails(1, "", "mkfs fat x 1M -o label=twelve_bytes", "at most 11");
    assert_eq!(here.json("", "mkfs fat32 card 64M --mbr; parts")["holds"], "FAT32");
    assert_eq!(here.read("card")[446 + 4], 0x0c);
}

#[test]
fn names_ignore_case_and_keep_their_spelling() {
    let here = Sandbox::new();
    here.ok("", "mkfs fat disk 1M; mkdir docs; echo one > 'docs/Long Name.txt'; echo é > É");
    assert_eq!(here.ok("disk", "cat DOCS/long\\ name.TXT docs/longna~1.txt é"), "one\none\né\n");
    here.refuses("disk", "mkdir DOCS", "already exists");
    let said = here.ok("-w disk", "cd docs; mv /docs /Docs; mv Long* 'LONG NAME.txt'; pwd; ls");
    assert_eq!(said, "/Docs\nLONG NAME.txt\n");

    // The directory's entry moves, and the current directory follows it there and back.
    let said = here.ok("-w disk", "mkdir a; cd Docs; mv /docs '/a/far away'; pwd; undo; pwd");
    assert_eq!(said, "/a/far away\n/Docs\n");
    here.is_clean("fat", "disk");

    here.sh("mkdir two; touch two/name two/NAME");
    here.refuses("disk", "put -r two /", "two of the sources have this name");
    for (name, cause) in [("a:b", "cannot hold \":\""), ("a.", "end in a dot"), ("\\xff", "UTF-8")]
    {
        here.refuses("disk", &format!("touch \"{name}\""), cause);
    }
    here.refuses("disk", &format!("touch {}", "é".repeat(256)), "at most 255");
}

#[test]
fn names_that_look_different_but_are_one_lose_no_file() {
    let here = Sandbox::new();
    here.ok("", "mkfs fat disk 1M; mkdir d e f; touch d/x e/X; echo 1 > e/LONGFI~1.TXT");
    here.ok("-w disk", "echo 2 > e/LONGFILENAME.txt; echo 3 > ı; echo 4 > i");
    here.refuses("disk", "mv d/x e/X f", "two of the sources");
    here.refuses("disk", "mv e/LONGFILE* e/*~1* f", "two of the sources");
    here.refuses("disk", "touch a\u{ffff}", "cannot hold");
    assert_eq!(here.ok("-w disk", "cp -r e g; cat g/L* ı i"), "2\n1\n3\n4\n");
    here.is_clean("fat", "disk");

    here.ok("-w disk", "echo small > я; echo capital > Ю");
    here.replace("disk", &[0x41, 0x2e, 0x04], &[0x41, 0x2f, 0x04]);
    assert_eq!(here.ok("-w disk", "cat Я я; check > log; rm Я; cat я"), "capital\nsmall\nsmall\n");

    let lost = "open hello.txt; cd docs; crash 0 mv /hello.txt h; crash 0 mv /docs '/far away'";
    assert!(here.ok("--sample fat", &format!("{lost}; pwd; read 0 5")).ends_with("/docs\nHello"));
}

#[test]
fn what_it_cannot_hold_is_refused_or_noted() {
    let here = Sandbox::new();
    here.ok("", "mkfs fat disk 1M --inodes 16; touch a b c d e f g h i j k l m n o");
    here.refuses("disk", "touch 'two slots'", "root directory is full");
    here.refuses("disk", "truncate a 4G", "at most 4294967295 bytes");
    here.refuses("disk", "truncate a 2M", "no space left");
    here.refuses("disk", "ln -s a p", "no symbolic links");
    here.refuses("disk", "ln a p", "no hard links");
    here.refuses("disk", "chmod 600 a", "no owners or modes");

    here.sh("mkdir t; echo x > t/a; ln t/a t/b; chmod 700 t/a");
    let said = here.run("-w disk", "put -r t /").stderr;
    assert!(said.contains("no owners or modes") && said.contains("no hard links"), "{said}");
    here.is_clean("fat", "disk");
}

#[test]
fn times_are_those_of_the_local_clock() {
    if !have(TOOLS) {
        return;
    }
    let here = Sandbox::new();
    here.sh("touch -d @1000000000 file; touch -d @0 old");
    let said = here.run("", "mkfs fat disk 1M; put file old /").stderr;
    assert!(said.contains("storing the nearest"), "{said}");
    assert_eq!(here.json("disk", "stat file")["mtime"], 1_000_000_000);
    assert!(here.sh(&format!("{MTOOLS}; mdir -i disk ::/file")).contains("2001-09-08  20:46"));
}

#[test]
fn damage_is_found_as_fsck_finds_it() {
    let here = Sandbox::new();
    let judge = Judge::of("fat");
    for (script, code) in [
        ("iset hello.txt size 5000", "size"),
        ("iset docs size 1", "size"),
        ("iset hello.txt cluster 200", "bad_pointer"),
        ("iset hello.txt cluster 50", "bad_pointer"),
        ("iset hello.txt cluster 10", "duplicate_block"),
        ("iset hello.txt name 'HE?LO   TXT'", "bad_entry"),
        ("iset hello.txt name 'ALONGF~1TXT'", "duplicate_name"),
        ("balloc", "leaked_block"),
        ("poke 2 30 ff", "fat"),
        ("poke 0 37 01", "dirty"),
        ("poke 11 26 07", "dot"),
        ("poke 11 58 05", "dot_dot"),
        ("mkdir docs/in; iset docs/in cluster 5", "duplicate_block"),
    ] {
        here.ok("--sample fat", "save -f disk");
        let found = here.errors("-w disk", script);
        assert!(found.iter().any(|each| each == code), "{script}: {found:?}");
        if matches!(judge, Judge::Outside(..)) {
            assert!(judge.objection(&here.path("disk")).is_some(), "{script}");
        }
    }
    here.fails(1, "disk", "find /", "shares cluster 5");
}

#[test]
fn damage_does_not_spread_to_other_files() {
    let here = Sandbox::new();
    let whole = here.ok("--sample fat", "cat docs/whole.txt");
    here.ok("--sample fat", "iset hello.txt cluster 9; iset README.TXT cluster 13; save disk");
    here.refuses("disk", "echo x > hello.txt", "shares cluster 9");
    here.refuses("disk", "truncate docs/whole.txt 0", "shares cluster 9");
    here.refuses("disk", "truncate <416> 0", "no directory lies at its place");

    // The free cluster that a chain runs into is not handed out.
    here.ok("-w disk", "rm hello.txt; truncate new 9000; echo more >> docs/whole.txt");
    assert_eq!(here.ok("disk", "cat docs/whole.txt"), whole + "more\n");
    here.fails(1, "disk", "cat readme.txt", "which the FAT calls free");
}

#[test]
fn fat32_keeps_to_its_flags_and_has_a_backup() {
    let here = Sandbox::new();
    here.ok("", "mkfs fat32 disk 40M; poke 0 40 81; poke 6 40 81");
    let first_table = || here.read("disk")[32 * 512..][..512].to_vec();
    let before = first_table();
    assert_eq!(here.ok("-w disk", "echo kept > a; cat a"), "kept\n");
    assert_eq!((first_table(), here.errors("disk", "")), (before, vec![]));

    here.patch("disk", 0, &[0; 512]);
    here.fails(2, "disk", "ls", "-t fat");
    assert_eq!(here.ok("-t fat disk", "cat a"), "kept\n");
    here.fails(2, "-w -t fat disk", "rm a", "the boot sector is damaged");
}

#[test]
fn entries_beyond_128_gib_have_numbers_too() {
    let here = Sandbox::new();
    let info = here.json("", "mkfs fat32 disk 300G; mkdir far; echo x > far/a; info");
    let data: u64 = info["data"].as_str().unwrap()[7..].split('-').next().unwrap().parse().unwrap();
    let table = here.json("disk", "super")["reserved_sectors"].as_u64().unwrap();

    // Move the directory from cluster 3 to one that lies 275 GiB into the volume.
    let cluster: u64 = 9_000_000;
    let slots =
        here.sh(&format!("od -An -v -tx1 -j {} -N 96 disk | tr -d ' \\n'", (data + 64) * 512));
    let (block, at) = (data + (cluster - 2) * 64, cluster * 4);
    here.ok(
        "-w disk",
        &format!(
            "poke {block} 0 {slots}; poke {} {} ffffff0f; iset far cluster {cluster}",
            table + at / 512,
            at % 512
        ),
    );

    let number = here.json("disk", "stat far/a")["inode"].clone();
    assert!(number.as_u64() >= Some(1 << 31));
    assert_eq!(
        here.ok("-w disk", &format!("echo y >> <{number}>; mv far/a far/b; cat far/b")),
        "x\ny\n"
    );
}

#[test]
fn a_card_with_fat_and_ext_opens_on_ext() {
    if !have("sfdisk") {
        return;
    }
    let here = Sandbox::new();
    here.ok("", "mkfs fat one 1M; touch of-fat; mkfs ext2 two 1M; touch of-ext2");
    here.sh("truncate -s 3M disk; printf '2048,2048,c\\n4096,2048\\n' | sfdisk -q disk");
    here.patch("disk", 1 << 20, &here.read("one"));
    here.patch("disk", 2 << 20, &here.read("two"));
    let ran = here.run("disk", "ls");
    assert!(ran.text().contains("of-ext2") && ran.stderr.contains("in partition 1"));
    assert_eq!(here.ok("-w -p 1 disk", "touch more; ls"), "more\nof-fat\n");
}

#[test]
#[ignore = "slow"]
fn linux_reads_and_extends_what_we_made() {
    let Some(judges) = folder_from("FSDIVE_JUDGES") else { return };
    if !have("qemu-system-x86_64") {
        return;
    }
    let here = Sandbox::new();
    make_tree(&here);
    for (width, size) in [(12, "1440K"), (16, "10M"), (32, "34M")] {
        here.ok("", &format!("mkfs fat{width} i{width} {size}; put -r tree/. /; rm many/*7*"));
    }
    here.ok("", "mkfs ext2 disk 60M; put i12 i16 i32 /");

    let sum = "find . -type f | LC_ALL=C sort | while read -r f; do echo \"$f\"; cat \"$f\"; done | sha256sum";
    here.write(
        "job",
        format!(
            "set -e; modprobe loop; mount -t ext2 /dev/vda /mnt; mkdir /inner
             for image in /mnt/i??; do
                 mount -t vfat -o loop,utf8,shortname=winnt $image /inner; cd /inner; {sum}
                 seq 50000 > 'many/From Linux.txt'; echo more >> lower.c; mv Sub* many; cd /
                 umount /inner
             done"
        ),
    );
    let said = here.sh(&format!("'{}/linux.sh' disk \"$(cat job)\"", judges.display()));
    assert_eq!(said, here.sh(&format!("cd tree; rm many/*7*; {sum}")).repeat(3));

    here.ok("disk", "get i12 i16 i32 .");
    for image in ["i12", "i16", "i32"] {
        assert_eq!(
            sha256(&here.bytes(image, "cat many/From*")),
            sha256(here.sh("seq 50000").as_bytes())
        );
        assert_eq!(here.ok(image, "cat many/Sub*/deep/../../../lower.c"), "lower.cmore\n");
        here.ok(&format!("-w {image}"), "rm -r many");
        here.is_clean("fat", image);
    }
}

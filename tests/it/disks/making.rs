//! `mkfs` in a partition and from a tree, labels and UUIDs, and the README's recipes.

use super::{is_sound, length, sandbox, two_partitions};
use crate::support::sandbox::{Sandbox, random_bytes};
use crate::support::tools::{EXT4_VARIANTS, have, is_root};

const UUID: &str = "01234567-89ab-4cde-8f01-23456789abcd";

fn blkid(here: &Sandbox, image: &str, tag: &str) -> String {
    here.sh(&format!("blkid -p -o value -s {tag} {image}")).trim().to_owned()
}

#[test]
fn every_format_is_made_in_a_partition_that_held_noise() {
    let Some(here) = sandbox() else { return };
    here.sh("mkdir tree; seq 5000 > tree/1");
    for format in ["ext2", "ext4", "fat", "minix", "xv6", "v6", "ecs150"] {
        here.ok("", "mkdisk disk 12M --force; mkpart 1M; mkpart 8M");
        let before = here.read("disk");
        here.patch("disk", 2 << 20, &random_bytes(1, 8 << 20));

        let script = format!("mkfs {format} -p 2 --from tree; cat /1; save -f --partition 2 part");
        assert!(here.bytes("-w disk", &script) == here.read("tree/1"));
        assert_eq!(length(&here, "part"), 8 << 20);
        here.ok("part", "check");
        let after = here.read("disk");
        assert!(after[..2 << 20] == before[..2 << 20] && after[10 << 20..] == before[10 << 20..]);
        if format.starts_with(['e', 'f']) && format != "ecs150" {
            is_sound(&here, "disk");
        }
    }
}

#[test]
fn a_tree_that_does_not_fit_leaves_the_partition_as_it_was() {
    let Some(here) = sandbox() else { return };
    two_partitions(&here, "gpt");
    here.write("root/large", random_bytes(1, 9 << 20));
    here.refuses("disk", "mkfs ext4 -p 1 --force --from root", "no space left");
}

#[test]
fn labels_and_uuids_are_what_blkid_reads_and_choose_a_partition() {
    let Some(here) = sandbox() else { return };
    here.ok("", &format!("mkfs ext4 e 8M --label 'my root' --uuid {UUID}"));
    here.ok("", "mkfs fat32 f 40M --label Boot --uuid 1234-abcd");
    assert_eq!([blkid(&here, "e", "LABEL"), blkid(&here, "e", "UUID")], ["my root", UUID]);
    assert_eq!([blkid(&here, "f", "LABEL"), blkid(&here, "f", "UUID")], ["Boot", "1234-ABCD"]);

    for (image, format) in [("e", "ext4"), ("f", "fat")] {
        let old = here.ok(image, "uuid");
        let said = here.ok(&format!("-w {image}"), "label NEW; uuid random; label; uuid");
        assert_eq!(said, format!("NEW\n{}\n", blkid(&here, image, "UUID")));
        assert!(!said.contains(&old) && blkid(&here, image, "LABEL") == "NEW");
        here.is_clean(format, image);

        assert_eq!(
            here.ok(&format!("-w {image}"), "label ''; label; undo; label; label ''"),
            "\nNEW\n"
        );
        assert_eq!(blkid(&here, image, "LABEL"), "");
        here.refuses(image, "label seventeen-letters", "label");
        here.refuses(image, "uuid 12", "UUID");
        here.is_clean(format, image);
    }
    here.fails(1, "", "mkfs minix m 1M --label x", "cannot give minix");
    assert!(!here.path("m").exists());

    two_partitions(&here, "gpt");
    let first = &here.objects("disk", "parts")[0];
    assert_eq!([&first["label"], &first["uuid"]], ["BOOT", "1234-ABCD"]);
    let partuuid = here.sh("sfdisk --part-uuid disk 1");
    for name in ["LABEL=BOOT", "UUID=1234-abcd", &format!("PARTUUID={}", partuuid.trim())] {
        assert_eq!(here.ok(&format!("-p {name} disk"), "ls"), "numbers\n");
    }
}

#[test]
fn a_new_uuid_renews_every_checksum() {
    let Some(here) = sandbox() else { return };
    here.make_tree();
    let others = ["-b 1024 -O ea_inode", "-b 1024 -O mmp,quota", "-b 1024 -O orphan_file"];
    for options in EXT4_VARIANTS.iter().chain(&others) {
        here.sh(&format!("rm -f disk; mke2fs -qF -t ext4 {options} -d tree disk 24M 2>&1"));
        here.sh("e2fsck -fyD disk 2>&1 || true");
        here.ok(
            "-w disk",
            &format!("mkdir /gone; rmdir /gone; setxattr / user.a {}", "b".repeat(300)),
        );
        let (features, files) =
            (here.sh("dumpe2fs -h disk 2>&1 | grep features"), here.bytes("disk", "get --tar / -"));

        here.ok("-w disk", &format!("uuid {UUID}"));
        assert_eq!(blkid(&here, "disk", "UUID"), UUID, "{options}");
        here.is_clean("ext4", "disk");
        assert!(here.bytes("disk", "get --tar / -") == files, "{options}");
        let is_same = here.sh("dumpe2fs -h disk 2>&1 | grep features") == features;
        assert_eq!(is_same, !options.contains("ea_inode"), "{options}");
    }
}

#[test]
fn auto_finds_a_size_that_fits_closely() {
    let Some(here) = sandbox() else { return };
    here.sh("mkdir -p few many; seq 3000000 > few/numbers; tar czf few.tgz -C few .
         for i in $(seq 3000); do : > many/$i; done; mkdir deep; mv many deep");
    let data = length(&here, "few/numbers");

    for (format, source) in
        [("ext2", "few"), ("ext4", "few.tgz"), ("fat", "few"), ("minix3", "few")]
    {
        here.ok("", &format!("mkfs {format} a auto --from {source} -f; diff --with few"));
        here.ok("", &format!("mkfs {format} b auto+50% --from {source} -f"));
        here.is_clean(format, "a");
        assert!(length(&here, "a") < data * 14 / 10, "{format}: {}", length(&here, "a"));
        assert!(length(&here, "b") >= length(&here, "a") * 3 / 2, "{format}");
    }
    here.ok("", "mkfs ext4 a auto --from deep -f --mbr; diff --with deep");
    here.sh("cat few.tgz | $fsdive -c 'mkfs fat32 piped auto --from -; diff --with few'");
    here.fails(1, "", "mkfs ext4 c auto", "needs --from");
    here.fails(1, "", "mkfs ecs150 c auto --from deep", "");
}

#[test]
fn a_script_gives_the_same_bytes_from_any_checkout() {
    let Some(here) = sandbox() else { return };
    let script =
        "mkdisk vm.qcow2 80M; mkpart 36M --type esp; mkpart rest; mkfs fat32 -p 1 --from tree
        mkfs ext4 -p 2 --from tree --label root; resize min --slack 1M; uuid random
        save --trim vm.vhdx; save --compress vm.vmdk; save vm.raw.zst";
    here.write("script", script);
    here.sh("mkdir -p one/tree/d other/place/tree/d
        (cd one/tree; seq 9000 > a; seq 99 > d/b; seq 7 > z)
        (cd other/place/tree; seq 7 > z; seq 99 > d/b; seq 9000 > a)");
    if is_root() {
        here.sh("chown -R 1234:567 other");
    }

    let build = "SOURCE_DATE_EPOCH=1700000000 $fsdive -f $OLDPWD/script 2>&-; sha256sum vm.*";
    let first = here.sh(&format!("cd one; {build}"));
    assert_eq!(here.sh(&format!("cd other/place; export TZ=JST-9; {build}")), first);
    assert_eq!(first.lines().count(), 6);
}

#[test]
fn a_name_chooses_the_container_and_later_commands_reach_the_file() {
    let Some(here) = sandbox() else { return };
    for (ending, format) in
        [("qcow2", "qcow2"), ("vdi", "vdi"), ("vmdk", "vmdk"), ("vhd", "vpc"), ("vhdx", "vhdx")]
    {
        here.ok(
            "",
            &format!(
                "mkdisk d.{ending} 20M; mkpart 4M; mkpart rest; mkfs fat -p 1; mkfs ext4 -p 2
             echo two > /2; mount -w -p 1; echo one > /1; touch /3; sync; undo"
            ),
        );
        here.sh(&format!("qemu-img convert -f {format} d.{ending} raw"));
        is_sound(&here, "raw");
        assert_eq!(here.ok("raw", "cat /2; mount -p 1; ls"), "two\n1\n");
    }
    here.ok("", "mkfs ext2 e.img.xz 2M; echo late > /file");
    assert_eq!(here.sh("xz -d e.img.xz; debugfs -R 'cat file' e.img 2>&-"), "late\n");
}

#[test]
fn the_recipes_of_the_readme_need_no_root_and_no_other_program() {
    let Some(here) = sandbox().filter(|_| have("xz setpriv")) else { return };
    two_partitions(&here, "dos");
    here.write("BOOTX64.EFI", random_bytes(1, 100_000));
    here.sh("xz -0 < disk > raspios.img.xz; tar cf rootfs.tar --owner 0 -C root .
        mkdir app bin; seq 5000000 > app/data; cp $fsdive bin; chmod -R a+rwX .");

    let readme = include_str!("../../../README.md");
    let recipes: Vec<&str> = readme.split("```").filter_map(|it| it.strip_prefix("sh\n")).collect();
    assert_eq!(recipes.len(), 2);
    for recipe in recipes {
        here.write("recipe", recipe);
        let user =
            if is_root() { "setpriv --reuid 65534 --regid 65534 --clear-groups" } else { "" };
        here.sh(&format!("{user} env PATH=$PWD/bin /bin/sh -e recipe 2>&1"));
    }

    here.sh("xz -d kiosk.img.xz; qemu-img check vm.qcow2; qemu-img convert vm.qcow2 vm.raw");
    is_sound(&here, "kiosk.img");
    assert_eq!(
        here.ok("kiosk.img", "cat /etc/hostname; diff --with app /opt/app; mount -p 1; ls /ssh"),
        "kiosk\n/ssh\n"
    );
    assert!(length(&here, "kiosk.img") < 80 << 20);
    is_sound(&here, "vm.raw");
    assert!(here.sh("sfdisk -l vm.raw").contains("EFI System"));
    here.ok("vm.raw", "diff --with root; mount -p 1; stat /EFI/BOOT/BOOTX64.EFI");
}

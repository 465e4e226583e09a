//! Images that other software wrote, against their recorded answers. `FSDIVE_CORPUS` names them.

use std::fs;
use std::path::PathBuf;

use crate::support::sandbox::{Sandbox, sha256};
use crate::support::tools::{Judge, folder_from, have};

/// Unpacks one folder of the corpus, and returns it with the images' names.
fn unpack(here: &Sandbox, folder: &str) -> Option<(PathBuf, Vec<String>)> {
    let folder = folder_from("FSDIVE_CORPUS")?.join(folder);
    let names = here.sh(&format!(
        "for f in {}/*.gz; do n=$(basename $f .gz); gzip -dc $f > $n; echo $n; done",
        folder.display()
    ));
    Some((folder, names.lines().map(String::from).collect()))
}

fn answer(folder: &std::path::Path, image: &str, extension: &str) -> Option<String> {
    fs::read_to_string(folder.join(image).with_extension(extension)).ok()
}

#[test]
#[ignore = "slow"]
fn ext_images_export_as_debugfs_does() {
    let here = Sandbox::new();
    let Some((_, images)) = unpack(&here, "ext").filter(|_| have("debugfs e2fsck sfdisk")) else {
        return;
    };
    for image in &images {
        let table = here.sh(&format!("sfdisk -d {image} 2>&- | sed -n 's/.*img\\([0-9]\\) : start= *\\([0-9]*\\),.*type=83/\\1 \\2/p'"));
        let partitions: Vec<(String, u64)> = table
            .lines()
            .filter_map(|line| line.split_once(' '))
            .map(|(n, start)| (format!("-p {n}"), start.parse().unwrap()))
            .collect();
        for (choice, sector) in
            if partitions.is_empty() { vec![(String::new(), 0)] } else { partitions }
        {
            let (before, arguments) = (sha256(&here.read(image)), format!("{choice} {image}"));
            let recover = if image.contains("dirty") { "e2fsck -fy copy || true" } else { ":" };
            here.sh(&format!("rm -rf ours theirs; mkdir theirs; tail -c +{} {image} > copy; {recover}; debugfs -R 'rdump / theirs' copy; rm -rf theirs/encrypted_dir", sector * 512 + 1));
            if here.sh("ls theirs").is_empty() {
                here.fails(2, &arguments, "ls", "holds no file system");
                continue;
            }
            let ran = here.run(&arguments, "get -r / ours");
            assert_eq!(
                ran.status != 0,
                ran.stderr.contains("/encrypted_dir: is encrypted"),
                "{arguments}: {}",
                ran.stderr
            );
            assert_eq!(here.tree("ours"), here.tree("theirs"), "{arguments}");
            here.ok(&arguments, "check");
            assert_eq!(sha256(&here.read(image)), before);
        }
    }
}

#[test]
fn containers_give_their_recorded_answers() {
    let here = Sandbox::new();
    let Some((folder, _)) = unpack(&here, "containers").filter(|_| have("qemu-img debugfs")) else {
        return;
    };
    for image in ["ext2.qcow2", "ext2.vhd", "ext2.vmdk"] {
        here.sh(&format!("rm -rf theirs; mkdir theirs; qemu-img convert {image} raw; debugfs -R 'rdump / theirs' raw"));
        here.exports(image, "theirs");
        here.exports(&format!("{}/{image}.gz", folder.display()), "theirs");
        here.ok(image, "check");
    }
    let empty = here.json("vbox-empty.vdi", "container");
    assert_eq!([&empty["disk_size"], &empty["allocated"]], [32 << 20, 0]);
    here.fails(2, "vbox-empty.vdi", "ls", "no file system");
    assert_eq!(here.json("vbox-odd-size.vdi", "parts; info")["disk_size"], 1_474_560);
    assert!(here.objects("vbox-odd-size.vdi", "parts").is_empty());
    assert_eq!(here.json("vbox-odd-size.vdi", "info")["file_system"], "fat12");
    here.fails(2, "vbox-differencing-no-parent.vdi", "", "9cc859b2-955c-4047-9c34-8e3cb164f50e");
    let starts: Vec<_> = here
        .objects("gpt-five-empty.img", "parts")
        .iter()
        .map(|part| part["start"].clone())
        .collect();
    assert_eq!(starts, [34, 2048, 4096, 6144, 8192]);
    here.fails(2, "gpt-five-empty.img", "ls", "5 GPT partitions");
}

#[test]
fn v6_packs_give_their_recorded_trees() {
    let here = Sandbox::new();
    let Some((folder, images)) = unpack(&here, "v6") else { return };
    for image in &images {
        let recorded = answer(&folder, image, "tree").unwrap();
        assert_eq!(here.ok(image, "find /").lines().count(), recorded.lines().count());
        for line in recorded.lines() {
            let words: Vec<&str> = line.split_whitespace().collect();
            let path = words[words.len() - 1];
            let (file, mode) = (
                here.json(image, &format!("stat {path}")),
                here.json(image, &format!("inode {path}"))["fields"]["mode"].as_u64().unwrap(),
            );
            let contents = match file["type"].as_str().unwrap() {
                "file" => sha256(&here.bytes(image, &format!("cat {path}"))),
                "dir" => words[7].to_owned(),
                _ => format!("dev {},{}", file["major"], file["minor"]),
            };
            let numbers =
                ["links", "uid", "gid", "size", "mtime"].map(|key| file[key].to_string()).join(" ");
            assert_eq!(
                format!("{} {mode:06o} {numbers} {contents} {path}", file["inode"]),
                words.join(" ")
            );
        }
        here.ok("-w", &format!("mount -w {image}; check; cp -r a copy; rm -r a large; mv copy dev; echo more >> exact4096"));
        here.is_clean("v6", image);
    }
}

#[test]
fn ecs150_disks_give_the_reference_tools_text() {
    let here = Sandbox::new();
    let Some((folder, images)) = unpack(&here, "ecs150") else { return };
    for image in &images {
        if let judge @ Judge::Outside(..) = Judge::of("ecs150") {
            let has_errors =
                judge.objection(&here.path(image)).is_some_and(|said| said.contains("error"));
            assert_eq!(
                here.run(image, "ls -l; fat; check").status,
                i32::from(has_errors),
                "{image}"
            );
        }
        for (extension, command) in [("info", "info --classic"), ("ls", "ls --classic")] {
            answer(&folder, image, extension)
                .inspect(|text| assert_eq!(&here.ok(image, command), text));
        }
        for (sum, name) in answer(&folder, image, "sha256")
            .unwrap_or_default()
            .lines()
            .filter_map(|line| line.split_once("  "))
        {
            assert_eq!(sha256(&here.bytes(image, &format!("cat '{name}'"))), sum);
        }
    }
    here.ok("", "mkfs ecs150 ours --blocks 100");
    assert!(here.read("ours") == here.read("empty.fs"));
    here.fails(1, "student-broken-chain.fs", "cat file_fs", "which is free");
}

#[test]
#[ignore = "slow"]
fn a_repair_leaves_each_healthy_image_as_it_is() {
    let Some(folder) = folder_from("FSDIVE_CORPUS").filter(|_| have("xz")) else { return };
    let here = Sandbox::new();
    let packed = here.sh(&format!("cd '{}'; ls ext/*z fat/*z minix/*z", folder.display()));

    let mut healthy = 0;
    for name in packed.lines() {
        let unpacker = if name.ends_with(".xz") { "xz" } else { "gzip" };
        here.sh(&format!("{unpacker} -dc '{}/{name}' > disk", folder.display()));
        let checked = here.run("disk", "check");
        // Opening with -w recovers a journal, and says so.
        if checked.status == 0
            && checked.text().contains("0 errors, 0 notes")
            && checked.stderr.is_empty()
        {
            here.sh("cp --sparse=always disk before");
            healthy += usize::from(here.run("-w disk", "check --repair").status == 0);
            here.sh(&format!("cmp disk before # {name}"));
        }
    }
    assert!(healthy >= 10, "{healthy}");
}

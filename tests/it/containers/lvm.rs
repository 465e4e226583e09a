//! Logical volumes, and choosing a file system by name.

use crate::rig::lvm::{self, AREA, DATA, EXTENT, segment, volume};
use crate::support::sandbox::{Sandbox, random_bytes, sha256};
use crate::support::tools::{folder_from, have, is_root};

/// A disk `d.img` with an ext2 in `vg/root`, and these volumes beside it.
fn with_root(others: &str) -> Sandbox {
    let here = Sandbox::new();
    here.ok("", "mkfs ext2 root.img 200K; echo hello > greeting");
    here.write("d.img", lvm::disk_with_root(&here.read("root.img"), others));
    here
}

/// Copies the chunks of a volume out of a disk, and checks that all else is as it was `before`.
fn volume_alone_changed(before: &[u8], after: &[u8], chunks: &[usize], size: usize) -> Vec<u8> {
    let (mut rest, mut volume) = (after.to_vec(), Vec::new());
    for at in chunks {
        volume.extend(&after[*at..][..size]);
        rest[*at..][..size].copy_from_slice(&before[*at..][..size]);
    }
    assert!(rest == before, "a byte outside the volume has changed");
    volume
}

/// Runs lvm2 on `d.img`, in which each of `partitions` (start and size in MiB) is a `$pvN`.
fn lvm2(here: &Sandbox, partitions: &[(u64, u64)], commands: &str) -> String {
    let mut script =
        "loops=; trap 'losetup -d $loops' EXIT; export LVM_SYSTEM_DIR=$PWD\n".to_owned();
    for (index, (start, size)) in partitions.iter().enumerate() {
        script += &format!(
            "pv{index}=$(losetup -f --show -o {start}M --sizelimit {size}M d.img)
             loops=\"$loops $pv{index}\"\n"
        );
    }
    script += "run() { command=$1; shift; lvm $command -q --devices $(echo $loops | tr ' ' ,) \
        --driverloaded n --nolocking --config 'backup{backup=0 archive=0}' \"$@\"; }\n";
    here.sh(&(script + commands))
}

#[test]
#[ignore = "slow"]
fn what_lvm2_makes_on_two_partitions_is_read_and_written() {
    if !is_root() || !have("lvm losetup sfdisk mke2fs mkfs.vfat") {
        return;
    }
    let here = Sandbox::new();
    here.make_tree();
    here.sh("truncate -s 30M d.img; printf ',2M\\n,13M\\n,13M\\n' | sfdisk d.img
             mkfs.vfat --offset 2048 d.img 2048; mke2fs -q -t ext4 -b 1024 -d tree root.img 12M");
    // Changes are made until the text wraps round the end of the first ring.
    let report = lvm2(
        &here,
        &[(3, 13), (16, 13)],
        "{ run pvcreate --metadatasize 32k --dataalignment 4k $pv0
           run pvcreate --metadatacopies 0 $pv1; run vgcreate -s 1M vg $pv0 $pv1
           run lvcreate -an -Zn -l 2 -n root vg $pv0:9-10; run lvcreate -an -Zn -l 1 -n other vg $pv1:0
           run lvextend -i 2 -I 64k -l +8 vg/root $pv0:1-4 $pv1:3-6
           run lvextend -i 1 -l +2 vg/root $pv1:1-2
           wraps() { set -- $(od -An -tu8 -w24 -j 4128 -N 24 $pv0); [ $(($2 + $3)) -gt $1 ]; }
           for tag in $(seq 60); do if wraps; then break; fi; run vgchange --addtag $tag vg; done
           wraps; } >&2
         run pvs --noheadings --nosuffix --units b -o pe_start $pv0; 
         run pvs --noheadings --nosuffix --units b -o pe_start $pv1",
    );
    let starts: Vec<usize> = report.split_whitespace().map(|it| it.parse().unwrap()).collect();
    let (pv0, pv1) = ((3 << 20) + starts[0], (16 << 20) + starts[1]);

    const CHUNK: usize = 64 << 10;
    let chunk = |pv: usize, extent: usize, index: usize| pv + (extent << 20) + index * CHUNK;
    let mut chunks: Vec<usize> = (0..32).map(|index| chunk(pv0, 9, index)).collect();
    chunks.extend((0..64).flat_map(|row| [chunk(pv0, 1, row), chunk(pv1, 3, row)]));
    chunks.extend((0..32).map(|index| chunk(pv1, 1, index)));
    for (at, bytes) in chunks.iter().zip(here.read("root.img").chunks(CHUNK)) {
        here.patch("d.img", *at as u64, bytes);
    }

    let notice = here.run("d.img", "").stderr;
    assert!(notice.contains("using logical volume vg/root") && notice.contains("in partition 1"));
    here.exports("d.img", "tree");

    let before = here.read("d.img");
    here.write("data", random_bytes(1, 6 << 20));
    here.ok("-w -p vg/root d.img", "put data /");
    here.write("out.img", volume_alone_changed(&before, &here.read("d.img"), &chunks, CHUNK));
    here.is_clean("ext4", "out.img");
    here.sh("debugfs -R 'cat data' out.img | cmp - data");
    lvm2(&here, &[(3, 13), (16, 13)], "run vgck vg");

    here.patch("d.img", (16 << 20) + 512, &[0; 512]);
    here.fails(2, "-p vg/root d.img", "ls", "missing from this disk");
}

#[test]
fn an_outside_image_gives_its_recorded_answers() {
    let Some(corpus) = folder_from("FSDIVE_CORPUS").filter(|_| have("xz")) else { return };
    let here = Sandbox::new();
    here.sh(&format!("xz -dc '{}/containers/lvm-three-segments.img.xz' > d.img", corpus.display()));
    let ran = here.run("d.img", "ls");
    assert!(ran.text().contains("vmlinuz") && ran.stderr.contains("vg0/root"), "{ran:?}");
    assert_eq!(here.ok("-p vg0/home d.img", "ls me"), "notes.txt\n");
    assert_eq!(
        sha256(&here.bytes("-p vg0/root d.img", "cat big")),
        "b10aac395f1cae3e4e9df636bc75ad048f8c47d1fe58239db7aad7fa73ea4128"
    );
}

#[test]
fn every_way_to_change_a_volume_stays_inside_it() {
    let here = with_root(&volume("other", &[segment(0, 20, r#""pv0", 30"#)]));
    let (before, data) = (here.read("d.img"), random_bytes(2, 120_000));
    here.write("data", &data);
    here.ok("-s d.img", "put data /; save saved.img");
    here.ok("-w d.img", "put data /; echo gone > undone; undo");

    let chunks: Vec<usize> = lvm::root_chunks().collect();
    for name in ["d.img", "saved.img"] {
        here.write("out.img", volume_alone_changed(&before, &here.read(name), &chunks, EXTENT / 2));
        here.is_clean("ext2", "out.img");
        assert_eq!(here.ok("out.img", "ls"), "data\ngreeting\nlost+found\n");
        assert!(here.bytes("out.img", "cat data") == data);
    }

    let disk = here.read("d.img");
    let host_byte = disk.windows(16).position(|bytes| bytes == &data[100_000..][..16]).unwrap();
    let explained = here.ok("d.img", "explain data 100000");
    assert!(explained.contains("2 stripes") && explained.contains(&format!("= {host_byte}")));

    let hex = format!("hex --disk {host_byte} 16");
    let scratch = here.ok("-s d.img", &format!("open data w; close 0; put data /; {hex}"));
    assert!(scratch.ends_with(&here.ok("d.img", &hex)), "{scratch}");
}

#[test]
fn a_command_that_is_killed_at_any_write_happens_whole_or_not_at_all() {
    if !have("strace") {
        return;
    }
    let here = with_root("");
    let (before, chunks) = (here.read("d.img"), lvm::root_chunks().collect::<Vec<_>>());
    here.write("data", random_bytes(3, 50_000));

    let mut journals = 0;
    for write in 1.. {
        here.write("d.img", &before);
        let outcome = here.sh(&format!(
            "strace -f -o log -e inject=pwrite64:signal=KILL:when={write} \
             $fsdive -w d.img -c 'put data /' || echo killed"
        ));
        journals += usize::from(here.path("d.img.fsdive-journal").exists());
        here.ok("-w d.img", "ls");
        let volume = volume_alone_changed(&before, &here.read("d.img"), &chunks, EXTENT / 2);
        here.write("out.img", volume);
        here.is_clean("ext2", "out.img");
        let copy = here.run("out.img", "cat data");
        assert!(copy.status == 1 || copy.stdout == here.read("data"));
        if outcome.is_empty() {
            break;
        }
    }
    assert!(journals > 0);
}

#[test]
fn a_volume_that_overlaps_anything_is_only_read() {
    let lodger = volume("lodger", &[segment(0, 2, r#""pv1", 0, "pv0", 109"#)]);
    let here = with_root(&lodger);
    let refused = |cause: &str| {
        let before = here.read("d.img");
        assert_eq!(here.ok("d.img", "cat greeting"), "hello\n");
        here.fails(2, "-w -p vg/root d.img", "mkdir x", cause);
        here.fails(1, "-s -p vg/root d.img", "mkdir x", cause);
        assert!(here.read("d.img") == before);
    };
    refused("overlaps vg/lodger");

    // The metadata area now claims to reach into the extents.
    let mut disk = lvm::disk_with_root(&here.read("root.img"), "");
    disk[576 + 48..][..8].copy_from_slice(&(1u64 << 20).to_le_bytes());
    lvm::seal(&mut disk);
    here.write("d.img", disk);
    refused("overlaps LVM's metadata");
}

#[test]
fn volumes_that_cannot_be_opened_are_named() {
    let plain = |name: &str, stripes: &str| volume(name, &[segment(0, 2, stripes)]);
    let of_type = |kind: &str| plain(kind, "").replace("striped", kind);
    let tie = r#"segment1 { type = "snapshot" origin = "base" cow_store = "snap" }"#;
    let cases = [
        ("thin", of_type("thin"), "type is thin"),
        ("raid1", of_type("raid1"), "type is raid1"),
        ("cache", of_type("cache"), "type is cache"),
        ("base", plain("base", r#""pv0", 120"#), "has a snapshot"),
        ("snap", plain("snap", r#""pv0", 122"#) + &volume("snapshot0", &[tie.into()]), "or is one"),
        ("away", plain("away", r#""pv1", 0"#), "missing from this disk"),
        ("past", plain("past", r#""pv0", 255"#), "past the end"),
        ("twice", plain("twice", r#""pv0", 130, "pv0", 130"#), "twice"),
        ("gap", volume("gap", &[segment(1, 2, r#""pv0", 140"#)]), "leave a gap"),
        ("huge", volume("huge", &[segment(0, usize::MAX, r#""pv0", 200"#)]), "past the end"),
    ];
    let here = with_root(&cases.iter().map(|case| case.1.as_str()).collect::<String>());

    let rows = here.objects("d.img", "parts");
    assert_eq!(rows.len(), 1 + cases.len());
    assert!(
        rows[0]["volume"] == "vg/root" && rows[0]["open"] == true && rows[0]["size"] == 204_800
    );
    for ((name, _, cause), row) in cases.iter().zip(&rows[1..]) {
        assert!(row["problem"].as_str().unwrap().contains(cause), "{row}");
        here.fails(2, &format!("-p vg/{name} d.img"), "ls", cause);
    }
    assert!(here.run("d.img", "").stderr.contains("vg/thin cannot be read"));
}

#[test]
fn each_checksum_is_checked() {
    for (at, cause) in
        [(900, "label fails"), (AREA + 300, "header fails"), (DATA - 9, "text fails")]
    {
        let here = with_root("");
        assert!(here.ok("d.img", "parts --fields").contains("text_checksum"));
        here.patch("d.img", at as u64, b"?");
        here.fails(2, "d.img", "ls", cause);
    }
}

#[test]
fn a_file_system_is_chosen_by_gpt_name_or_label() {
    if !have("sfdisk mke2fs mkfs.vfat") {
        return;
    }
    let here = Sandbox::new();
    here.sh("truncate -s 10M d.img
             printf 'label: gpt\\nsize=2M,name=esp\\nsize=2M,name=twin\\nsize=2M,name=twin\\n' | sfdisk d.img
             mkfs.vfat -n BOOT --offset 2048 d.img 2048
             mke2fs -F -L esp -E offset=3145728 d.img 2M; mke2fs -F -L home -E offset=5242880 d.img 2M");
    for (name, number) in [("esp", 1), ("BOOT", 1), ("home", 3), ("2", 2)] {
        assert_eq!(here.json(&format!("-p {name} d.img"), "info")["partition"], number);
    }
    assert_eq!(here.json("d.img", "mount -p home; mount -s; info")["partition"], 3);
    here.fails(2, "-p twin d.img", "ls", "both partition 2 and partition 3");
    here.fails(2, "-p nothing d.img", "ls", "home");
}

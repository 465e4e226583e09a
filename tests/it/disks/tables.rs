//! Making, editing and repairing partition tables, judged by sfdisk and sgdisk.

use serde_json::{Value, json};

use super::{is_sound, sandbox, two_partitions};
use crate::support::sandbox::Sandbox;

const ESP: &str = "C12A7328-F81F-11D2-BA4B-00A0C93EC93B";
const GUID: &str = "01234567-89AB-4CDE-8F01-23456789ABCD";

fn table(here: &Sandbox, disk: &str) -> Value {
    let all: Value = serde_json::from_str(&here.sh(&format!("sfdisk -J {disk}"))).unwrap();
    all["partitiontable"].clone()
}

/// Each partition's start and length in MiB.
fn places(here: &Sandbox, disk: &str) -> Vec<(u64, u64)> {
    let in_mib = |part: &Value, key: &str| part[key].as_u64().unwrap() / 2048;
    let all = table(here, disk)["partitions"].as_array().cloned().unwrap_or_default();
    all.iter().map(|part| (in_mib(part, "start"), in_mib(part, "size"))).collect()
}

#[test]
fn a_gpt_has_what_was_asked_for() {
    let Some(here) = sandbox() else { return };
    let script = format!(
        "mkdisk disk 64M --id {GUID}; mkpart 8M --type esp --name 'EFI é' --bootable
         mkpart 4M --start 20M --uuid {GUID} --type swap; mkpart rest; mkpart 3M"
    );
    assert_eq!(here.ok("", &script), "1\n2\n3\n4\n");
    is_sound(&here, "disk");
    assert_eq!(places(&here, "disk"), [(1, 8), (20, 4), (24, 39), (9, 3)]);

    let found = table(&here, "disk");
    let first = &found["partitions"][0];
    assert_eq!((&found["id"], &found["partitions"][1]["uuid"]), (&json!(GUID), &json!(GUID)));
    assert_eq!((&first["type"], &first["attrs"]), (&json!(ESP), &json!("LegacyBIOSBootable")));
    assert_eq!(here.objects("disk", "parts")[0]["name"], "EFI é");

    here.ok("-w disk", "rmpart 2; setpart 4 rest --name more --type esp; setpart 1 --no-bootable");
    is_sound(&here, "disk");
    assert_eq!(places(&here, "disk"), [(1, 8), (24, 39), (9, 15)]);
    assert_eq!(here.ok("-w disk", "rmpart more; mkpart 1M"), "2\n");
}

#[test]
fn logical_partitions_are_made_and_removed() {
    let Some(here) = sandbox() else { return };
    let script = "mkdisk disk 64M --mbr --id 1234abcd; mkpart 4M --type 0c --bootable
        mkpart 40M --type extended; mkpart 4M; mkpart 5M --type swap; mkpart 6M; mkpart 30M";
    here.fails(1, "", script, "the largest free stretch has 21 MiB");
    assert_eq!(table(&here, "disk")["id"], "0x1234abcd");
    assert_eq!(places(&here, "disk"), [(1, 4), (5, 40), (6, 4), (11, 5), (17, 6)]);
    assert_eq!(here.objects("disk", "parts")[2]["partuuid"], "1234abcd-05");
    here.refuses("disk", "rmpart 2", "holds logical partition 5");
    here.refuses("disk", "setpart 5 5M", "the sector that describes logical partition 6");

    here.ok("-w disk", "mkfs ext2 -p 7; echo kept > /file");
    assert!(here.notices("-w disk", "rmpart 5").contains("lower numbers"));
    assert_eq!(here.ok("-w disk", "mkpart 2M; mkpart 2M --start 50M; cat /file"), "7\n3\nkept\n");
    assert_eq!(places(&here, "disk"), [(1, 4), (5, 40), (50, 2), (11, 5), (17, 6), (6, 2)]);
    is_sound(&here, "disk");

    here.ok("-w disk", "rmpart 5; rmpart 5; rmpart 5; rmpart 2; rmpart 1; rmpart 3; mkpart rest");
    assert_eq!(places(&here, "disk"), [(1, 63)]);
}

#[test]
fn what_would_overlap_or_cannot_be_said_is_refused() {
    let Some(here) = sandbox() else { return };
    for label in ["gpt", "dos"] {
        here.sh("rm -f disk");
        two_partitions(&here, label);
        here.refuses("disk", "mkpart 2M --start 8M", "overlap partition 1");
        here.refuses("disk", "setpart 1 9M", "overlap partition 2");
        here.refuses("disk", "mkpart 8M --start 39M", "must lie within");
        here.refuses("disk", "mkpart 1K --start 0", "must lie within");
        here.refuses("disk", "mkpart 0", "cannot be empty");
        here.refuses("disk", "setpart 2 20M", "use `resize`");
        here.refuses("disk", "rmpart 3", "no partition 3");
        here.refuses("disk", "mkfs ext2 -p 1", "partition 1 holds FAT");
        here.fails(1, "disk", "rmpart 1", "read-only");
    }
    here.refuses("disk", "setpart 1 --name boot", "no name");
    here.refuses("disk", &format!("setpart 1 --type {GUID}"), "not one that MBR has");
    here.fails(
        1,
        "",
        "mkdisk four 9M --mbr; mkpart 1M; mkpart 1M; mkpart 1M; mkpart 1M; mkpart 1M",
        "extended",
    );
    here.fails(1, "", "mkdisk big 3T --mbr; mkpart 2100G --start 1M", "at most 2 TiB");
}

#[test]
fn an_edit_changes_only_what_it_names_and_undo_restores_every_byte() {
    let Some(here) = sandbox() else { return };
    for label in ["gpt", "dos"] {
        here.sh("rm -f disk");
        two_partitions(&here, label);
        here.patch("disk", 0, b"boot code");
        let before = here.read("disk");

        here.ok("-w disk", "setpart 1 --bootable; sync; setpart 1 --no-bootable");
        assert!(here.read("disk") == before, "{label}");

        let script = "cd /etc; echo one > one; rmpart 1; echo two > two; mkpart 4M
            mkfs ext2 -p 1 --force; touch /new; undo; undo; undo; undo; undo; undo; ls /etc";
        assert_eq!(here.ok("-w disk", script), "1\nhostname\n");
        assert!(here.read("disk") == before, "{label}");
        assert_eq!(here.ok("-s disk", script), "1\nhostname\n");
        here.fails(1, "-w disk", "rmpart 1; undo; undo", "nothing to undo");

        // A statement that fails after its edit takes that back.
        here.refuses("disk", "rmpart 2 > /etc/log", "");
    }
}

#[test]
fn a_gpt_is_repaired_from_either_copy() {
    let Some(here) = sandbox() else { return };
    two_partitions(&here, "gpt");
    let sound = here.read("disk");
    let end = sound.len() as u64;
    assert!(here.notices("-w disk", "parts --repair").contains("needs no repair"));

    for (at, count, said) in [
        (512, 512, "restored the primary"),
        (1024, 40, "restored the primary"),
        (0, 17_408, "restored the primary"),
        (end - 512, 512, "restored the backup"),
        (end - 33 * 512, 40, "restored the backup"),
    ] {
        here.patch("disk", at, &vec![0; count]);
        if at < 2048 {
            here.refuses("disk", "rmpart 1", "parts --repair");
        }
        assert!(here.notices("-w disk", "parts --repair").contains(said), "{at}");
        is_sound(&here, "disk");
        assert!(here.read("disk")[512..] == sound[512..], "{at}");
    }

    // Two sound copies that differ are not chosen between in passing.
    here.sh("sgdisk -c 1:renamed disk");
    here.patch("disk", end - 33 * 512, &sound[sound.len() - 33 * 512..]);
    here.refuses("disk", "rmpart 1", "two copies of the GPT differ");

    here.sh("truncate -s 50M disk");
    assert!(here.notices("-w disk", "parts --repair").contains("moved the backup"));
    is_sound(&here, "disk");
    assert_eq!(here.ok("-w disk", "mkpart 10M"), "3\n");
}

#[test]
fn a_hybrid_mbr_follows_the_partition_that_it_repeats() {
    let Some(here) = sandbox() else { return };
    two_partitions(&here, "gpt");
    here.sh("sgdisk -h 2 disk");
    here.ok("-w disk", "resize 20M");
    assert!(here.sh("sfdisk -d -Y dos disk").contains("start=       18432, size=       40960"));
}

#[test]
fn what_would_surprise_gets_a_notice() {
    let Some(here) = sandbox() else { return };
    here.fails(1, "", "mkdisk disk 40M; mkfs ext4 -p 1", "`mkpart` adds one");
    here.ok(
        "-w disk",
        "mkpart 10M; mkpart 10M; mkfs ext2 -p 2; mkfs ext2 -p 1; save -p 2 two.simg",
    );
    assert!(here.notices("-s disk", "rmpart 2; mkpart 5M").contains("has 10485760 bytes"));
    assert!(here.notices("-s disk", "put -p 2 two.simg").contains("in a container"));

    // `rest` ends on a boundary, but never makes a partition shorter.
    here.ok("-w disk", "setpart 2 29600K; setpart 2 rest");
    assert_eq!(here.objects("disk", "parts")[1]["size"], 29600 << 10);
}

//! `check --all`, `diff --all`, and writes beneath a mount point.

use super::{sandbox, two_partitions};

#[test]
fn check_all_goes_on_past_damage_and_names_each_partition() {
    let Some(here) = sandbox() else { return };
    two_partitions(&here, "gpt");
    let summaries = here.objects("disk", "check --all");
    let numbers: Vec<_> = summaries.iter().map(|summary| summary["partition"].as_u64()).collect();
    assert_eq!(numbers, [Some(1), Some(2)]);

    let ran = here.fails(
        1,
        "-s -p 1 disk",
        "balloc; mount -p 2; check --all",
        "partition 1: found 1 error",
    );
    assert!(ran.text().contains("partition 2:\nconsistent"), "{}", ran.text());

    here.patch("disk", (9 << 20) + 1024, &[0; 1024]);
    here.fails(1, "disk", "check --all", "partition 2: ");
}

#[test]
fn diff_all_compares_files_where_it_can_and_bytes_where_it_cannot() {
    let Some(here) = sandbox() else { return };
    two_partitions(&here, "dos");
    here.ok("-w disk", "mkpart 512K; save old; diff --all --with old");
    here.ok("-w disk", "touch /new; mount -w -p 1; rm /numbers; mkpart 4K --start 64K");
    here.patch("disk", (39 << 20) + 7, b"x");

    let found = here.fails(1, "--json disk", "diff --all --with old", "").objects();
    let rows: Vec<String> = found
        .iter()
        .map(|it| format!("{} {} {}", it["partition"], it["change"], it["path"]))
        .collect();
    let expected = [
        r#"1 "removed" "/numbers""#,
        r#"2 "added" "/new""#,
        r#"3 "changed" null"#,
        r#"4 "added" null"#,
    ];
    assert_eq!(rows, expected);
    assert_eq!(found[2]["offset"], 7);
}

#[test]
fn a_write_beneath_another_partitions_mount_point_gets_a_notice() {
    let Some(here) = sandbox() else { return };
    two_partitions(&here, "dos");
    here.ok("-w disk", "mkdir -p /boot/firmware/old; echo a > /boot/firmware/old/file");
    let id = here.objects("disk", "parts")[0]["partuuid"].as_str().unwrap().to_owned();
    let notices = |device: &str, command: &str| {
        let fstab = format!(
            "# a comment\nLABEL=rootfs / ext4 defaults 0 1\nproc /proc proc defaults\n{device}\t/boot/firmware vfat defaults\n"
        );
        here.write("fstab", fstab);
        here.notices("-s -p 2 disk", &format!("put fstab /etc; {command}"))
    };

    let expected = "mounts partition 1 on /boot/firmware, which will hide this change";
    for device in [
        "LABEL=BOOT",
        "UUID=\"1234-ABCD\"",
        &format!("PARTUUID={id}"),
        "/dev/mmcblk0p1",
        "/dev/disk/by-label/BOOT",
    ] {
        assert!(notices(device, "touch /boot/firmware/ssh").contains(expected), "{device}");
    }
    for command in [
        "echo b >> /boot/firmware/old/file",
        "cd /boot/firmware/old; rm file",
        "cp -r /etc /boot/firmware",
    ] {
        assert_eq!(notices("LABEL=BOOT", command).matches(expected).count(), 1, "{command}");
    }
    for command in [
        "touch /boot/kernel /etc/x; mkdir /proc; touch /proc/x",
        "cat /boot/firmware/old/file",
        "chmod 700 /boot/firmware",
    ] {
        assert!(!notices("LABEL=BOOT", command).contains("fstab"), "{command}");
    }
    assert!(!notices("LABEL=elsewhere", "touch /boot/firmware/ssh").contains("fstab"));
}

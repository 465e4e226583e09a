//! Unix V6, judged by `v6ref.py`.

use crate::support::sandbox::{Sandbox, random_bytes};
use crate::support::tools::{folder_from, have};

#[test]
fn v6_changes_its_map_at_the_right_sizes() {
    let here = Sandbox::new();
    let empty = here.ok("", "mkfs v6 disk --blocks 40000; df");
    let judge = folder_from("FSDIVE_JUDGES").filter(|_| have("python3"));
    for (size, large, doubly, blocks) in [
        (4096, false, false, 8),
        (4097, true, false, 10),
        (917_504, true, false, 1799),
        (917_505, true, true, 1802),
        (16_777_215, true, true, 32_897),
    ] {
        here.write("data", random_bytes(1, size));
        let fields = &here.json("-w disk", "put data f; inode f")["fields"];
        assert_eq!(
            (fields["mode"].as_u64().unwrap() & 0o10000 != 0, large && fields["addr"][7] != 0),
            (large, doubly),
            "{size}"
        );
        assert_eq!(here.json("disk", "stat f")["blocks"], blocks);
        here.is_clean("v6", "disk");
        if let Some(folder) = &judge {
            here.sh(&format!("python3 {}/v6ref.py cat disk /f | cmp - data", folder.display()));
        }
    }
    assert_eq!(here.ok("-w disk", "rm f; df"), empty);
    assert_eq!(&here.read("disk")[..2], 0o407_u16.to_le_bytes());
    assert_eq!(here.json("disk", "super")["isize"], 40_000 / (43 + 40));
}

#[test]
#[ignore = "slow"]
fn v6_leaks_nothing_wherever_the_disk_fills() {
    let here = Sandbox::new();
    here.write("data", random_bytes(1, 5000));
    let names: String = (0..254).map(|index| format!(" d/{index}")).collect();
    here.ok(
        "",
        &format!(
            "mkfs v6 base --blocks 260 --inodes 300; mkdir d; touch{names}; \
        truncate s 4096; echo x >> 1; put data p"
        ),
    );
    let free = here.json("base", "df")["free_blocks"].as_u64().unwrap();
    for left in 0..13 {
        // Blocks taken by balloc are given back before the check.
        let taken = here.ok(
            "",
            &format!(
                "! cp base disk\nmount -w disk\n{}",
                "balloc\n".repeat((free - left) as usize)
            ),
        );
        let give_back: String = taken.lines().map(|block| format!("bfree {block}\n")).collect();
        for command in [
            "mkdir d/new",
            "put data q",
            "cp -r p d/p",
            "open 1; lseek 0 1000000; write 0 --from data",
            "open 1; write 0 --from data",
        ] {
            here.sh("cp disk trial");
            let ran = here.run("-w trial", command);
            assert!(
                ran.status == 0 && left > 0 || ran.stderr.contains("the disk is full"),
                "{ran:?}"
            );
            if left == 0 {
                assert_eq!(here.json("trial", "super")["nfree"], 1);
            }
            here.ok("-w trial", &give_back);
            here.is_clean("v6", "trial");
        }
    }
}

#[test]
fn a_short_v6_pack_opens_and_grows() {
    let here = Sandbox::new();
    here.write("data", random_bytes(1, 30_000));
    here.ok("", "mkfs v6 disk --blocks 100; echo x > f");
    here.sh("truncate -s 10K disk");
    here.ok("-w disk", "cat f; put data g; undo; put data g");
    assert!(here.bytes("disk", "check; cat g").ends_with(&here.read("data")));
}

#[test]
fn put_stores_0_for_an_owner_that_v6_cannot_hold() {
    let here = Sandbox::new();
    here.sh("touch a b; [ $(id -u) -gt 255 ] || chown 1000 a b");
    let ran = here.run("--sample v6 --json", "put a b /; stat b");
    assert_eq!(
        (ran.status, ran.stderr.lines().count(), &ran.objects()[0]["uid"]),
        (0, 1, &0.into())
    );
}

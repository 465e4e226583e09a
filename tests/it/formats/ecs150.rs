//! ECS150FS, judged by `ecs150check.py`.

use serde_json::Value;

use crate::support::sandbox::{Sandbox, random_bytes};

fn column(objects: &[Value], key: &str) -> Vec<Value> {
    objects.iter().map(|object| object[key].clone()).collect()
}

#[test]
fn ecs150_allocates_first_fit_and_writes_short() {
    let here = Sandbox::new();
    here.write("data", random_bytes(1, 30_000));
    here.ok("", "mkfs ecs150 disk --blocks 6; echo a > a; echo b > b; echo c > c; rm a c");
    assert_eq!(
        here.fails(1, "-w disk", "open d w; write 0 --from data", "the disk is full").text(),
        "0\n16384\n"
    );
    assert_eq!(
        here.ok("disk", "ls --classic"),
        "FS Ls:\nfile: d, size: 16384, data_blk: 1\nfile: b, size: 2, data_blk: 2\n"
    );
    assert_eq!(column(&here.objects("disk", "fat"), "next"), [65_535, 3, 65_535, 4, 5, 65_535]);
    assert!(here.bytes("disk", "cat d") == here.read("data")[..16_384]);
    here.is_clean("ecs150", "disk");
}

#[test]
fn ecs150_never_follows_a_broken_chain_into_wrong_data() {
    let here = Sandbox::new();
    let right = here.bytes("--sample ecs150", "cat split.txt");
    for (next, cause) in [
        ("1400", "which is free"),
        ("0200", "loops back"),
        ("6400", "past the FAT's end"),
        ("0600", "shares index 6"),
        ("ffff", "no block for byte 8192"),
    ] {
        let ran = here.fails(
            1,
            "--sample ecs150",
            &format!("poke 1 6 {next}; cat whole.txt > copy; cat split.txt"),
            cause,
        );
        assert!(ran.stdout == right[..8192], "{cause}");
    }
}

#[test]
fn ecs150_shows_what_it_can_of_odd_disks() {
    let here = Sandbox::new();
    here.ok(
        "",
        "mkfs ecs150 disk --blocks 9; echo one > a; echo two > b; \
        poke 2 0 2e2e00; poke 2 32 2e2e2f7800",
    );
    assert_eq!(here.ok("disk", "ls; cat <0> <1>"), "..\n../x\none\ntwo\n");
    here.fails(1, "disk", "get -r / out", "not safe");
    assert_eq!(here.sh("ls . out | xargs"), ".: disk out out:\n");
    assert_eq!(here.ok("-w disk", "mv <0> a; rm <1>; ls"), "a\n");
    here.patch("disk", 12, &[77]);
    assert_eq!(here.ok("disk", "cat a"), "one\n");
    here.fails(2, "-w disk", "rm a", "contradicts itself");
}

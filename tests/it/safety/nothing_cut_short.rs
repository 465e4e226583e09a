//! What was read stays what was read, and nothing stops short or is overwritten in silence.

use crate::support::sandbox::{Sandbox, random_bytes};
use crate::support::tools::{have, is_root};

#[test]
fn bytes_in_a_pipe_do_not_change_afterwards() {
    let here = Sandbox::new();
    here.write("a", random_bytes(1, 200_000));
    here.write("b", random_bytes(2, 200_000));
    here.ok("", "mkfs ext2 a.img 32M; put a f");
    here.sh(
        "{ $fsdive a.img -c 'cat /f; mount -w; open --quiet /f; write --quiet 0 --from b'; : > done; } |
         { while [ ! -e done ]; do sleep 0.02; done; cat > got; }",
    );
    assert!(here.read("got") == here.read("a") && here.bytes("a.img", "cat f") == here.read("b"));
}

#[test]
fn a_file_that_is_replaced_in_mid_read_is_an_error() {
    let here = Sandbox::new();
    here.write("old", random_bytes(1, 8_000_000));
    here.write("new", random_bytes(2, 8_000_000));
    for reading in ["cat f", "get f /dev/stdout"] {
        here.ok("", "mkfs ext2 a.img 32M -f; put old f");
        let status = here.sh(&format!(
            "{{ $fsdive a.img -c '{reading}' 2> said || echo $? > status; }} |
             {{ dd bs=1 count=1; $fsdive -w a.img -c 'rm f; put new g'; cat; }} > got; cat status said"
        ));
        assert!(status.starts_with("1\n") && status.contains("is being changed"), "{status}");
        assert!(here.read("old").starts_with(&here.read("got")));
    }
}

#[test]
#[ignore = "slow"]
fn check_beside_a_busy_writer_sees_a_whole_state_or_says_so() {
    let here = Sandbox::new();
    here.write("data", random_bytes(1, 50_000));
    here.ok("", "mkfs ext2 a.img 32M");
    let said = here.sh(
        "while [ ! -e stop ]; do echo 'mkdir d; put data d; sync; rm -r d; sync'; sleep 0.002; done |
           $fsdive -w a.img &
         for i in $(seq 300); do $fsdive a.img -c check 2>&1 || :; done; : > stop; wait $!",
    );
    let is_whole = |line: &&str| line.starts_with("consistent");
    let is_excused = |line: &str| line.contains("being changed") || line.contains("read afresh");
    assert_eq!(said.lines().find(|line| !is_whole(line) && !is_excused(line)), None);
    assert!(said.lines().any(|line| is_whole(&line)));
}

#[test]
fn names_that_the_host_takes_for_one_are_reported() {
    if !is_root() || !have("mount.exfat-fuse mkfs.exfat losetup") {
        return;
    }
    let here = Sandbox::new();
    // In a directory of their own, one thread writes both files, and so the first always wins.
    here.ok("", "mkfs ext2 a.img 2M; mkdir f D d; echo upper > f/A; echo lower > f/a");
    here.ok("-w a.img", "echo 1 > D/x; echo 2 > d/x");
    here.write(
        "job",
        "device=$(losetup -f --show host); trap 'umount folded; losetup -d $device' EXIT
         mkdir folded; mount.exfat-fuse $device folded > /dev/null
         for again in 1 2; do $fsdive a.img -c 'get -r / folded/out' 2>&1 || cat folded/out/f/a folded/out/d/x; done",
    );
    let said = here.sh("truncate -s 8M host; mkfs.exfat host > /dev/null; unshare -m sh -e job");
    assert_eq!(said.matches("a name that is already there").count(), 4, "{said}");
    assert_eq!(said.matches("upper\n1\n").count(), 2, "{said}");
}

#[test]
fn no_copy_overwrites_its_own_output() {
    let here = Sandbox::new();
    here.sh("mkdir a b out; echo 1 > a/x; echo 2 > b/x; echo 3 > b/y");
    here.ok("", "mkfs ext2 a.img 2M; put -r a b /; mkdir d e; echo 0 > d/x; ln d/x d/y");
    for script in ["put a/x b/x d", "put a/x b/x e", "put -r a/. b/. d", "cp -r a/. b/. d"] {
        here.refuses("a.img", script, "two of the sources have this name");
    }
    for script in ["get a/x b/x out", "get -r a/. b/. out"] {
        here.fails(1, "a.img", script, "two of the sources have this name");
        assert_eq!(here.read("out/x"), b"1\n");
    }
    here.ok("a.img", "get b/* b/x out");
    // Two old names of one file become two files.
    for command in ["cp", "put"] {
        assert_eq!(here.ok("-s a.img", &format!("{command} a/x b/y d; cat d/x d/y")), "1\n3\n");
    }
}

#[test]
#[ignore = "slow"]
fn changes_lists_all_of_a_large_command() {
    let here = Sandbox::new();
    here.sh("mkdir tree; cd tree; seq 60000 | split -l 1 -a 4");
    let listed = here.ok("", "mkfs ext2 a.img 256M --inodes 61000; put -r tree /; changes -v");
    assert_eq!(listed.lines().filter(|line| line.starts_with("  data of inode")).count(), 60_000);
}

#[test]
fn damage_that_a_listing_meets_is_reported() {
    let here = Sandbox::new();
    here.ok("", "mkfs ext2 a.img 2M; ln -s target l; iset l size 80; mkdir d; touch d/f; iset d block[0] 99999");
    for script in ["ls -l", "ls -l l", "stat l", "tree -L 1", "ls --json", "find l --json"] {
        here.fails(1, "a.img", script, "l: corrupt");
    }
    here.fails(1, "a.img", "echo d/*", "d: corrupt");
    assert!(here.run("a.img", "map").stderr.contains("2 inodes could not be followed"));
}

#[test]
fn what_a_format_cannot_do_is_said() {
    let here = Sandbox::new();
    here.fails(1, "--sample ecs150", "ls --classic /nonexistent", "no such file");
    for sample in ["ecs150", "ifile"] {
        let ran = here.run(&format!("--sample {sample}"), "touch -d @86400 7");
        assert!(ran.status == 0 && ran.stderr.contains("keeps no times"), "{}", ran.stderr);
    }
}

//! Signals and kills, and who may read the files that we leave.

use std::os::unix::fs::MetadataExt;

use crate::support::sandbox::{Sandbox, random_bytes};
use crate::support::tools::{have, is_root};

/// Runs fsdive slowly, sends it `signal` at its fifth `call`, and returns its status.
fn signalled(here: &Sandbox, signal: &str, call: &str, arguments: &str) -> String {
    let strace = format!("strace -o /dev/null -e inject={call}:signal={signal}:when=5");
    // The tests themselves may be running under nohup, whose choice fsdive would respect.
    here.sh(&format!("env --default-signal={signal} {strace} $fsdive {arguments} || echo $?"))
}

#[test]
fn every_stopping_signal_is_like_ctrl_c() {
    if !have("strace") {
        return;
    }
    let here = Sandbox::new();
    here.write("data", random_bytes(1, 8_000_000));
    here.ok("", "mkfs ext2 a.img 32M; put data f");
    here.sh("mkdir out");
    for signal in ["INT", "TERM", "HUP"] {
        for command in ["save out/copy", "get f out/copy", "put data g"] {
            let arguments = format!("-w a.img -c 'mkdir earlier; {command}; mkdir later'");
            assert_eq!(signalled(&here, signal, "pwrite64", &arguments), "130\n", "{command}");
            assert_eq!(here.sh("ls -A out"), "", "{signal} {command}");
            assert_eq!(here.ok("-w a.img", "ls; rmdir earlier"), "earlier\nf\nlost+found\n");
        }
    }
    here.is_clean("ext2", "a.img");

    let strace = "strace -o /dev/null -e inject=pwrite64:signal=HUP:when=5";
    here.sh(&format!("nohup {strace} $fsdive a.img -c 'get f out/copy'; cmp data out/copy"));
}

#[test]
#[ignore = "slow"]
fn compressing_stops_at_a_signal() {
    if !have("strace gzip xz zstd") {
        return;
    }
    let here = Sandbox::new();
    here.write("data", random_bytes(1, 24_000_000));
    here.ok("", "mkfs ext2 a.img 32M");
    here.sh("mkdir out; gzip -k a.img; xz -0k a.img; zstd -q a.img");
    for image in ["a.img.gz", "a.img.xz", "a.img.zst"] {
        // A first run finds which call is the first to write the new file.
        let strace = "strace -y -o calls -e trace=pwrite64";
        let save = format!("$fsdive -s {image} -c 'put data /; save out/copy'");
        let first = here.sh(&format!("{strace} {save}; rm out/copy; grep -n -m1 /out/ calls"));
        let first = first.split(':').next().unwrap();

        let script =
            format!("{strace} -e inject=pwrite64:signal=INT:when={first} {save} || echo $?");
        assert_eq!(here.sh(&script), "130\n");
        let written = here.sh("grep /out/ calls | awk '{ total += $NF } END { print total }'");
        assert!(written.trim().parse::<u32>().unwrap() < 6_000_000, "{image}: {written}");
        assert_eq!(here.sh("ls -A out"), "");
    }
}

#[test]
#[ignore = "slow"]
fn a_signal_ends_every_wait() {
    let here = Sandbox::new();
    here.ok("", "mkfs ext2 a.img 8M; truncate f 100M");
    here.sh("mkfifo lonely full");
    for command in [
        "cat f",
        "! exec sleep 600",
        "cat f | exec sleep 600",
        "get f lonely",
        "get f full",
        "open f; write 0 --from lonely",
        "source lonely",
    ] {
        // The fifo `full` has a reader that never reads. A hang ends as status 137.
        let status = here.sh(&format!(
            "exec 3<> full; timeout --foreground --preserve-status -k 20 0.3 \
             $fsdive -s a.img -c '{command}' > full || echo $?"
        ));
        assert_eq!(status, "130\n", "{command}");
    }
}

/// Leaves `image` half way through a batch that makes /d, as a kill does.
fn kill_in_mid_batch(here: &Sandbox, image: &str, before: &str) {
    here.write("script", format!("{before}\nmkdir /d"));
    // The first writes are the new block, the journal and the start of the batch.
    let strace = "strace -o /dev/null -e inject=pwrite64:signal=KILL:when=5";
    assert_eq!(here.sh(&format!("{strace} $fsdive -w {image} -f script || echo $?")), "137\n");
}

#[test]
fn the_journal_is_found_under_any_name_of_the_image() {
    if !have("strace e2fsck") {
        return;
    }
    for (opened_as, while_open, afterwards) in [
        ("a.img", "! mv a.img sub/b.img", ":"),
        ("a.img", "! ln a.img sub/b.img", ":"),
        ("a.img", "", "mv a.img sub/b.img"),
        ("a.img", "", "mv a.img sub/b.img; $fsdive -c 'mkfs v6 a.img 1M'"),
        ("a.img", "! cp a.img old", "mv a.img sub/b.img; mv old a.img; $fsdive -w a.img -c ls"),
        ("a.img", "", "ln a.img sub/b.img; $fsdive -c 'save -f a.img'"),
        ("a.img", "", "mv a.img sub/b.img; mv a.img.fsdive-journal sub"),
    ] {
        let here = Sandbox::new();
        here.sh("mkdir sub; $fsdive -c 'mkfs ext2 a.img 8M'");
        kill_in_mid_batch(&here, opened_as, while_open);
        here.sh(&format!("{afterwards}; ! e2fsck -fn sub/b.img"));

        assert_eq!(here.ok("sub/b.img", "ls"), "d\nlost+found\n");
        here.ok("sub/b.img", "check");
        assert!(here.run("-w sub/b.img", "").stderr.contains("completed a write"));
        here.is_clean("ext2", "sub/b.img");
        assert_eq!(here.sh("find . -name '*journal'"), "");
    }
}

#[test]
fn a_half_written_image_without_its_journal_is_not_written() {
    if !have("strace") {
        return;
    }
    let here = Sandbox::new();
    here.sh("$fsdive -c 'mkfs ext2 a.img 8M'; cp a.img backup");
    kill_in_mid_batch(&here, "a.img", "");
    here.sh("rm a.img.fsdive-journal");
    here.fails(2, "-w a.img", "", "is missing");
    assert!(here.run("a.img", "").stderr.contains("may be damaged"));

    here.sh("cp backup a.img");
    assert_eq!(here.run("-w a.img", "mkdir new").stderr, "");
}

#[test]
fn what_the_first_release_left_after_a_kill_opens_whole() {
    let here = Sandbox::new();
    here.write("killed.img", include_bytes!("../../journal-1/killed.img"));
    here.write(
        "killed.img.fsdive-journal",
        include_bytes!("../../journal-1/killed.img.fsdive-journal"),
    );
    here.sh("cp killed.img alone.img");
    here.fails(1, "alone.img", "check", "error");

    for mode in ["", "-s", "-w"] {
        let arguments = format!("{mode} killed.img");
        assert_eq!(here.ok(&arguments, "cat /old /docs/new"), "before the kill\nin the batch\n");
        here.ok(&arguments, "check");
    }
    assert!(!here.path("killed.img.fsdive-journal").exists());
    here.is_clean("ext2", "killed.img");
}

fn owner_and_mode(here: &Sandbox, name: &str) -> (u32, u32, u32) {
    let metadata = here.path(name).metadata().unwrap();
    (metadata.uid(), metadata.gid(), metadata.mode() & 0o7777)
}

#[test]
fn the_journal_belongs_to_the_images_owner() {
    if !is_root() || !have("strace setpriv") {
        return;
    }
    let here = Sandbox::new();
    here.sh("$fsdive -c 'mkfs ext2 a.img 8M'; cp $fsdive program; chown 4321:4322 . a.img; chmod 660 a.img");
    kill_in_mid_batch(&here, "a.img", "");
    assert_eq!(owner_and_mode(&here, "a.img.fsdive-journal"), (4321, 4322, 0o660));
    here.sh(
        "setpriv --reuid 4321 --regid 4322 --clear-groups ./program -w a.img -c 'cd /d; check'",
    );
}

#[test]
fn a_copy_is_no_more_readable_than_its_source() {
    let here = Sandbox::new();
    here.sh(
        "umask 022; $fsdive -c 'mkfs ecs150 a.img 1M; echo secret > f'; chmod 600 a.img; : > old
             $fsdive a.img -c 'save copy; save -f old; get f f; get -r / all'",
    );
    for (name, mode) in [("copy", 0o600), ("old", 0o600), ("f", 0o600), ("all", 0o700)] {
        assert_eq!(owner_and_mode(&here, name).2, mode, "{name}");
    }
    if !is_root() {
        return;
    }
    here.sh("chgrp 4322 a.img; chmod 640 a.img; chown 4321:4323 old; chmod 664 old
             $fsdive a.img -c 'save grouped; save -f old'");
    assert_eq!(owner_and_mode(&here, "grouped"), (0, 4322, 0o640));
    assert_eq!(owner_and_mode(&here, "old"), (4321, 4323, 0o600));
}

#[test]
fn an_access_control_list_lets_nobody_new_in() {
    if !is_root() || !have("setfacl strace") {
        return;
    }
    let here = Sandbox::new();
    here.sh("$fsdive -c 'mkfs ext2 a.img 8M'; chmod 600 a.img; setfacl -m u:4321:rw a.img");
    here.ok("a.img", "save copy");
    assert_eq!(owner_and_mode(&here, "copy").2, 0o600);
    kill_in_mid_batch(&here, "a.img", "");
    assert_eq!(here.sh("getfacl -c a.img.fsdive-journal"), here.sh("getfacl -c a.img"));

    here.sh(
        "chmod 640 copy; mkdir open; setfacl -d -m u:4321:r open; $fsdive copy -c 'save open/copy'",
    );
    assert!(!here.sh("getfacl -n open/copy").contains("4321"));
}

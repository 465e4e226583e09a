//! Another program has the image too, and nothing of its work is overwritten.

use crate::support::sandbox::{Sandbox, random_bytes};
use crate::support::tools::{have, is_root};

const THEIRS: &str = "debugfs -w -R 'mkdir /theirs'";

fn with_image() -> Sandbox {
    let here = Sandbox::new();
    here.ok("", "mkfs ext2 a.img 32M");
    here
}

#[test]
fn a_change_to_a_device_is_noticed() {
    if !is_root() || !have("debugfs losetup") {
        return;
    }
    // Through the device, and behind its back.
    for target in ["$device", "a.img"] {
        let here = with_image();
        here.write("script", format!("mkdir /first\n! {THEIRS} {target}\nmkdir /mine; mount -w"));
        here.sh("export device=$(losetup -f --show a.img); trap 'losetup -d $device' EXIT
                 $fsdive -w $device -f script");
        assert_eq!(here.ok("a.img", "ls"), "first\nlost+found\nmine\ntheirs\n");
        here.is_clean("ext2", "a.img");
    }
}

#[test]
fn a_renamed_image_is_followed() {
    if !have("debugfs") {
        return;
    }
    let here = with_image();
    let script =
        format!("mkdir /first\n! mv a.img b.img\n! PATH=$PATH:/sbin {THEIRS} b.img\nmkdir /mine");
    here.ok("-w a.img", &script);
    assert_eq!(here.ok("b.img", "ls"), "first\nlost+found\nmine\ntheirs\n");
    here.is_clean("ext2", "b.img");

    // A new name, a new mode or a new link is no change, so `undo` goes on working.
    let script =
        "rmdir /mine\n! mv b.img c.img; cp c.img b.img; chmod 600 c.img; ln c.img d.img\nundo";
    here.ok("-w b.img", script);
    assert!(here.ok("c.img", "ls").contains("mine") && !here.ok("b.img", "ls").contains("mine"));
    here.fails(1, "c.img", "! mv c.img e.img\nsave -f e.img", "is the open image");
}

#[test]
fn a_replaced_or_deleted_image_is_not_written_in_vain() {
    let here = with_image();
    here.ok("", "mkfs ext2 new.img 8M; mkdir /new");
    assert_eq!(
        here.ok("-w a.img", "! mv new.img a.img\nmkdir /mine; ls"),
        "lost+found\nmine\nnew\n"
    );
    assert_eq!(here.ok("a.img", "ls"), "lost+found\nmine\nnew\n");

    let ran =
        here.fails(1, "-w a.img", "! rm a.img\nmkdir /late; save copy.img", "were not written");
    assert!(ran.stderr.contains("has been deleted"), "{}", ran.stderr);
    assert!(here.ok("copy.img", "ls").contains("late"));
}

#[test]
fn a_change_is_noticed_even_if_the_time_is_put_back() {
    let here = with_image();
    let script =
        "ls\n! touch -r a.img time; $fsdive -w a.img -c 'mkdir new'; touch -r time a.img\nls";
    here.write("script", script);
    assert_eq!(here.sh("$fsdive a.img -f script"), "lost+found\nlost+found\nnew\n");
}

#[test]
fn a_descriptor_never_leads_to_someone_elses_new_file() {
    let here = with_image();
    here.write(
        "script",
        "echo a > gone; echo b > kept; open gone; open kept; mv kept moved
         ! cp a.img b.img; $fsdive -w b.img -c 'rm gone; echo precious > other'; cp b.img a.img
         write 0 XXXX
         write 1 c",
    );
    let said = here.sh("SOURCE_DATE_EPOCH=1 $fsdive -kw a.img -f script 2>&1 || :");
    assert!(said.contains("descriptor 0 is not open"), "{said}");
    assert_eq!(here.ok("a.img", "cat other moved"), "precious\nc\n");
}

#[test]
fn scratch_changes_are_never_mixed_with_an_outside_change() {
    let here = with_image();
    here.write(
        "script",
        "mkdir mine; open f w\n! $fsdive -w a.img -c 'mkdir theirs'\nls\nsave copy.img\nmount -s; ls",
    );
    let said = here.sh("$fsdive -ks a.img -f script 2>&1 || :");
    assert_eq!(said.matches("under the scratch changes").count(), 2, "{said}");
    assert!(said.ends_with("lost+found\ntheirs\n") && !here.path("copy.img").exists(), "{said}");
}

#[test]
#[ignore = "slow"]
fn a_writer_that_comes_in_mid_put_is_noticed() {
    if !have("debugfs strace") {
        return;
    }
    let here = Sandbox::new();
    here.write("data", random_bytes(1, 20_000_000));
    // Holding up the end of one of our writes hides theirs from the file's time.
    for hold in ["delay_enter", "delay_exit"] {
        here.ok("", "mkfs ext2 a.img 32M -f");
        let said = here.sh(&format!(
            "before=$(du -k a.img | cut -f1)
             strace -o /dev/null -e inject=pwrite64:{hold}=1500000:when=3 $fsdive -w a.img -c 'put data /' 2>&1 &
             while [ $(du -k a.img | cut -f1) -lt $((before + 300)) ]; do sleep 0.01; done
             sleep 0.2; {THEIRS} a.img; wait $! || echo status $?"
        ));
        assert!(said.contains("is being changed") && said.ends_with("status 1\n"), "{said}");
        assert_eq!(here.ok("a.img", "ls"), "lost+found\ntheirs\n");
        here.is_clean("ext2", "a.img");
    }
}

#[test]
fn a_backing_file_is_kept_as_it_is() {
    if !have("qemu-img qemu-io") {
        return;
    }
    let here = with_image();
    here.sh("mkdir sub; qemu-img convert -O qcow2 a.img base.qcow2
             qemu-img create -f qcow2 -F qcow2 -b base.qcow2 top.qcow2
             qemu-img create -f qcow2 -F raw -b a.img over");
    here.fails(2, "-w base.qcow2", "", "would ruin the overlay");
    here.fails(2, "-w a.img", "", "would ruin the overlay");
    for replacing in ["mkfs -f ext2 a.img 8M", "save -f a.img", "get /hello.txt a.img"] {
        here.fails(1, "", replacing, "would ruin the overlay");
    }
    here.fails(2, "-w over", "! mv a.img moved\nmkdir /mine", "its backing file");
    here.sh("cp moved a.img; $fsdive -w moved -c 'mkdir theirs'");
    assert_eq!(here.ok("over", "! mv moved a.img\nls"), "lost+found\ntheirs\n");

    // From another folder the overlay cannot be seen, but its lock can.
    here.sh("rm top.qcow2; qemu-img create -f qcow2 -F qcow2 -b ../base.qcow2 sub/top.qcow2");
    here.write(
        "script",
        "! ! qemu-io -c 'write 0 512' base.qcow2\n! ! $fsdive -w base.qcow2 -c pwd\n! qemu-img info base.qcow2",
    );
    here.sh("$fsdive -w --follow-backing sub/top.qcow2 -f script");
    here.write("script", "! $fsdive -w base.qcow2 -c 'mkdir theirs'\nls");
    assert_eq!(here.sh("$fsdive --follow-backing sub/top.qcow2 -f script"), "lost+found\ntheirs\n");
}

#[test]
fn locks_work_against_qemu_in_both_directions() {
    if !cfg!(target_os = "linux") || !have("qemu-img qemu-io") {
        return;
    }
    let here = with_image();
    here.sh("qemu-img convert -O qcow2 a.img base.qcow2; mkdir sub
             qemu-img create -f qcow2 -F qcow2 -b ../base.qcow2 sub/top.qcow2");
    for image in ["a.img", "base.qcow2"] {
        here.fails(1, &format!("-w {image}"), &format!("! qemu-img convert {image} copy"), "lock");
    }

    let said =
        here.sh("mkfifo commands; qemu-io base.qcow2 < commands > answers & exec 3> commands
         echo length >&3; until grep -q MiB answers; do sleep 0.02; done
         for arguments in '-w base.qcow2' '-w --follow-backing sub/top.qcow2' base.qcow2; do
           $fsdive $arguments -c pwd 2>&1 || :
         done; exec 3>&-; wait");
    assert_eq!(said.matches("is locked by another writer").count(), 2, "{said}");
    assert!(said.contains("another program is writing base.qcow2"), "{said}");
}

#[test]
fn an_image_in_use_is_not_replaced() {
    let here = with_image();
    here.sh("! $fsdive -w a.img -c \"! $fsdive -c 'get /hello.txt a.img'\"");
    here.fails(1, "-w a.img", "mkdir kept; mkfs -f ext2 a.img 8M > /no/x", "/no/x");
    assert_eq!(here.ok("a.img", "ls"), "kept\nlost+found\n");
}

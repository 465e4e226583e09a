//! `--atomic`: a script changes its images wholly or not at all.

use crate::support::sandbox::{Sandbox, random_bytes};
use crate::support::tools::have;

const TWO_PARTITIONS: &str = "mkpart 8M; mkpart rest; mkfs fat16 -p 1; mkfs ext4 -p 2";

/// More data than a transaction holds in memory, both partitions, the table, and every early commit.
const EDITS: &str = "put large /; sync; ! true
    rm large; put large again; echo taken back > gone; undo; cat missing || mkdir caught
    mount -w -p 1; echo boot > config; mount -w -p 2; resize +8M; echo last > last";

#[test]
fn a_script_lands_whole_or_leaves_every_byte_alone() {
    if !have("qemu-img e2fsck fsck.fat") {
        return;
    }
    let here = Sandbox::new();
    here.write("large", random_bytes(1, 10 << 20));

    for image in ["disk.img", "disk.vdi", "disk.qcow2"] {
        here.ok("", &format!("mkdisk {image} 48M; {TWO_PARTITIONS}"));
        here.sh(&format!("cp {image} before"));
        let (arguments, before) = (format!("--atomic -w -p 2 {image}"), here.read(image));
        let edits = format!("{EDITS}\n! cmp {image} before\n");

        for (ending, status) in [("cat missing", 1), ("exit 3", 3), ("! kill $PPID; sleep 9", 130)]
        {
            here.fails(status, &arguments, &(edits.clone() + ending), "no image was changed");
            assert!(here.read(image) == before, "{image}: {ending}");
        }
        here.fails(1, &format!("-k {arguments}"), "cat missing\nmkdir a", "no image was changed");
        assert!(here.read(image) == before);

        here.ok(&arguments, &edits);
        here.sh(&format!("qemu-img convert {image} flat"));
        assert_eq!(here.read("flat").len(), 56 << 20);
        let listed = here.ok("-p 2 flat", "ls; cat last; get again copy; mount -p 1; cat config");
        assert_eq!(listed, "again\ncaught\nlast\nlost+found\nlast\nboot\n");
        here.ok("flat", "save -p 1 one --force; save -p 2 two --force");
        here.sh("cmp copy large; fsck.fat -n one; e2fsck -fn two; ! ls *.fsdive-journal");
    }
}

#[test]
fn a_new_image_gets_its_name_only_at_the_end() {
    let here = Sandbox::new();
    for image in ["new.img", "new.qcow2", "new.vmdk", "new.img.gz"] {
        let build = |word: &str, force: &str| {
            format!(
                "mkdisk {image} 24M {force}; {TWO_PARTITIONS}; echo {word} > a; sync
                mount -w -p 1; echo {word} > b; save copy.img --force
                mount -p 2 ./copy.img; cat a; diff --all --with {image}\n"
            )
        };
        here.sh("rm -f copy.img");
        here.fails(1, "--atomic", &(build("one", "") + "cat missing"), "no image was changed");
        assert!(!here.path(image).exists() && !here.path("copy.img").exists());

        here.ok("--atomic", &format!("{}! test ! -e {image}", build("one", "")));
        here.fails(1, "--atomic", &(build("two", "--force") + "exit 1"), "no image was changed");
        assert_eq!(here.ok(&format!("-p 2 {image}"), "cat a; mount -p 1; cat b"), "one\none\n");

        here.ok("--atomic", &(build("two", "--force") + &build("three", "--force")));
        assert_eq!(here.ok(&format!("-p 1 {image}"), "cat b"), "three\n");
    }
}

#[test]
fn a_staged_image_is_guarded_as_a_real_one_is() {
    let here = Sandbox::new();
    here.fails(1, "--atomic", "mkfs ext2 a.img 1M; mkfs ext2 a.img 1M", "already exists");
    here.fails(1, "--atomic", "mkfs ext2 a.img 1M; save ./a.img --force", "is the open image");

    here.ok("", "mkfs ext2 a.img 1M");
    let second_writer = "mkdir a; umount; ! $fsdive -w a.img -c pwd 2>&1 | grep -q locked";
    here.sh(&format!("$fsdive --atomic -w a.img -c '{second_writer}'"));
    here.ok("--atomic -w a.img", "mkdir b; mkfs minix a.img 1M --force; mkdir c");
    assert_eq!(here.ok("a.img", "ls"), "c\n");

    // What another program has done meanwhile is never written over.
    for meddle in ["echo x >> a.img", "cp a.img b.img; mv b.img a.img"] {
        for next in ["", "mkdir e"] {
            assert_ne!(
                here.run("--atomic -w a.img", format!("mkdir d; ! {meddle}\n{next}")).status,
                0
            );
            assert_eq!(here.ok("a.img", "ls"), "c\n", "{meddle}");
        }
    }
}

//! `get --tar`, `put --tar` and `put --owner`, judged by GNU tar and each format's checker.

use crate::support::sandbox::Sandbox;
use crate::support::tools::{have, is_root};

const KEEP_ALL: &str = "--acls --xattrs --xattrs-include='*'";

/// A tree, and an empty ext4 called `disk`.
fn with_tree() -> Sandbox {
    let here = Sandbox::new();
    here.make_tree();
    here.ok("", "mkfs ext4 disk 16M");
    here
}

/// The same with a smaller tree, which every format but the flat ones can hold.
fn with_small_tree() -> Sandbox {
    let here = Sandbox::new();
    here.sh("mkdir -p tree/d; cd tree; seq 9000 > d/long; echo hi > a; ln a d/b; : > empty
        truncate -s 20000 holes; echo middle >> holes; truncate -s 50000 holes");
    here.ok("", "mkfs ext4 disk 4M");
    here
}

#[test]
fn gnu_tar_to_an_image_and_back_keeps_everything_without_root() {
    if !have("tar setfacl setfattr setpriv e2fsck") || !is_root() {
        return;
    }
    let here = with_tree();
    here.sh("cd tree; mknod null c 1 3; mknod big b 259 70000; mkfifo pipe; ln pipe a/pipe
        ln -s $(printf %0300d 0) far; chown 4000000000:70000 tiny; chown -h 5:6 a/soft
        chmod 6755 tiny; chmod 1777 empty; touch -d '1960-01-01 00:00:00.25' nothing
        touch -d 2300-01-01 inline; truncate -s 10G vast; echo end >> vast
        setfattr -n user.a=b%3D -v 0x000a00ff inline; setfattr -n user.empty a
        setfattr -n security.capability -v 0x0100000200200000000000000000000000000000 tiny
        setfattr -h -n trusted.link -v x a/soft
        setfacl -m u:daemon:rw,g:4242:r inline; setfacl -d -m u:77:rwx a; chmod 0 a/b");
    here.sh(&format!(
        "tar -cS {KEEP_ALL} -f in.tar -C tree .; chmod 755 .; chmod 644 in.tar
         mkdir -m 777 work back; cp $fsdive work/fsdive; cd work
         setpriv --reuid 65534 --regid 65534 --clear-groups ./fsdive -c \
            'mkfs ext4 disk 16M; put --tar ../in.tar /; rmdir /lost+found; get --tar /* out.tar'
         tar -xp --numeric-owner {KEEP_ALL} -f out.tar -C ../back"
    ));
    here.is_clean("ext4", "work/disk");

    // An archive in name order, without the times that reading changes, shows all of a tree.
    for tree in ["tree", "back"] {
        here.sh(&format!(
            "cd {tree}; tar -cS {KEEP_ALL} --sort=name --sparse-version=0.0 \
             --pax-option=delete=atime,delete=ctime -f ../{tree}.tar *"
        ));
    }
    here.sh("cmp tree.tar back.tar; [ $(stat -c %s work/out.tar) -lt 4000000 ]");
}

#[test]
fn every_dialect_and_compression_is_read() {
    if !have("tar gzip xz zstd e2fsck") {
        return;
    }
    let here = with_tree();
    for options in [
        "-S --format=gnu -z -V label",
        "-S --format=oldgnu --zstd -g snapshot",
        "-S --format=pax --sparse-version=0.0 -I 'xz -0'",
        "-S --format=pax --sparse-version=0.1 --pax-option=comment=global",
        "-S --format=pax --sparse-version=1.0",
    ] {
        here.sh(&format!(
            "rm -rf back; mkdir back; cp disk new
             tar -c {options} tree | $fsdive -w new -c 'put --tar - /'
             $fsdive new -c 'get --tar /tree -' | tar -x -C back; diff -r --no-dereference tree back/tree"
        ));
        here.is_clean("ext4", "new");
    }

    // These hold shorter names. The first splits a long one between two fields.
    here.sh("d=old/$(printf %080d 0); mkdir -p $d; echo deep > $d/$(printf %080d 1)
        tar -cf ustar --format=ustar old; tar -cf v7 --format=v7 tree/tiny
        (head -c 700 v7 | zstd; tail -c +701 v7 | zstd) > frames");
    let script = "put --tar ustar /; put --tar frames /; cat /old/*/*1 /tree/tiny";
    assert_eq!(here.ok("-s disk", script), "deep\nabc");
}

#[test]
fn every_format_takes_an_archive_repeatably_and_gives_it_back() {
    if !have("tar") {
        return;
    }
    let here = with_small_tree();
    here.sh("tar -cSf deep.tar -C tree .; mkdir flat; cp tree/a flat/1; cp tree/holes flat/2; ln flat/1 flat/3
        tar -cSf flat.tar -C flat .; mv tree deep");
    for (format, size, tree) in [
        ("ext2", "4M", "deep"),
        ("ext4", "4M", "deep"),
        ("fat", "4M", "deep"),
        ("minix", "4M", "deep"),
        ("v6", "4M", "deep"),
        ("xv6", "2M", "deep"),
        ("ecs150", "--blocks 100", "flat"),
        ("ifile", "", "flat"),
    ] {
        here.sh(&format!(
            "rm -rf one two back; mkdir back; export SOURCE_DATE_EPOCH=1000000000
             for image in one two; do $fsdive -c \"mkfs {format} $image {size}; put --tar {tree}.tar /\"; done
             cmp one two; $fsdive one -c 'get --tar / out.tar'
             tar -xf out.tar -C back; diff -r -x lost+found {tree} back"
        ));
        here.is_clean(format, "one");
    }
}

#[test]
fn a_cut_or_corrupt_archive_changes_nothing() {
    if !have("tar gzip xz zstd") {
        return;
    }
    let here = with_small_tree();
    here.sh("tar -cb1 -f whole tree/a tree/d/long; gzip -k whole; xz -k whole; zstd -q whole");
    let refuses = |bytes: &[u8], cause| {
        here.write("bad", bytes);
        here.refuses("disk", "put --tar bad /new", cause);
    };

    let whole = here.read("whole");
    for length in [300, 512, 514, 1024, 1100, 9000, whole.len() - 1024, whole.len() - 1] {
        refuses(&whole[..length], "cut short");
    }
    refuses(&[&whole[..1030], b"X", &whole[1031..]].concat(), "byte 1024 fails its checksum");
    refuses(&[&whole[..1024], &[0; 4096], &whole[5120..]].concat(), "more follows");
    refuses(&whole.repeat(2), "more follows");
    refuses(b"", "is empty");
    refuses(b"some text", "not a tar archive");

    for name in ["whole.gz", "whole.xz", "whole.zst"] {
        let mut packed = here.read(name);
        let length = packed.len();
        refuses(&packed[..length / 2], "cut short");
        refuses(&packed[..length - 1], "cut short");
        packed[length - 3] ^= 1;
        refuses(&packed, "cannot be unpacked");
    }
}

#[test]
fn nothing_lands_outside_the_target() {
    if !have("tar") {
        return;
    }
    let here = with_small_tree();
    here.ok(
        "-w disk",
        "mkdir -p /in/usr/lib /out; echo old > /out/f; ln /out/f /in/hard; ln -s /out/f /in/soft
         ln -s ../out /in/up; ln -s /out /in/far; ln -s usr/lib /in/lib; ln -s loop /in/loop",
    );
    let named = |name: &str| here.sh(&format!("tar -cPf t --transform 's,.*,{name},' tree/a"));

    for (name, cause) in
        [("../out/f", "\"..\""), ("up/f", "outside"), ("far/f", "outside"), ("loop/f", "40")]
    {
        named(name);
        here.refuses("disk", "put --tar t /in", cause);
    }
    here.sh("tar -cPf t --transform 's,.*,up/f,RS' tree/a tree/d/b");
    here.refuses("disk", "put --tar t /in", "outside");

    for (name, lands) in
        [("hard", "hard"), ("soft", "soft"), ("/out/f", "out/f"), ("lib/f", "usr/lib/f")]
    {
        named(name);
        let script = format!("put --tar t /in; cat /in/{lands} /out/f");
        assert_eq!(here.ok("-s disk", &script), "hi\nold\n", "{name}");
    }
}

#[test]
fn acls_that_come_only_as_text_are_kept() {
    if !have("tar setfacl getfacl") {
        return;
    }
    let here = with_small_tree();
    here.sh("setfacl -m u:$(id -u):r,g:4242:rw tree/a; setfacl -d -m u:4243:x tree/d; mkdir back
        tar --acls -cf t tree
        $fsdive -w disk -c 'put --tar t /; get --tar /tree -' | tar --acls -xp -C back
        all='tree tree/a tree/d tree/d/long'; getfacl -n $all > want; cd back
        getfacl -n $all | cmp - ../want; cd ..; setfacl -m u:daemon:r tree/a; tar --acls -cf t tree");
    here.refuses("disk", "put --tar t /", "its ACL names \"daemon\"");
}

#[test]
fn a_chosen_owner_spares_existing_directories() {
    if !have("tar") {
        return;
    }
    let here = with_small_tree();
    here.sh("tar -cf t tree");
    here.ok("-w disk", "mkdir /tree; chown 7:8 /tree; chmod 711 /tree");

    for source in ["-r tree", "--tar t"] {
        let found = here.objects(
            "-s disk",
            &format!("put --owner 5:6 {source} /; stat /tree /tree/d/b /tree/d"),
        );
        let owners: Vec<_> =
            found.iter().map(|it| format!("{}:{}", it["uid"], it["gid"])).collect();
        assert_eq!(owners, ["7:8", "5:6", "5:6"]);
        assert_eq!(found[0]["mode"], here.json("disk", "stat /tree")["mode"]);

        let said = here.run("-s disk", format!("put {source} /")).stderr;
        assert_eq!(said.matches("changed the owner of /tree from 7:8").count(), 1, "{said}");
    }
    here.fails(1, "--sample v6", "put --owner 300:0 tree/a /", "at most 255");
}

#[test]
fn the_host_is_reached_only_as_asked() {
    let here = with_small_tree();
    here.ok("-w disk", "echo hello > /greeting; get /greeting");
    assert_eq!(here.read("greeting"), b"hello\n");

    here.refuses("disk", "put --tar - /", "holds the script");
    here.refuses("disk", "get --tar / disk", "is the open image");
    here.refuses("disk", "get --tar /greeting", "needs a host file");
    here.fails(1, "disk", "get --tar /missing greeting", "no such file");
    assert_eq!(here.read("greeting"), b"hello\n");
    for script in ["get /greeting", "get --tar / t", "put --tar t /", "put --tar - /"] {
        here.fails(1, "--no-host -s disk", script, "--no-host");
    }
}

#[test]
fn a_terminal_is_neither_given_an_archive_nor_asked_for_one() {
    let here = with_small_tree();
    for (script, refusal) in [
        ("get --tar / -", "an archive is not"),
        ("put --tar - /", "the standard input is a terminal"),
    ] {
        let mut command = here.command("-s disk -c");
        command.arg(script);
        let mut terminal = rexpect::session::spawn_command(command, Some(30_000)).unwrap();
        let said = terminal.exp_eof().unwrap();
        assert!(said.contains(refusal), "{said}");
    }
}

#[test]
fn memory_does_not_grow_with_a_file() {
    if !have("tar") {
        return;
    }
    let here = Sandbox::new();
    here.sh("yes | head -c 150M > large; tar -cf t large");
    assert!(here.peak_memory("", "mkfs ext4 disk 200M; put --tar t /") < 100);
    assert!(here.peak_memory("disk", "get --tar /large - | tar -xO | cmp - large") < 40);
}

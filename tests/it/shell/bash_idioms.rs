//! What people type because it works in bash and coreutils.

use crate::support::sandbox::Sandbox;

const SAMPLE: &str = "--sample ext2";

#[test]
fn the_usual_options_do_the_usual_things() {
    let here = Sandbox::new();
    for (script, expected) in [
        (r"echo -e 'a\tb\\n'", "a\tb\\n\n"),
        ("echo 12345 > a; truncate -s 3 a; truncate -s -1 a; truncate a +1; cat a", "12\0"),
        (
            "touch a; chmod 777 a; chmod -x a; chown root:7 a; ls -l a | cut -c-16",
            "-rw-rw-rw- 1 0 7\n",
        ),
        ("ln -s a link; ln -sf b link; readlink link", "b\n"),
        ("cp -a docs d; mv -f d e; ls -ld e | grep -c 2023-", "1\n"),
        ("mkdir -p a/b/c; du -d 1 a", "2\ta/b\n3\ta\n"),
        ("mkdir a; touch a/.b; ls -A a; find a -type f -print", ".b\na/.b\n"),
    ] {
        assert_eq!(here.ok(SAMPLE, script), expected, "{script}");
    }
    here.fails(1, SAMPLE, "ln -f hello.txt hello.txt", "is the same file");
    here.fails(1, SAMPLE, "truncate hello.txt -1", "is not a number");
    here.fails(1, SAMPLE, "ls -lz", "no such option -z;");
}

#[test]
fn a_time_that_cannot_be_held_is_noted() {
    let here = Sandbox::new();
    let note = |sample, time| here.run(sample, format!("touch -d @{time} a")).stderr;
    assert!(note(SAMPLE, 1i64 << 31).contains("times on this ext2 stop at 2038-01-"));
    assert!(note("--sample v6", -1).contains("times on this v6 stop at 19"));
    assert_eq!(note("--sample v6", 1 << 31), "");
    let ran = here.run("--sample v6", "! touch -d 1960-01-01 a b\nput a b /");
    assert_eq!(ran.stderr.matches("storing the nearest").count(), 1, "{}", ran.stderr);
}

#[test]
fn a_redirection_belongs_to_the_traced_command() {
    let here = Sandbox::new();
    let shown = here.ok(SAMPLE, "trace echo hi > new; cat new");
    assert!(shown.contains("inode bitmap") && shown.ends_with("writes.\nhi\n"), "{shown}");
    here.fails(1, SAMPLE, "crash 1 echo hi > new; check", "check: found");
}

#[test]
fn mistakes_about_where_things_go_get_advice() {
    let here = Sandbox::new();
    here.ok("", "mkfs ext2 disk 1M");
    here.fails(1, "disk", "echo a > /tmp/a", "`get` copies to the host");
    here.fails(1, "-s disk", "touch a; mount -w", "`save` them first");
    here.fails(1, "disk", "crash 1 touch a", "needs scratch mode");
    here.fails(2, "disk ls", "", "A command goes after -c");
}

#[test]
fn json_wins_over_classic_text_and_covers_usage_errors() {
    let here = Sandbox::new();
    let shown = here.ok("--sample ecs150 --json", "info --classic; ls --classic");
    assert!(shown.lines().all(|line| line.starts_with('{')), "{shown}");
    here.fails(1, SAMPLE, "ls --json -z", "{\"error\":");
}

#[test]
fn owners_are_named_by_the_images_own_lists() {
    let here = Sandbox::new();
    let lists = r##"mkdir /etc; echo "#al:x:9:9\nbroken\nal:x:1000:50::/:\nal:x:7:7" > /etc/passwd
        echo -n staff:x:60:al > /etc/group; touch a; chown 3:4 a"##;
    for (owner, ids) in [
        ("al", "1000:4"),
        ("al:staff", "1000:60"),
        ("al:", "1000:50"),
        (":staff", "3:60"),
        ("root:root", "0:0"),
        ("5:staff", "5:60"),
    ] {
        let script = format!("{lists}; chown {owner} a; stat -c %u:%g a");
        assert_eq!(here.ok(SAMPLE, &script).trim(), ids, "{owner}");
    }
    for (script, cause) in [
        ("chown daemon a", "nor a name in the image's /etc/passwd"),
        ("chown al:al a", "nor a name in the image's /etc/group"),
        ("chown : a", "is not a number"),
        ("chown 5: a", "gives no group"),
        ("chown 4294967296 a", "at most 4294967295"),
        ("truncate /etc/passwd 1G; chown al a", "/etc/passwd: is over the limit"),
    ] {
        here.fails(1, SAMPLE, &format!("{lists}; {script}"), cause);
    }
}

#[test]
fn an_exclusive_open_needs_a_new_name() {
    let here = Sandbox::new();
    for format in ["ext2", "ext4", "v6", "xv6", "minix", "fat", "ecs150", "ifile"] {
        let script = "open 77 w+x; write 0 abc; lseek 0 0; read 0; open 77 wx; cat 77";
        let ran = here.fails(1, &format!("-k --sample {format}"), script, "exists");
        assert_eq!(ran.text(), "0\n3\n0\nabcabc", "{format}");
    }
    here.fails(1, SAMPLE, "ln -s nowhere link; open link wx", "exists");
}

#[test]
fn a_chosen_block_or_inode_is_the_only_one_taken() {
    let here = Sandbox::new();
    let formats = "ext2 ext4 v6 xv6 minix1 minix3 fat12 ecs150 ifile";
    for format in formats.split(' ') {
        let size = if format == "ifile" { "" } else { "3M" };
        here.ok("", &format!("mkfs {format} {format} {size}"));
        // An ifile disk has no superblock, and a stray bit in its bitmap spoils the guesswork.
        let options = if format == "ifile" { "-t ifile --bitmap-blocks 1" } else { "" };
        let image = format!("-w {options} {format}");
        let before = here.json(&image, "df");

        // On V6, enough to include a block that holds a part of the free list.
        let count = if format == "v6" { 110 } else { 3 };
        let first = before["blocks"].as_u64().unwrap() * 3 / 4;
        let step = if format.starts_with("fat") { 16 } else { 1 };
        let blocks: Vec<u64> = (0..count).map(|index| first + index * step).collect();
        let each = |command: &str| -> String {
            blocks.iter().map(|block| format!("{command} {block}\n")).collect()
        };
        assert_eq!(here.ok(&image, &each("balloc --number")), each("").replace(' ', ""));
        assert_eq!(here.ok(&image, &each("btest")), "used\n".repeat(count as usize), "{format}");
        let free = if step == 1 { "free_blocks" } else { "free_clusters" };
        assert_eq!(here.json(&image, "df")[free], before[free].as_u64().unwrap() - count);
        here.fails(1, &image, &format!("balloc --number {first}"), "is already used");
        here.fails(1, &image, "balloc --number 0", "block 0");
        here.fails(1, &image, "balloc --number 1G", "there is no block");
        here.ok(&image, &each("bfree"));

        if step > 1 {
            here.fails(1, &image, "ialloc --number 40", "entry");
        } else if format == "ecs150" {
            here.fails(1, &image, "ialloc --number 40", "by giving it a name");
        } else {
            let script = "ialloc --number 40; itest 39; itest 40; itest 41";
            assert_eq!(here.ok(&image, script), "40\nfree\nused\nfree\n", "{format}");
            here.fails(1, &image, "ialloc --number 40", "is already used");
            here.fails(1, &image, "ialloc --number 1G", "inode");
            here.ok(&image, "ifree 40");
        }
        assert_eq!(here.json(&image, "df"), before, "{format}");
        here.is_clean(format, format);
    }
    here.fails(1, SAMPLE, "balloc 0 --number 900", "not both");
}

#[test]
fn a_suggestion_is_our_equivalent_or_a_near_miss() {
    let here = Sandbox::new();
    for (typed, ours) in [
        ("sif", "iset"),
        ("setb", "balloc --number"),
        ("copy-out", "get -r"),
        ("tar_in", "put --tar"),
        ("mdir", "ls"),
        ("mcopy", "get` or `put"),
        ("sed", "cat PATH | sed"),
        ("cta", "cat"),
        ("lss", "ls"),
        ("explian", "explain"),
    ] {
        here.fails(1, "", typed, &format!("did you mean `{ours}`?"));
    }
    for typed in ["ps", "x", "git", "top", "sudo", "make", "date", "whoami", "python", "chroot"] {
        here.fails(1, "", typed, "`help` lists them");
    }
}

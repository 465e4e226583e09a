//! What people type because it works in bash and coreutils.

use crate::sandbox::Sandbox;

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

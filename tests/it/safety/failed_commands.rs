//! A command that fails leaves nothing behind. `src/shell/tests/failures.rs` tries random ones.

use crate::support::sandbox::{Sandbox, random_bytes};
use crate::support::tools::is_root;

fn with_image() -> Sandbox {
    let here = Sandbox::new();
    here.ok("", "mkfs ext2 a.img 32M");
    here
}

#[test]
fn a_failed_open_leaves_no_descriptor() {
    let here = with_image();
    let script = "open /new w > /nodir/x\necho precious > /other\nwrite 0 XXXX";
    here.fails(1, "-kw a.img", script, "descriptor 0 is not open");
    assert_eq!(here.ok("a.img", "ls; cat other"), "lost+found\nother\nprecious\n");
}

#[test]
fn a_failed_undo_takes_nothing_back() {
    let here = with_image();
    let script = "echo keep > /k\nundo > /nodir/x\ncat /k\nundo > /log\nls\nundo\nls";
    let ran = here.fails(1, "-kw a.img", script, "/nodir/x");
    assert_eq!(ran.text(), "keep\nlog\nlost+found\nlost+found\n");
    here.is_clean("ext2", "a.img");
}

#[test]
fn a_failed_command_keeps_the_image_the_directory_and_the_offsets() {
    let here = with_image();
    here.write("script", "mkdir /sourced");
    for mode in ["-w", "-s"] {
        for failing in [
            "cd / > /nodir/x",
            "umount > /x",
            "mount -w a.img -p 7",
            "mount --sample v6 > /nodir/x",
            "mkfs ext2 nodir/b.img 1M",
            "source script > /nodir/x",
            "get /d/f copy > /nodir/x",
            "mkdir /piped | false",
        ] {
            let script =
                format!("mkdir /d; cd /d; echo ab > f\n{failing}\npwd; ls /; undo; undo; ls /");
            let ran = here.run(&format!("-k {mode} a.img"), script);
            assert_eq!(ran.text(), "/d\nd\nlost+found\nlost+found\n", "{failing}: {}", ran.stderr);
            assert!(ran.status != 0 && !here.path("copy").exists(), "{failing}");
        }
    }
    let script = "echo ab > f; open --quiet f\nread 0 1 > /nodir/x\nclose 0 > /nodir/x\nread 0";
    assert_eq!(here.run("-ks a.img", script).text(), "ab\n");
}

#[test]
fn a_put_that_cannot_be_spooled_leaves_no_file() {
    let here = with_image();
    here.write("data", random_bytes(1, 3_000_000));
    let mut command = here.command("-ks a.img");
    command.env("TMPDIR", "/nonexistent");
    let ran = Sandbox::feed(command, b"put data 1\nput data 2\nput data 3\nls; check; undo; ls");
    assert!(ran.status == 1 && ran.stderr.contains("line 3: put: "), "{}", ran.stderr);
    let lines: Vec<String> = ran.text().lines().map(|line| format!("{line:.10}")).collect();
    assert_eq!(lines, ["1", "2", "lost+found", "consistent", "1", "lost+found"]);
}

#[test]
fn a_put_that_fills_the_host_gives_the_space_back() {
    if !is_root() {
        return;
    }
    let here = Sandbox::new();
    here.write("big", random_bytes(1, 9_000_000));
    here.write("small", random_bytes(2, 900_000));
    // Streamed data, and data that waits for its batch, in a raw file and in a container.
    for (room, source, container) in
        [("4m", "big", ""), ("600k", "small", ""), ("4m", "big", "--vdi dynamic")]
    {
        here.write(
            "job",
            format!(
                "mkdir -p full; mount -t tmpfs -o size={room} none full
                 $fsdive -c 'mkfs ext2 full/a.img 32M {container}'; du -k full/a.img
                 $fsdive -kw full/a.img -c 'mkdir before; put {source} /; mkdir after' 2> said || :
                 du -k full/a.img; cp full/a.img a.img"
            ),
        );
        let sizes = here.sh("unshare -m sh -e job | cut -f1");
        let sizes: Vec<u32> = sizes.lines().map(|size| size.parse().unwrap()).collect();
        assert!(sizes[1] < sizes[0] + 40, "{source}: {sizes:?}");

        let said = String::from_utf8(here.read("said")).unwrap();
        assert!(said.lines().count() == 1 && said.contains("put: "), "{said}");
        assert_eq!(here.ok("a.img", "ls"), "after\nbefore\nlost+found\n");
        here.ok("a.img", "check");
    }
}

//! The command line, scripts, and what goes to which stream.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use serde_json::json;

use crate::support::sandbox::{FSDIVE, Sandbox};

const SAMPLE: &str = "--sample ext2";

#[test]
fn the_sample_opens_when_first_used_and_says_so_once() {
    let here = Sandbox::new();
    let ran = here.run("", "cat hello.txt\npwd");
    assert_eq!((ran.text().as_str(), ran.stderr.lines().count()), ("Hello, world!\n/\n", 1));
    assert_eq!(here.run("", "echo hi").stderr, "");
    for option in ["-w", "-p 1", "-t ext2", "--offset 0"] {
        here.fails(2, option, "ls", "no image is open");
    }
}

#[test]
fn a_script_stops_at_its_first_failure_and_names_the_line() {
    let here = Sandbox::new();
    let ran = here.fails(
        1,
        SAMPLE,
        "echo a\n\ncat /nope; echo b\necho c",
        "line 3: cat: /nope: no such file or directory",
    );
    assert_eq!(ran.text(), "a\n");
    assert_eq!(here.fails(1, "-k", "cat /nope; echo b\necho c", "line 1").text(), "b\nc\n");
    here.fails(1, "", "mdkir x", "did you mean `mkdir`?");
    here.fails(1, "", "ls 'x", "line 1: a single quote is not closed");
    here.fails(2, "--nonsense", "", "--nonsense");
    here.fails(2, "-f missing.fsd", "", "missing.fsd: no such file");
    assert_eq!(here.run("", "exit 7\necho no").status, 7);
}

#[test]
fn json_errors_are_one_object() {
    let error: serde_json::Value = serde_json::from_str(
        &Sandbox::new().fails(1, "--sample ext2 --json", "\nstat x", "error").stderr,
    )
    .unwrap();
    assert_eq!((&error["command"], &error["line"]), (&json!("stat"), &json!(2)));
}

#[test]
fn scripts_work_however_they_were_saved() {
    let here = Sandbox::new();
    let plain = "#!/usr/bin/env fsdive\n\nCD\t/docs\n  Echo é😀 # why\npwd";
    let wide = |text: &str, big: bool| {
        text.encode_utf16()
            .flat_map(|unit| if big { unit.to_be_bytes() } else { unit.to_le_bytes() })
            .collect::<Vec<u8>>()
    };
    let (marked, windows) = (format!("\u{feff}{plain}"), plain.replace('\n', "\r\n"));
    let utf32 = marked.chars().flat_map(|c| u32::from(c).to_le_bytes()).collect();
    let narrow =
        [plain, &marked, &windows, &plain.replace('\n', "\r"), &format!("{windows}\r\n\x1a")]
            .map(|text| text.as_bytes().to_vec());
    for script in narrow.into_iter().chain([
        wide(&marked, false),
        wide(&marked, true),
        wide(&windows, false),
        utf32,
    ]) {
        here.write("script", &script);
        assert_eq!(here.run(SAMPLE, &script).text(), "é😀\n/docs\n");
        assert_eq!(here.ok("--sample ext2 -f script", ""), "é😀\n/docs\n");
    }
    here.fails(1, SAMPLE, "pwd\r\n\r\nnope\r\n", "line 3");
    here.fails(1, SAMPLE, &"x".repeat(17 << 20), "a line has at most 16 MiB");
}

#[test]
fn a_piped_script_runs_each_line_as_it_arrives() {
    let here = Sandbox::new();
    here.ok("", "mkfs ext2 disk 1M");
    let mut child =
        here.command("-w disk").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let (mut input, mut output) =
        (child.stdin.take().unwrap(), BufReader::new(child.stdout.take().unwrap()).lines());
    for (line, answer) in [("open f w", "0"), ("write 0 abc", "3")] {
        writeln!(input, "{line}").unwrap();
        assert_eq!(output.next().unwrap().unwrap(), answer);
    }
    assert_eq!(here.ok("disk", "cat f"), "abc", "what has been answered is in the image");
    here.fails(2, "-w disk", "", "locked by another writer");
    here.fails(1, "", "mkfs ext2 disk 1M --force", "locked by another writer");
    drop(input);
    assert!(child.wait().unwrap().success());
}

#[test]
fn echo_reads_as_a_transcript() {
    let shown = Sandbox::new().ok("--sample ext2 -x", "# a note\ncd docs\necho -n a\npwd");
    assert_eq!(
        shown,
        "# a note\next2-sample:/ [scratch]> cd docs\next2-sample:/docs [scratch]> echo -n a\na\next2-sample:/docs [scratch]> pwd\n/docs\n"
    );
    assert_eq!(Sandbox::new().ok(SAMPLE, "echo -n a\necho -n b"), "ab");
}

#[test]
fn host_commands_get_the_output_and_nothing_from_the_image() {
    let here = Sandbox::new();
    assert_eq!(
        here.ok(SAMPLE, "cat hello.txt | tr a-z A-Z\n! echo $((1+1)); cat\npwd"),
        "HELLO, WORLD!\n2\n/\n"
    );
    assert_eq!(here.ok(SAMPLE, "cat big/sparse.bin | head -c 4\npwd"), "file/\n");
    assert_eq!(here.ok(SAMPLE, "touch '$(touch owned)'\nls | echo *"), "*\n");
    here.fails(1, SAMPLE, "pwd | exit 3", "status 3");
    here.fails(1, SAMPLE, "! false", "status 1");
}

#[test]
fn no_host_refuses_every_way_to_the_host() {
    let here = Sandbox::new();
    here.write("x", "pwd");
    for line in [
        "! :",
        "ls | cat",
        "get hello.txt y",
        "put x /",
        "save y",
        "mkfs v6 y 1M",
        "mount x",
        "source x",
        "open f w; write 0 --from x",
        "trace get hello.txt y",
    ] {
        here.fails(1, "--sample ext2 --no-host", line, "--no-host");
    }
    assert_eq!(here.sh("ls"), "x\n");
}

#[test]
fn a_closed_output_commits_and_ends_quietly() {
    let here = Sandbox::new();
    here.ok("", "mkfs ext2 disk 1M");
    here.sh(&format!("({FSDIVE} -w disk -c 'truncate f 1G; cat f; rm f' 2> errors || echo $? > status) | head -c 1"));
    assert_eq!((here.read("status"), here.read("errors")), (b"141\n".to_vec(), Vec::new()));
    assert_eq!(here.json("disk", "stat f")["size"], 1 << 30);
}

#[test]
fn patterns_inode_paths_and_redirection() {
    let here = Sandbox::new();
    assert_eq!(
        here.ok(SAMPLE, "ls -d big/[ds]i* <2>/*/notes"),
        "<2>/docs/notes\nbig/direct.txt\nbig/single.txt\n"
    );
    assert_eq!(
        here.ok(SAMPLE, "echo '*.txt' \\*.txt h*.txt no*match"),
        "*.txt *.txt hello.txt no*match\n"
    );
    assert_eq!(
        here.ok(SAMPLE, "cd <20>; pwd; cd -; pwd; cat <13>"),
        "/docs/notes\n/\nHello, world!\n"
    );
    assert_eq!(here.ok(SAMPLE, "pwd > a; cat a >> a; cat a > a; cat a"), "/\n/\n");
    assert_eq!(
        here.run("--sample ext2 -k", "cat nope > hello.txt; cat hello.txt").text(),
        "Hello, world!\n"
    );
    here.fails(1, SAMPLE, "cat '<13>'", "no such file");
    here.write("loop", "source loop; source loop");
    here.fails(1, "-k", "source loop", "at most 32 deep");
}

#[test]
fn odd_names_are_listed_typed_back_and_copied() {
    let here = Sandbox::new();
    let names = r#""a b" "q'\"" "new\nline" "bad\xff" "\x1b[2J" "back\\slash" "-r" "\xc2\x9b""#;
    here.ok("", &format!("mkfs ext2 disk 1M; mkdir d; cd d; touch {names}"));
    let listing = here.ok("disk", "ls d");
    assert_eq!(
        listing,
        "\\x1b[2J\n-r\na b\nback\\\\slash\nbad\\xff\nnew\\nline\nq'\"\n\\xc2\\x9b\n"
    );
    for shown in listing.lines() {
        assert_eq!(
            here.json("disk", &format!("cd d; stat \"{}\"", shown.replace('"', "\\\"")))["size"],
            0
        );
    }
    assert_eq!(here.json("disk", "stat d/bad*")["path_hex"], "642f626164ff");
    assert!(!here.ok("--json disk", "find /").contains(['\x1b', '\u{9b}']));
    here.ok("-s disk", "get -r d out; put -r out e");
    assert_eq!(here.ok("-s disk", "put -r out e; ls e"), listing);
}

#[test]
fn descriptors_behave_as_in_c() {
    let here = Sandbox::new();
    assert_eq!(here.ok(SAMPLE, "open f w+; open f a; write 0 a  b; write 1 --hex 21; lseek 0 0; read 0; lseek 0 -1 end; read 0 9 --hex"), "0\n1\n3\n1\n0\na b!3\n21\n");
    let all = "open hello.txt\n".repeat(32);
    assert!(
        here.fails(
            1,
            SAMPLE,
            &format!("{all}close 7; open hello.txt; open new w"),
            "all 32 descriptors"
        )
        .text()
        .ends_with("31\n7\n")
    );
    let ran = here.fails(
        1,
        "--sample ext2 -k --json",
        "open hello.txt; read 0 99 --exact; read 0 2",
        "only 14 remain",
    );
    assert_eq!(ran.objects(), [json!({"fd": 0}), json!({"count": 2, "hex": "4865"})]);
    for (script, cause) in [
        ("open hello.txt r; write 0 x", "reading only"),
        ("open hello.txt a; read 0", "writing only"),
        ("open hello.txt; lseek 0 -1", "negative"),
        ("open hello.txt; rm links/hard", "is open"),
        ("open hello.txt; umount", "still open"),
        ("open docs", "is a directory"),
        ("close 32", "not open"),
    ] {
        here.fails(1, SAMPLE, script, cause);
    }
}

#[test]
fn a_fixed_clock_makes_the_same_image() {
    let here = Sandbox::new();
    here.sh("mkdir tree; seq 9999 > tree/f; touch -a -d 2001-01-01 tree/f");
    for name in ["one", "two"] {
        let mut command = here.command("");
        command.env("SOURCE_DATE_EPOCH", "1000000000");
        assert_eq!(
            Sandbox::feed(
                command,
                format!("mkfs ext2 {name} 4M --vdi dynamic --mbr; put -r tree /; touch x; rm x")
                    .as_bytes()
            )
            .status,
            0
        );
    }
    assert!(here.read("one") == here.read("two"));
    assert_eq!(here.json("one", "stat /")["mtime"], 1_000_000_000);
}

#[test]
fn colour_appears_only_when_asked_for() {
    let here = Sandbox::new();
    assert!(!here.ok(SAMPLE, "ls; map; inode --fields 2").contains('\x1b'));
    assert!(here.ok("--sample ext2 --color always", "ls").contains("\x1b[38;5;33mdocs"));
    assert!(!here.ok("--sample ext2 --color always", "ls > f; cat f").contains('\x1b'));
}

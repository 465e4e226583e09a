//! `grep`, `head`, `tail`, `wc` and the checksums, beside the host's own.

use crate::support::sandbox::{Sandbox, random_bytes};
use crate::support::tools::{have, shell};

/// A folder `t` of awkward files, and an image `disk` with the same in blocks of 1 KiB.
fn files() -> Sandbox {
    let here = Sandbox::new();
    here.sh("mkdir -p t/sub; ln -s ../plain t/sub/link");
    let words =
        ["cat", "Cat", "concat", "a.b", "x_1", "été", "ÉTÉ", "(y)", "", " ", "\t", "\n", "\n", "9"];
    let mut random = fastrand::Rng::with_seed(4);
    let mut text = |count| -> String {
        (0..count)
            .map(|_| {
                format!("{}{}", words[random.usize(..words.len())], ["", " "][random.usize(..2)])
            })
            .collect()
    };

    here.write("t/plain", text(300) + "\n");
    here.write("t/long", text(70_000));
    here.write("t/crlf", text(200).replace('\n', "\r\n"));
    here.write("t/unended", "one\n\ncat");
    here.write("t/latin1", b"caf\xe9 cat\ncat\n\xa0\xff\nd\xe9j\xe0 vu\n");
    here.write("t/binary", [&b"cat\n"[..], &random_bytes(1, 9000), b"\0cat\0\0"].concat());
    here.write("t/empty", "");
    here.write("t/sub/blank", "\n\n");
    // One line, with a word across the end of a block and one across the end of a window.
    here.write(
        "t/wide",
        [" ".repeat(1022), "cat".into(), " ".repeat(97_278), "été\n".into()].concat(),
    );
    here.write("t/holes", "cat\n");
    here.patch("t/holes", 500_000, b"cat\nend");
    here.ok("", "mkfs ext2 disk 4M --block-size 1024; put -r t/. /");
    here
}

const FILES: &str = "binary crlf empty holes latin1 long plain unended wide sub/blank";

/// Each line must print the same on the host and in the image, and succeed in both or in neither.
fn agree(here: &Sandbox, lines: &[String]) {
    for locale in ["C", "C.UTF-8"] {
        for line in lines {
            let on_host = format!(
                "export LC_ALL={locale}; {}",
                line.replace("grep ", "grep -E ").replace("-E -F", "-F")
            );
            let theirs = shell(&here.path("t"), &on_host);
            let mut command = here.command("disk");
            command.env("LC_ALL", locale);
            let ours = Sandbox::feed(command, line.as_bytes());

            let shown =
                |bytes: &[u8]| String::from_utf8_lossy(&bytes[..bytes.len().min(600)]).into_owned();
            assert!(
                ours.stdout == theirs.stdout,
                "{locale}: {line}:\n{}\n{}",
                shown(&ours.stdout),
                shown(&theirs.stdout)
            );
            assert_eq!(
                ours.status == 0,
                theirs.status.success(),
                "{locale}: {line}: {}",
                ours.stderr
            );
            let binaries = |said: &str| said.matches("binary file matches").count();
            assert_eq!(
                binaries(&ours.stderr),
                binaries(&shown(&theirs.stderr)),
                "{locale}: {line}"
            );
        }
    }
}

#[test]
fn grep_selects_what_gnu_grep_does() {
    if !have("grep") {
        return;
    }
    let here = files();
    let mut lines = Vec::new();
    for options in ["", "-n", "-c", "-l", "-L", "-vc", "-ic", "-wc", "-xc", "-hm2", "-In"] {
        for pattern in ["cat", "^$", "été|9$"] {
            lines.push(format!("grep {options} '{pattern}' {FILES}"));
        }
    }
    let patterns = [
        "",
        "t.$",
        r"a\.b",
        r"\<cat\>",
        r"\(y\)+ ?9",
        "[[:upper:]]{2,}",
        "[^a-z ]{3}",
        r"^\s*$",
        "(cat ?){2}",
        r"\w\W9",
        "[]x]_",
        "no such thing",
    ];
    lines.extend(patterns.map(|pattern| format!("grep -nv '{pattern}' plain crlf unended")));
    lines.extend(patterns.map(|pattern| format!("grep -c '{pattern}' long wide latin1 empty")));
    lines.extend(
        [
            "grep -F -c -e a.b -e '(y' plain",
            "grep -r '^$' sub",
            "grep -a cat latin1",
            "grep -q cat long",
        ]
        .map(String::from),
    );
    agree(&here, &lines);

    assert_eq!(here.ok("disk", "cd sub; grep -rc ^"), "blank:2\n");
}

#[test]
fn the_other_commands_print_what_coreutils_do() {
    if !have("head tail wc md5sum sha256sum") {
        return;
    }
    let here = files();
    let mut lines = Vec::new();
    for command in [
        "head",
        "head -2",
        "head -n 0",
        "head -n -2",
        "head -qn 9000",
        "head -c 1K",
        "head -c -5",
        "tail",
        "tail -n 1",
        "tail -n 0",
        "tail -n +2",
        "tail -n 9000",
        "tail -c 7",
        "tail -c +7",
        "wc -lc",
        "wc -c",
        "md5sum",
        "sha256sum",
    ] {
        lines.push(format!("{command} {FILES}"));
    }
    // Versions of coreutils differ over whether bytes that cannot be printed make a word.
    lines.extend(
        ["wc unended sub/blank empty", "wc -l long", "wc -m long wide holes", "tail -1 crlf"]
            .map(String::from),
    );
    lines.push("wc -w crlf | grep -c crlf".into());
    agree(&here, &lines);

    let mut command = here.command("disk");
    command.env("LC_ALL", "C.UTF-8");
    let words = Sandbox::feed(command, b"wc -w long wide crlf").text();
    assert_eq!(words, here.sh("cd t; LC_ALL=C.UTF-8 wc -w long wide crlf"));
}

#[test]
fn holes_are_skipped_and_lines_have_a_limit() {
    let here = Sandbox::new();
    here.ok("", "mkfs ext4 disk 8M --block-size 4096; echo first > f; truncate f 4T; echo last >> f; truncate f 8T");
    assert_eq!(here.ok("disk", "grep -c last f; wc -l f; head -n 1 f"), "1\n2 f\nfirst\n");
    assert_eq!(here.ok("disk", "tail -n 1 f | head -c 2\ntail -n +3 f | head -c 1"), "\0\0\0");
    here.fails(1, "disk", "grep -a last f", "a line of more than 64 MiB");
}

#[test]
fn grep_has_json_and_fails_quietly() {
    let here = Sandbox::new();
    let found = here.json("--sample fat", "grep -r -i HELLO /");
    assert_eq!(found.to_string(), r#"{"path":"/hello.txt","line":1,"text":"Hello, world!"}"#);

    let ran =
        here.run("--sample v6 -k", "grep -r absent / && echo no && echo no; echo on && echo yes");
    assert_eq!((ran.status, ran.text(), ran.stderr), (1, "on\nyes\n".into(), String::new()));
    here.fails(1, "", "grep x docs", "use grep -r");
}

//! What a Makefile or another program needs of a script: conditions, parameters, all or nothing,
//! and word of each line's end.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use crate::support::sandbox::Sandbox;
use crate::support::tools;

#[test]
fn chains_go_as_in_sh() {
    let here = Sandbox::new();
    let mut random = fastrand::Rng::with_seed(5);
    for _ in 0..60 {
        let mut line = String::new();
        for index in 0..random.usize(1..6) {
            line += if index == 0 { "" } else { [" && ", " || "][random.usize(..2)] };
            line += &match random.u8(..3) {
                0 => "test -d /".to_owned(),
                1 => "test -f /".to_owned(),
                _ => format!("echo {index}"),
            };
        }

        for script in [line.clone(), format!("{line}\n# more\necho after")] {
            let expected = tools::shell(&here.path(""), &format!("set -e\n{script}"));
            let ran = here.run("--sample ext2", &script);
            assert_eq!(
                (ran.stdout, Some(ran.status)),
                (expected.stdout, expected.status.code()),
                "{script}"
            );
        }
    }
}

#[test]
fn a_failure_that_is_caught_is_rolled_back_and_does_not_count() {
    let here = Sandbox::new();
    let ran = here.fails(0, "--sample ext2", "rm hello.txt missing || cat hello.txt", "missing");
    assert_eq!(ran.text(), "Hello, world!\n");

    assert_eq!(here.fails(1, "-k", "cat missing\ntest -e a || echo b", "missing").text(), "b\n");
    assert_eq!(here.fails(1, "", "cat missing && echo a\necho b", "missing").text(), "");
    assert_eq!(here.fails(1, "", "test -q a && echo a\necho b", "no such option").text(), "");
}

#[test]
fn damage_is_no_answer_to_a_test() {
    let here = Sandbox::new();
    for question in ["-e", "! -e"] {
        let script =
            format!("iset hello.txt mode 0; test {question} hello.txt && echo a || echo b");
        assert_eq!(here.fails(1, "--sample ext2", &script, "corrupt").text(), "");
    }
    assert_eq!(here.fails(1, "", "test -q hello.txt || echo a", "no such option").text(), "");
}

#[test]
fn a_test_compares_texts_and_true_forgives() {
    let here = Sandbox::new();
    let script = "test ${a} = '-x' && echo same; test ${a} != '-x' || echo so; test '' = a || echo not
        chmod 601 readme.txt; test -x readme.txt; test -x docs; test ! -x hello.txt; rm none || true";
    assert_eq!(here.fails(0, "-D a=-x", script, "none").text(), "same\nso\nnot\n");
}

#[test]
fn what_sh_would_read_otherwise_is_explained() {
    let here = Sandbox::new();
    assert!(here.notices("", "! test -d . && true").contains("write `test ! …`"));
    assert!(here.notices("", "get hello.txt -").contains("a host file named -"));
    assert!(here.notices("", "echo ${a}").contains("only if fsdive starts with -D"));
    here.fails(1, "", "find -printf %p --json", "not both");
    assert_eq!(
        here.ok("", "grep -rl --exclude-dir=docs/ . /"),
        here.ok("", "grep -rl --exclude-dir=docs . /")
    );
    assert!(
        here.ok("", "help lines").contains("a || b\n    the second runs only if the first fails")
    );
}

#[test]
fn an_atomic_script_says_why_nothing_was_kept_and_copies_nothing_stale() {
    let here = Sandbox::new();
    here.ok("", "mkfs fat inner 1M; mkfs ext2 disk 4M");
    here.fails(1, "-w --atomic disk", "mkdir a; test -e b && rm b", "last `test` said no");
    here.fails(1, "-w --atomic disk", "mkdir a\ntest -e b", "the answer is no");

    for made in ["mkfs fat inner 1M --force", "mount -w inner; touch a"] {
        for put in ["put inner /", "put --tar inner /"] {
            here.fails(
                1,
                "--atomic",
                &format!("{made}; mount -w disk; {put}"),
                "because of --atomic",
            );
        }
    }
    here.ok("--atomic", "mount -w inner; mount -w disk; put inner /");
}

#[test]
fn a_parameter_is_only_ever_data() {
    let here = Sandbox::new();
    let line = r#"echo ${V} "<${V}>" '${V}' \${V} "\${V}" a${V}b $V"#;
    for value in ["", "a  b", "*", "-r", "; rm x", "'\"\\", "$(touch made)", "${V}", "<2>", "a\nb"]
    {
        let run = |script: &str| {
            let mut command = here.command("--sample ext2 -D PATH=/nowhere -D V=first -D");
            command.arg(format!("V={value}"));
            Sandbox::feed(command, script.as_bytes())
        };
        let expected = format!("{value} <{value}> ${{V}} ${{V}} ${{V}} a{value}b $V\n");
        assert_eq!(run(line).text(), expected);

        let on_host = run(r#"! env printf '[%s]' ${V} "${V}" '${V}' ${PATH}"#);
        assert_eq!(on_host.text(), format!("[{value}][{value}][${{V}}][/nowhere]"));

        if !value.is_empty() {
            assert_eq!(run("echo hi > ${V}; rm docs/../${V}; cat hello.txt").status, 0, "{value}");
        }
    }
    assert!(!here.path("made").exists());
}

#[test]
fn with_parameters_an_unknown_name_stops_its_whole_line() {
    let here = Sandbox::new();
    for line in ["echo a; echo ${B}", "echo a; ! echo ${B}", "echo a > \"${B}\""] {
        assert_eq!(here.fails(1, "-D A=1", line, "${B} has no value").text(), "");
    }
    here.fails(1, "-D A=1", "echo ${A:-b}", "only a name");
    assert_eq!(here.ok("-D A=1", "echo ${A} # ${B}"), "1\n");
    assert_eq!(here.fails(0, "", "echo ${B}", "-D NAME=VALUE").text(), "${B}\n");
    for definition in ["A", "=1", "A-B=1"] {
        here.fails(2, &format!("-D {definition}"), "", "-D takes NAME=VALUE");
    }
}

#[test]
fn parameters_reach_every_image_and_a_rubric() {
    let here = Sandbox::new();
    here.ok("", "save a.img; save b.img");
    here.write("rubric", "points 2 there test -f ${F}");
    assert_eq!(here.objects("-D F=hello.txt a.img b.img -f -", "stat ${F}")[1]["image"], "b.img");
    assert_eq!(here.json("-D F=hello.txt --report json -f rubric a.img", "")["points"], 2);
}

#[test]
fn a_backslash_joins_lines_as_in_sh() {
    let here = Sandbox::new();
    let script =
        "echo a \\\n  b\\\nc # d \\\necho \"e\\\nf\" && \\\necho g | tr \\\n g h\necho i \\\n";
    let expected = here.sh(script);
    assert_eq!(here.ok("", script), expected);
    assert_eq!(here.ok("", &script.replace('\n', "\r\n")), expected);

    let error = here.run("--json", "echo \\\na\ncat \\\nmissing").stderr;
    assert!(error.contains("\"line\":3"), "{error}");
}

#[test]
fn a_program_can_tell_when_each_line_has_ended() {
    let here = Sandbox::new();
    here.ok("", "save a.img");
    let mut command = here.command("--status -k -w a.img");
    let mut child =
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    let (mut input, output) = (child.stdin.take().unwrap(), child.stdout.take().unwrap());
    let mut output = BufReader::new(output).lines().map(Result::unwrap);

    for (line, printed, number, status) in [
        ("echo -n open", "open", 1, 0),
        ("cat missing; echo on", "on", 2, 1),
        ("# nothing", "", 3, 0),
        ("echo new \\\n> made", "", 5, 0),
        ("! printf host", "host", 6, 0),
        ("cat made | cat", "new", 7, 0),
        ("test -e missing && pwd", "", 8, 1),
        ("'", "", 9, 1),
        ("exit 7", "", 10, 7),
    ] {
        writeln!(input, "{line}").unwrap();
        if !printed.is_empty() {
            assert_eq!(output.next().unwrap(), printed);
        }
        assert_eq!(output.next().unwrap(), format!(r#"{{"done":{number},"status":{status}}}"#));
        if number == 5 {
            assert_eq!(here.ok("a.img", "cat made"), "new\n");
        }
    }
    assert_eq!(child.wait().unwrap().code(), Some(7));

    here.write("inner", "pwd\npwd");
    let ran = here.fails(1, "--status", "source inner\ncat missing\npwd", "missing");
    assert_eq!(ran.text(), "/\n/\n{\"done\":1,\"status\":0}\n{\"done\":2,\"status\":1}\n");
}

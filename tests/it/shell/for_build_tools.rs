//! What a Makefile or another program needs of a script: conditions, parameters, all or nothing,
//! and word of each line's end.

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
        let script = format!("iset hello.txt mode 0; test {question} hello.txt && echo a; echo b");
        assert_eq!(here.fails(1, "--sample ext2", &script, "corrupt").text(), "");
    }
}

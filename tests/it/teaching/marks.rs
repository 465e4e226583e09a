//! Rubrics, and the reports of their marks.

use serde_json::json;

use crate::support::sandbox::Sandbox;
use crate::support::tools::have;

const RUBRIC: &str = "points 5 sound check --strict
points 2.5 =greets expect hi cat /a
cd /d && points 1 'in d' ls
points 1 piped cat /a | grep -q hi
";

/// Images of every quality, of which `good` and `wrong` open.
fn class() -> Sandbox {
    let here = Sandbox::new();
    here.write("rubric", RUBRIC);
    here.ok("", "mkfs ext2 good 1M; echo hi > a; mkdir d");
    here.ok("", "mkfs ext2 wrong 1M; echo \"=1+1\\x1b[2J\" > a; iset a links 3");
    here.sh(": > empty; seq 9999 > text; mkdir folder; mkfifo fifo; cp good '=cmd;@x,\"y'");
    here
}

#[test]
fn expect_compares_all_but_a_final_newline() {
    let here = Sandbox::new();
    assert_eq!(
        here.ok("--json", "expect 'Hello, world!' cat hello.txt; expect 14 stat -c %s hello.txt"),
        ""
    );
    here.ok("", "expect \"a\\n\" echo a; expect '' touch new; ls new");
    here.fails(
        1,
        "",
        "expect Hello cat hello.txt",
        "expected \"Hello\", but got \"Hello, world!\"",
    );
    here.fails(1, "", "expect '' cat nothing", "no such file");
    here.fails(1, "", "truncate huge 15G; expect '' cat huge", "but got");
    here.fails(1, "", "expect '' exit", "cannot run");
}

#[test]
fn a_script_goes_on_after_a_failed_test_whose_changes_are_dropped() {
    let here = Sandbox::new();
    let script =
        "points 2 one expect x mkdir gone\npoints 0.5 two echo hi > new\ncat new; ls -d gone";
    let ran = here.fails(1, "", script, "line 3: ls: gone: no such file");
    assert_eq!(
        ran.text(),
        "FAILED 0/2  one  (so far 0/2)\npassed 0.5/0.5  two  (so far 0.5/2.5)\nhi\n"
    );
    here.ok("", "points 1 fails cat nothing");
    here.fails(1, "", "points 1 slip chekc", "did you mean");
    here.fails(1, "", "points many title check", "not a number of points");
}

#[test]
fn every_submission_gets_a_row_out_of_the_same_total() {
    let here = class();
    let ran = here.run("--report json -f rubric good wrong empty text folder fifo missing", "");
    assert_eq!((ran.status, &ran.stderr[..]), (0, ""));
    let rows = ran.objects();
    let points: Vec<_> = rows.iter().map(|row| row["points"].clone()).collect();
    assert_eq!(json!(points), json!([9.5, 0, 0, 0, 0, 0, 0]));
    assert!(
        rows.iter().all(|row| row["out_of"] == 9.5 && row["tests"].as_array().unwrap().len() == 4)
    );
    assert!(rows[1]["tests"][0]["output"].as_str().unwrap().contains("link count"));
    assert!(rows[2]["remarks"][0].as_str().unwrap().contains("empty"));
    assert_eq!(rows[..2], here.objects("", "grade rubric good wrong"));

    let results = &here.run("--report gradescope -f rubric -c !ls good", "").objects()[0];
    let second = json!({"name": "=greets", "score": 2.5, "max_score": 2.5, "status": "passed", "output": ""});
    assert_eq!((&results["score"], &results["tests"][1]), (&json!(9.5), &second));
}

#[test]
fn students_text_is_no_formula_in_a_spreadsheet() {
    let here = class();
    here.sh("$fsdive --report csv -f rubric =cmd* empty > marks.csv");
    if have("python3") {
        let cells = here.sh("python3 -c 'import csv; [print(*r[:5], sep=\"|\") for r in csv.reader(open(\"marks.csv\"))]'");
        assert_eq!(
            cells,
            "image|points|out_of|sound|'=greets\n'=cmd;'@x,\"y|9.5|9.5|5|2.5\nempty|0|9.5|0|0\n"
        );
    }
}

#[test]
fn a_slip_in_the_rubric_marks_nobody() {
    let here = class();
    for (line, cause) in [
        ("points 1 a check --strikt", "no such option"),
        ("points 1 a expect x cta a", "did you mean"),
        ("points 1 'a check", "quote"),
        ("points 1 a check --only leaked_blok", "is not a code"),
        ("points 1 a diff --with modle", "modle: no such file"),
        ("points 1 a expect 1 ls | wc -l", "cannot see past a |"),
        ("check", "no `points`"),
    ] {
        assert_eq!(here.fails(2, "--report csv good", line, cause).text(), "");
    }
}

#[test]
fn an_image_that_takes_too_long_loses_only_its_own_marks() {
    let here = class();
    here.ok("", "mkfs ext4 endless 8M; truncate a 1T");
    let rubric = "points 1 early ls\npoints 2 slow cat a\npoints 4 late ls";
    let rows = here.run("--report json --time-limit 2 endless good", rubric).objects();
    assert_eq!([&rows[0]["points"], &rows[0]["out_of"], &rows[1]["points"]], [1, 7, 7]);
    assert!(rows[0]["remarks"][0].as_str().unwrap().contains("given up after 2 s"));
}

#[test]
fn check_counts_notes_or_only_some_codes_when_asked() {
    let here = Sandbox::new();
    here.ok("", "iset hello.txt links 5; check --only leaked_block,Size");
    here.fails(
        1,
        "",
        "iset hello.txt links 5; check --only size --only link_count",
        "found 1 error",
    );
    here.fails(1, "", "check --only links", "is not a code; they are superblock");

    here.ok("", "mkfs ecs150 disk --blocks 10");
    here.patch("disk", 100, b"junk");
    here.ok("disk", "check; check --strict --only size");
    here.fails(1, "disk", "check --strict", "found 1 note");
}

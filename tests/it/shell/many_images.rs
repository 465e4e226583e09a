//! One script on many images, and the host's own current directory.

use crate::support::sandbox::Sandbox;

fn class() -> Sandbox {
    let here = Sandbox::new();
    here.ok(
        "",
        "mkfs ext2 a 1M; echo -n one > f; mkfs fat b 1M; echo two > f; balloc; mkfs minix d 1M",
    );
    here
}

#[test]
fn each_image_gets_a_heading_and_a_row() {
    let here = class();
    here.write("script", "cat f\ncheck > report");
    // The second has a host command, so its images take turns.
    for arguments in ["-sk -f script a b c d", "-sk -f script -f - a b c d"] {
        let ran = here.run(arguments, "! true");
        let text = ran.text();
        let (sections, table) = text.split_once("\nImage").unwrap();
        assert_eq!(sections, "==> a <==\none\n\n==> b <==\ntwo\n\n==> c <==\n\n==> d <==\n");

        let rows: Vec<String> = table
            .lines()
            .skip(2)
            .map(|row| row.split_whitespace().collect::<Vec<_>>().join(" "))
            .collect();
        assert_eq!(rows, ["a 0 ok", "b 1 failed: check", "c 2 cannot open", "d 1 failed: cat"]);
        assert_eq!(ran.status, 2);
        assert!(
            ran.stderr.contains("fsdive: d: script: line 1: cat: f: no such"),
            "{}",
            ran.stderr
        );
    }
    here.fails(2, "a b", "ls", "several images need -c or -f");
}

#[test]
fn every_json_line_names_its_image_in_order() {
    let here = class();
    let images: Vec<&str> = ["a", "b"].into_iter().cycle().take(60).collect();
    let ran = here.run(&format!("--json -f - {}", images.join(" ")), "open f; read 0 1; rm f");
    let named: Vec<String> =
        ran.objects().iter().map(|line| line["image"].as_str().unwrap().into()).collect();
    assert_eq!(named, images.iter().flat_map(|name| [*name, *name]).collect::<Vec<_>>());
    assert_eq!(ran.stderr.matches(r#""image":"b""#).count(), 30);
}

#[test]
fn each_is_written_and_a_closed_output_stops_them_all() {
    let here = class();
    here.ok("-w -f - a d", "truncate big 0; echo new > g");
    assert_eq!(here.ok("d", "cat g"), "new\n");

    let script = "{ $fsdive -s -c 'truncate z 1G; cat z' a a a a || echo $? > status; } | head -c 9; cat status";
    assert_eq!(here.sh(script), "==> a <==141\n");
}

#[test]
fn lcd_moves_host_paths_and_host_commands() {
    let here = class();
    here.sh("mkdir -p out/in");
    here.ok("-w a", "lcd out; lcd in; get f .\n! cp f g\nlcd ..; put in/g* /");
    assert_eq!((here.read("out/in/g"), here.bytes("a", "cat g")), (b"one".into(), b"one".into()));
    here.fails(1, "a", "lcd a", "not a directory");
    here.fails(1, "--no-host a", "lcd out", "--no-host");
}

#[test]
fn a_model_that_is_missing_is_not_blamed_on_the_images() {
    let here = Sandbox::new();
    here.ok("", "save a; save b");
    let table = here.run("-f - a b", "diff --with missing").text();
    assert_eq!(table.matches("failed: diff").count(), 2, "{table}");
}

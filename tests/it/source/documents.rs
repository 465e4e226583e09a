//! The documents say what the program does.

use crate::support::sandbox::Sandbox;
use crate::support::tools::have;

const MANUAL: &str = include_str!("../../../HELP.md");

fn fenced<'a>(text: &'a str, tag: &'a str) -> impl Iterator<Item = &'a str> {
    text.split("```").filter_map(move |block| block.strip_prefix(tag)?.strip_prefix('\n'))
}

#[test]
fn the_manual_is_what_help_prints() {
    assert!(
        Sandbox::new().ok("", "help --manual") == MANUAL,
        "run: fsdive -c 'help --manual' > HELP.md"
    );
}

#[test]
fn every_command_has_an_example_that_runs() {
    let commands = Sandbox::new().objects("", "help");
    assert_eq!(fenced(MANUAL, "fsdive").count(), commands.len());
    for (example, command) in fenced(MANUAL, "fsdive").zip(commands) {
        assert!(example.contains(command["name"].as_str().unwrap()), "{example}");
        Sandbox::new().ok("", example);
    }
}

#[test]
fn reports_are_json_objects_and_fit_80_columns() {
    let here = Sandbox::new();
    let common = "pwd; ls -l; tree; find /; du; df; info; fds; check; map; owner 9; parts; container; container --fields; parts --fields
        dirents; dirents --fields; block 1; block 1 --fields; itest 1; btest 9; hex --disk; hex --image; history; lesson; help; help mkfs";
    for (sample, file, own) in [
        (
            "ext2",
            "big/double.txt",
            "super; super --fields; groups; groups --fields; xattr hello.txt; readlink links/soft; block 69 --fields",
        ),
        ("v6", "usr/huge", "super; super --fields"),
        ("ecs150", "split.txt", "super; super --fields; fat"),
        ("ifile", "101", "block 8 --fields"),
    ] {
        let views = [
            "stat",
            "inode",
            "inode --fields",
            "blocks",
            "explain",
            "hex --block 0",
            "map",
            "trace stat",
        ]
        .map(|view| format!("{view} {file}\n"))
        .concat();
        let script = format!(
            "{common}\n{own}\n{views}trace cp {file} 7; changes; crash 1 rm 7; undo; balloc"
        );
        let arguments = format!("--sample {sample}");
        assert!(here.objects(&arguments, &script).len() > 100);
        // These print names and lines as they are, however long.
        let text = here.ok(&arguments, &script.replace("tree;", "").replace("history;", ""));
        assert_eq!(text.lines().find(|line| line.chars().count() > 80), None);
    }
}

const WALK_THROUGH: &str = include_str!("../../../docs/walk-through.md");

#[test]
fn the_transcripts_are_real() {
    for page in [include_str!("../../../README.md"), WALK_THROUGH] {
        let transcript: String = fenced(page, "console").collect();
        let typed: Vec<&str> =
            transcript.lines().filter_map(|line| Some(line.split_once("]> ")?.1)).collect();
        assert!(!typed.is_empty());
        assert_eq!(Sandbox::new().ok("--echo", &typed.join("\n")), transcript);
    }
}

#[test]
fn the_examples_of_scripting_work() {
    if !have("make python3 e2fsck") {
        return;
    }
    let here = Sandbox::new();
    let page = include_str!("../../../docs/scripts.md");
    for (tag, name) in [("make", "Makefile"), ("fsdive", "build.fsd"), ("python", "drive.py")] {
        here.write(name, fenced(page, tag).collect::<String>());
    }
    let run = |line: &str| here.sh(&format!("PATH=$(dirname $fsdive):$PATH; {line}"));

    // The script cannot copy a directory, so it fails after its `mkfs`.
    run("mkdir app; ! make; [ ! -e disk.img ]; rmdir app");

    run("echo code > app; make NAME='a; b'");
    assert_eq!(run("python3 drive.py"), "['/usr/bin/app']\n");
    assert_eq!(here.ok("disk.img", "cat /etc/hostname; ls -d /var"), "a; b\n/var\n");
    here.is_clean("ext4", "disk.img");
}

#[test]
fn the_diagram_in_the_manual_is_real() {
    let drawn = Sandbox::new().ok("", "blocks /big/double.txt --svg -");
    assert!(drawn == include_str!("../../../docs/blocks.svg"), "draw docs/blocks.svg again");
}

#[test]
fn each_function_of_the_walk_through_is_in_the_file_that_it_links_to() {
    let docs = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("docs");
    let mut functions = 0;
    for link in WALK_THROUGH.split("[`").skip(1) {
        let (name, rest) = link.split_once("`](").unwrap();
        let (name, file) = (name.rsplit("::").next().unwrap(), rest.split(')').next().unwrap());
        if !name.contains('/') {
            let source = std::fs::read_to_string(docs.join(file)).unwrap();
            let has = |next| source.contains(&format!("fn {name}{next}"));
            assert!(has('(') || has('<'), "{file} has no {name}");
            functions += 1;
        }
    }
    assert!(functions > 20);
}

#[test]
fn completions_and_the_man_page_load() {
    let here = Sandbox::new();
    assert_eq!(here.ok("--version", ""), format!("fsdive {}\n", env!("CARGO_PKG_VERSION")));
    for shell in ["bash", "zsh", "fish"] {
        here.write(shell, here.ok(&format!("--completions {shell}"), ""));
        assert!(here.sh(&format!("cat {shell}")).contains("follow-backing"));
        if have(shell) {
            here.sh(&format!("{shell} -n ./{shell}"));
        }
    }
    here.write("page", here.ok("--man", ""));
    if have("groff") {
        let page = here.sh("groff -man -Tutf8 -P-cbou page");
        assert!(page.contains("--sample") && page.contains("lseek"), "{page}");
    }
}

#[test]
fn help_fits_a_screen_and_each_of_its_groups_can_be_asked_about() {
    let here = Sandbox::new();
    let overview = here.ok("", "help");
    assert!(overview.lines().count() < 24, "{overview}");

    let titles = overview.lines().filter(|line| line.starts_with(char::is_uppercase));
    let titles = titles.filter_map(|line| line.split(' ').next());
    let script: String = titles.map(|title| format!("help {}\n", title.to_lowercase())).collect();
    assert_eq!(here.objects("", &script), here.objects("", "help"));
    assert!(here.ok("", "help rescue").contains("undelete         bring back"));

    // It starts with a dozen commands.
    let first = overview.lines().take(3).filter_map(|line| line.split("  ").next());
    let names: Vec<&str> = first.flat_map(str::split_whitespace).collect();
    assert_eq!(names.len(), 12);
    for name in names {
        assert_eq!(here.objects("", &format!("help {name}"))[0]["name"], name);
    }
}

#[test]
fn every_link_in_the_documents_leads_somewhere() {
    let root = std::path::Path::new(env!("CARGO_MANIFEST_DIR"));
    let mut followed = 0;
    for folder in ["", "docs", "docs/formats"].map(|name| root.join(name)) {
        let pages = folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
        for page in pages.filter(|path| path.extension().is_some_and(|ending| ending == "md")) {
            for rest in std::fs::read_to_string(&page).unwrap().split("](").skip(1) {
                let link = rest.split(')').next().unwrap();
                let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
                let target = if file.is_empty() { page.clone() } else { folder.join(file) };

                let bytes = std::fs::read(target).unwrap_or_default();
                let text = String::from_utf8_lossy(&bytes).to_lowercase();
                let heading = format!("#-{anchor}\n");
                let has_place = anchor.is_empty()
                    || text.replace(' ', "-").replace(['\'', '`'], "").contains(&heading);
                assert!(!text.is_empty() && has_place, "{}: {link}", page.display());
                followed += 1;
            }
        }
    }
    assert!(followed > 30);
}

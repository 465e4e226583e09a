//! `crash` with subsets, and through ext's journal, which e2fsck and Linux must replay as we do.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::support::sandbox::Sandbox;
use crate::support::tools::{Judge, have};

/// Between them these free and reuse blocks, cut a file short, and need a block to be escaped.
const COMMANDS: [&str; 7] = [
    "mkdir d/new",
    "rm d/long",
    "mv short d/moved",
    "cp short copy",
    "echo more >> short",
    "put magic d/long",
    "truncate d/long 1500",
];

/// Makes `base` with mke2fs.
fn make_base(here: &Sandbox, options: &str) {
    here.write("magic", [&[0xc0, 0x3b, 0x39, 0x98][..], &[7; 1500]].concat());
    here.sh(&format!(
        "mkdir -p t/d; seq 5000 > t/d/long; seq 400 > t/short; rm -f base
         mke2fs -q {options} -d t base 9M; e2fsck -fy base > /dev/null || [ $? = 1 ]"
    ));
}

/// Saves `before`, `after` and every cut of a command in a folder. Returns the cuts' names, each
/// with whether it has the commit block.
fn save_cuts(here: &Sandbox, folder: &str, command: &str) -> Vec<(String, bool)> {
    let writes = here.objects("-s base", &format!("crash --journal 0 {command}"));
    let mut stages = Vec::new();
    for write in &writes {
        stages.extend(vec![write["stage"].clone(); write["count"].as_u64().unwrap() as usize]);
    }

    let mut script = format!("save {folder}/before\n{command}\nsave {folder}/after; undo\n");
    let mut cuts = Vec::new();
    for kept in 0..=stages.len() {
        let name = format!("{folder}/{kept}");
        script += &format!("crash --journal {kept} --no-recover {command}\nsave {name}; undo\n");
        cuts.push((name, stages[..kept].contains(&json!("commit"))));
    }
    here.sh(&format!("rm -rf {folder}; mkdir -p {folder}"));
    here.ok("-s base", &script);
    cuts
}

fn replays_like_e2fsck(options: &str, commands: &[&str]) {
    if !have("mke2fs e2fsck debugfs") {
        return;
    }
    let here = Sandbox::new();
    make_base(&here, options);
    let files = |image: &str| {
        here.sh(&format!("rm -rf x; mkdir x; debugfs -R 'rdump / x' {image} 2>&1"));
        here.tree("x")
    };

    for command in commands {
        let cuts = save_cuts(&here, "cuts", command);
        let states = [files("cuts/before"), files("cuts/after")];
        assert!(states[0] != states[1] && cuts.len() > 8);

        for (kept, (image, is_committed)) in cuts.iter().enumerate() {
            let name = if *is_committed { "after" } else { "before" };
            let ours = format!("check; diff --with cuts/{name}");
            here.ok(image, &ours);
            here.ok(
                "-s base",
                &format!("crash --journal {kept} {command}\n{ours} --meta; mkdir z"),
            );

            here.sh(&format!("e2fsck -y -E journal_only {image}"));
            Judge::of("ext4").accepts(&here.path(image));
            assert!(files(image) == states[usize::from(*is_committed)], "{command}: {image}");
        }
    }
}

#[test]
fn e2fsck_and_we_replay_each_cut_to_the_state_before_or_after() {
    replays_like_e2fsck("-t ext4 -b 1024", &["put magic d/long"]);
}

#[test]
#[ignore = "slow"]
fn they_do_so_for_more_commands_and_features() {
    replays_like_e2fsck("-t ext3 -b 1024", &COMMANDS);
    replays_like_e2fsck("-t ext4 -b 4096 -O quota,^64bit", &COMMANDS);
}

#[test]
#[ignore = "slow"]
fn linux_replays_each_cut_to_the_state_before_or_after() {
    if !have("mke2fs e2fsck") {
        return;
    }
    let here = Sandbox::new();
    let mut cuts = Vec::new();
    for kind in ["ext3", "ext4"] {
        make_base(&here, &format!("-t {kind} -b 1024"));
        for (index, command) in [0, 1, 5].map(|index| (index, COMMANDS[index])) {
            cuts.extend(save_cuts(&here, &format!("all/{kind}-{index}"), command));
        }
    }

    // One disk holds all the images, so that Linux boots once.
    here.sh("mke2fs -q -t ext4 -d all outer 200M");
    let script = "modprobe loop; mkdir /one; mount -t ext4 /dev/vda /mnt; cd /mnt
        for image in ext*/*; do
            mount -t ext4 -o loop,noatime $image /one
            echo all/$image $(cd /one; { find . | sort; cat short d/long; } 2>&1 | md5sum)
            umount /one
        done; cd /";
    let Some(said) = here.linux("outer", script) else { return };

    let sum_of = |image: &str| {
        let sum = said.lines().find_map(|line| line.strip_prefix(&format!("{image} ")));
        sum.unwrap_or_else(|| panic!("no {image} in {said}"))
    };
    for (image, is_committed) in &cuts {
        let folder = image.rsplit_once('/').unwrap().0;
        let states = ["before", "after"].map(|name| sum_of(&format!("{folder}/{name}")));
        assert_ne!(states[0], states[1]);
        assert_eq!(sum_of(image), states[usize::from(*is_committed)], "{image}");
    }
}

#[test]
fn a_transaction_may_need_several_descriptors_but_must_fit_the_journal() {
    let here = Sandbox::new();
    here.sh(
        "mkdir -p few lots; (cd few; seq 100 | xargs mkdir); (cd lots; seq 1100 | xargs mkdir)",
    );
    here.ok("", "mkfs ext4 disk 8M");
    let writes = here.objects("-s disk", "crash --journal 0 put -r few /");
    assert!(writes.iter().filter(|write| write["stage"] == "descriptor").count() > 1);

    let before_commit = writes.iter().take_while(|write| write["stage"] != "commit");
    let commit = 1 + before_commit.map(|write| write["count"].as_u64().unwrap()).sum::<u64>();
    here.ok("-s disk", &format!("crash --journal --no-recover {commit} put -r few /; save cut"));
    if have("e2fsck debugfs") {
        here.sh("e2fsck -y -E journal_only cut; debugfs -R 'stat few/100' cut | grep directory");
        here.is_clean("ext4", "cut");
    }
    here.fails(1, "-s disk", "crash --journal 1 put -r lots /", "the journal has room for");
}

#[test]
fn log_shows_what_has_become_of_a_transaction() {
    let here = Sandbox::new();
    let states = |crash: &str| -> BTreeSet<String> {
        let rows =
            here.objects("--sample ext4", &format!("crash --journal {crash} rm final.txt; log"));
        let copies = rows.iter().filter(|row| row["home"].is_u64());
        copies.map(|row| row["state"].as_str().unwrap().to_owned()).collect()
    };
    let writes = here.objects("--sample ext4", "crash --journal 0 rm final.txt");
    let commit = 1 + writes.iter().position(|write| write["stage"] == "commit").unwrap();

    for (crash, expected) in [
        (format!("--no-recover {}", commit - 1), "not committed"),
        (format!("{}", commit - 1), "not committed"),
        (format!("--no-recover {commit}"), "committed"),
        (format!("{commit}"), "installed"),
        (format!("--no-recover --keep 1-3,{commit}"), "fails its checksum"),
    ] {
        assert!(states(&crash).contains(expected), "{crash}: {:?}", states(&crash));
    }
    assert!(here.ok("--sample ext4", "log --fields").contains("h_commit_sec"));
    here.fails(1, "--sample ext2", "log", "has no journal");
    here.fails(1, "--sample v6", "crash --journal 1 touch a", "v6 has no journal");
    here.fails(1, "--sample ext4", "crash --journal 1 iset final.txt links 5", "raw edit");
}

#[test]
fn an_unrecovered_disk_takes_no_change_until_it_is_recovered() {
    let here = Sandbox::new();
    for (sample, crash) in
        [("xv6", "crash --no-recover 5"), ("ext4", "crash --journal --no-recover 12")]
    {
        let (arguments, crash) = (format!("--sample {sample}"), format!("{crash} mkdir new"));
        here.fails(1, &arguments, &format!("{crash}; ls new"), "no such file");
        here.fails(1, &arguments, &format!("{crash}; touch other"), "cannot write");
        here.ok(&arguments, &format!("{crash}; save --raw {sample}; check --repair; touch new/a"));
        here.ok(&arguments, &format!("{crash}; undo; check --strict; mkdir new"));

        assert!(here.notices(sample, "ls new; check").contains("replayed"));
        here.ok(&format!("-w {sample}"), "ls new");
        here.is_clean(sample, sample);
    }
}

#[test]
fn each_row_of_the_table_is_what_that_crash_leaves() {
    let here = Sandbox::new();
    for (sample, command, rows) in [
        ("xv6-no-log", "mkdir new", 16),
        ("ext2", "mkdir docs/new", 8),
        ("xv6", "mkdir new", 11),
        ("ecs150", "echo hi > new", 8),
    ] {
        let arguments = format!("--sample {sample}");
        let table = here.objects(&arguments, &format!("crash --all {command}"));
        assert_eq!(table.len(), rows, "{sample}");
        for row in &table {
            let kept: Vec<String> =
                row["kept"].as_array().unwrap().iter().map(Value::to_string).collect();
            let codes =
                here.errors(&arguments, &format!("crash --keep '{}' {command}", kept.join(",")));
            assert_eq!(row["errors"], codes.len(), "{sample}: {row}");
            let listed = row["codes"].as_array().unwrap().iter().map(|code| code.as_str().unwrap());
            assert_eq!(BTreeSet::from_iter(listed), codes.iter().map(String::as_str).collect());
        }
        assert_eq!(table.iter().all(|row| row["errors"] == 0), sample == "xv6");
        here.fails(1, &arguments, &format!("crash --all {command}\nundo"), "nothing to undo");
    }

    // The textbook's worst case: all but the data.
    let table = here.objects("--sample ecs150", "crash --all echo hi > new");
    assert_eq!(
        table.iter().filter(|row| row["errors"] == 0 && row["stale_data"] == true).count(),
        1
    );
    here.fails(1, "", "crash --keep 1,9 mkdir new", "there is no write 9");
}

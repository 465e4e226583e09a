//! `diff`: of files as GNU diff prints them, of trees, and of images field by field.

use crate::support::sandbox::{Ran, Sandbox};
use crate::support::tools::have;

/// Each object of a failing `diff` as "change path field…".
#[track_caller]
fn differences(here: &Sandbox, arguments: &str, script: &str) -> Vec<String> {
    let ran = here.run(&format!("--json {arguments}"), script);
    assert_eq!(ran.status, 1, "{script}: {}", ran.stderr);

    let mut found = Vec::new();
    for object in ran.objects() {
        let fields = object["fields"].as_array().unwrap();
        let words = [&object["change"], &object["path"]].into_iter().chain(fields);
        found.push(words.map(|word| word.as_str().unwrap()).collect::<Vec<_>>().join(" "));
    }
    found
}

/// A text of numbered and repeated lines, and an edited copy.
fn text_and_edit(seed: u64, distinct: usize) -> [Vec<u8>; 2] {
    let mut random = fastrand::Rng::with_seed(seed);
    let line = |number: usize| -> Vec<u8> {
        let endings: [&[u8]; 3] = [b"\n", b"\r\n", b" caf\xe9\n"];
        [number.to_string().as_bytes(), endings[number % 3]].concat()
    };

    let old: Vec<_> = (0..random.usize(..60)).map(|_| line(random.usize(..distinct))).collect();
    let mut new = old.clone();
    for _ in 0..random.usize(..6) {
        let at = random.usize(..=new.len());
        let end = new.len().min(at + random.usize(..3));
        new.splice(at..end, (0..random.usize(..3)).map(|_| line(random.usize(..distinct))));
    }
    [old, new].map(|lines| {
        let mut text = lines.concat();
        text.truncate(text.len().saturating_sub(usize::from(random.u8(..5) == 0)));
        text
    })
}

#[test]
fn two_files_are_shown_as_gnu_diff_shows_them() {
    if !have("diff") {
        return;
    }
    let here = Sandbox::new();
    here.sh("mkdir t; cd t; printf 'a\\0b' > 'a 0'; printf 'a\\0c' > b0; seq 3 > 'a 1'; : > b1");
    let mut script = "diff t/b1 t/b1\ndiff -u 't/a 1' t/b1\ndiff -u t/b0 t/b1\n".to_owned();
    for seed in 2..150 {
        let [old, new] = text_and_edit(seed, if seed % 2 == 0 { 1000 } else { 25 });
        here.write(&format!("t/a{seed}"), old);
        here.write(&format!("t/b{seed}"), new);
        script += &format!("diff -U {} t/a{seed} t/b{seed}\n", [3, 3, 0, 1][seed as usize % 4]);
    }
    here.write("script", &script);
    here.sh("touch -d @1000000000 t/b1; TZ=EST5 LC_ALL=C sh script > expected || true");

    let ours = here.run("-k", format!("mkfs ext4 disk 8M; put -r t /\n{script}"));
    let expected = Ran { status: 1, stdout: here.read("expected"), stderr: String::new() };
    assert_eq!((ours.status, ours.text()), (1, expected.text()));
    assert!(ours.stdout == expected.stdout);
}

#[test]
fn a_diff_is_as_short_as_can_be_and_patch_applies_it() {
    if !have("diff patch") {
        return;
    }
    let here = Sandbox::new();
    here.sh("mkdir t");
    let mut script = "mkfs ext2 disk 4M; put -r t /; cd t\n".to_owned();
    for seed in 0..40 {
        here.write(&format!("t/a{seed}"), &text_and_edit(seed, 3)[0]);
        here.write(&format!("t/b{seed}"), &text_and_edit(seed + 100, 4)[1]);
        script += &format!("diff a{seed} b{seed} | cat > t/p{seed}\n");
    }
    here.run("-k", script);
    here.sh("cd t; for n in $(seq 0 39); do
        patch -s --binary -o out a$n p$n; cmp out b$n
        [ $(grep -ac '^[-+]' p$n) = $(diff -u --minimal a$n b$n | grep -ac '^[-+]') ]; done");
}

#[test]
fn files_past_the_limit_are_only_said_to_differ() {
    let here = Sandbox::new();
    here.write("a", "line\n".repeat(1000));
    here.ok("", "mkfs ext4 disk 8M; put a /a; put a /b; truncate a 1T; truncate b 1T; diff a b");
    let ran = here.fails(1, "-s disk", "echo x >> b; diff a b", "up to 64 MiB");
    assert_eq!(ran.text(), "Files a and b differ\n");
}

#[test]
fn a_tree_is_compared_with_a_folder_or_an_image() {
    let here = Sandbox::new();
    here.make_tree();
    here.ok("", "mkfs ext4 model 32M; put -r tree/. /; diff --with tree --meta");
    here.ok("model", "diff --with model --meta --times; diff --with model --fields");
    here.ok("model", "diff --with tree/a a --times; cd a; diff --with tree b; diff --with model .");

    let changes = "rm -r a/b/c/1023 empty a/soft nothing; ln -s other a/soft; mkdir nothing
        echo > nothing/new; edit holes --with 'tr d D'; chmod 640 inline
        chown 7:7 inline; setxattr inline user.a b; rm a/hard";
    let mut expected = vec![
        "removed /a/b/c/1023",
        "removed /a/hard",
        "changed /a/soft target",
        "removed /empty",
        "changed /holes contents",
        "changed /nothing type",
        "added /nothing/new",
    ];
    for options in ["", "--meta"] {
        for other in ["tree", "model"] {
            let script = format!("{changes}; diff --with {other} {options}");
            assert_eq!(differences(&here, "-s model", &script), expected, "{other} {options}");
        }
        expected.insert(5, "changed /inline mode owner attributes");
        expected.push("changed /tiny links");
    }

    let missing = differences(&here, "-s model", "rm tiny; diff --with model tiny");
    assert_eq!(missing, ["removed /tiny"]);
    here.fails(1, "model", "diff --with model /none", "no such file");
    here.fails(1, "model --no-host", "diff --with tree", "--no-host");

    let ran = here.run("-s model", "echo more >> inline; diff -u --with model");
    assert!(ran.text().ends_with(" 30\n+more\n"), "{}", ran.text());
    let ran = here.run("-s model", "echo more >> inline; diff --with tree/inline inline");
    assert!(ran.text().ends_with(" 30\n+more\n"), "{}", ran.text());
}

#[test]
fn only_what_both_formats_keep_is_compared() {
    let here = Sandbox::new();
    here.sh("mkdir t; seq 2000 > t/one; : > t/two; touch -d @1000000001.5 t/*");
    here.ok("", "mkfs ext4 model 8M; put -r t/. /");
    for format in ["ext2", "fat", "minix", "xv6", "v6", "ecs150"] {
        here.ok("", &format!("mkfs {format} {format}.img 2M; put -r t/. /; diff --with model"));
        here.ok(
            "model",
            &format!("diff --with {format}.img; diff --with {format}.img --times one"),
        );
    }

    let ran = here.run("fat.img", "diff --with model --meta");
    assert!(ran.status == 0 && ran.stderr.contains("no modes or owners"), "{}", ran.stderr);
    let later = "touch -d @1000000003 one; diff --with fat.img --times one";
    assert_eq!(differences(&here, "-s model", later), ["changed /one mtime"]);

    let found = differences(&here, "-s model", "echo > lost+found/1; diff --with fat.img");
    assert_eq!(found, ["added /lost+found", "added /lost+found/1"]);
}

#[test]
fn damage_is_named_and_the_rest_is_compared() {
    let here = Sandbox::new();
    here.ok("--sample ext2", "save good; iset docs block[0] 9999999; rm readme.txt; save bad");
    for (image, other, change) in [("good", "bad", "added"), ("bad", "good", "removed")] {
        let script = format!("diff --with {other}");
        assert_eq!(differences(&here, image, &script), [format!("{change} /readme.txt")]);
    }
    here.fails(1, "good", "diff --with bad", "bad:/docs: corrupt");

    here.write("junk", "no image");
    assert!(here.run("good", "diff --with junk").stderr.contains("junk"));
}

#[test]
fn the_other_image_is_opened_at_the_same_partition() {
    if !have("sfdisk mke2fs qemu-img") {
        return;
    }
    let here = Sandbox::new();
    here.sh("truncate -s 6M disk; printf ',2M\\n,2M\\n' | sfdisk -q disk
        for at in 1048576 3145728; do mke2fs -q -F -E offset=$at disk 2048k; done");
    here.ok("-w -p 2 disk", "mkdir second; diff --with disk; diff --with disk --fields");
    here.sh("qemu-img convert -O qcow2 disk model.qcow2");

    here.ok("-p 2 disk", "diff --with model.qcow2; diff --with model.qcow2 --fields");
    assert_eq!(differences(&here, "-p 2 disk", "diff --with disk -p 1"), ["added /second"]);
}

#[test]
fn fields_show_what_changes_shows() {
    let here = Sandbox::new();
    for (sample, change) in [
        ("ext2", "mkdir new"),
        ("ext4", "mkdir new"),
        ("minix", "mkdir new"),
        ("fat", "mkdir new"),
        ("ecs150", "echo hi > new"),
    ] {
        let arguments = format!("--json --sample {sample}");
        let lines = |last: &str| {
            let mut command = here.command(&arguments);
            command.env("SOURCE_DATE_EPOCH", "1800000000");
            let ran = Sandbox::feed(command, format!("save -f model; {change}; {last}").as_bytes());
            let mut lines: Vec<String> = ran.text().lines().map(str::to_owned).collect();
            lines.sort();
            (ran.status, lines)
        };
        let (_, expected) = lines("changes");
        assert!(expected.len() > 2, "{sample}");
        assert_eq!(lines("diff --with model --fields"), (1, expected), "{sample}");
    }
    here.fails(1, "--sample v6", "diff --with model --fields", "one geometry");
}

#[test]
fn one_byte_is_found_among_many_files_that_are_the_same() {
    let here = Sandbox::new();
    here.sh("mkdir tree; cd tree; for i in $(seq 60); do seq $i > $i; done; ln -s 1 link
        for f in data hole tail; do printf a | dd of=$f bs=1 seek=9000 2>&1; truncate -s 20000 $f; done");
    here.ok("", "mkfs ext4 a.img 4M --from tree; diff --with tree");

    for (name, offset) in
        [("tree/data", 9000), ("tree/hole", 5), ("tree/tail", 19_999), ("tree/33", 0)]
    {
        here.patch(name, offset, b"b");
    }
    here.sh("cd tree; rm 2 link; cp 1 link; seq 2 > ../two; ln -s ../two 2");
    let found = here.run("--json a.img", "diff --with tree").objects();
    let paths: Vec<_> = found.iter().filter_map(|row| row["path"].as_str()).collect();
    assert_eq!(paths, ["/2", "/33", "/data", "/hole", "/link", "/tail"]);
}

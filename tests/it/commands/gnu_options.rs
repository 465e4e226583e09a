//! Options borrowed from GNU's tools, judged by those tools on a tree and its copy in an image.

use crate::support::sandbox::Sandbox;
use crate::support::tools;

/// A folder `tree`, and an `image` that `mke2fs` made of it. No age is near the edge of a minute.
fn tree_and_image() -> Option<Sandbox> {
    if !cfg!(target_os = "linux") || !tools::have("mke2fs dumpe2fs find") || !tools::is_root() {
        return None;
    }
    let here = Sandbox::new();
    here.sh(
        r#"umask 022; mkdir -p tree/etc tree/t/full/deep tree/t/void tree/t/dotted tree/t/shared
        cp /etc/passwd /etc/group tree/etc; cd tree/t
        echo text > plain; : > nothing; : > dotted/.x; seq 3000 > full/deep/long; ln plain hard
        echo a > "it's"; echo b > 'a b'; mkfifo pipe; mknod tty c 4 300; mknod disk b 259 1
        for mode in 0 111 600 664 755 4755 2750 1777; do echo x > m$mode; chmod $mode m$mode; done
        ln -s plain soft; ln -s full/deep down; ln -s ../../soft full/deep/up; ln -s m755 run
        ln -s missing dangling; ln -s missing/more lost; ln -s loop loop; ln -s plain/ slashed
        chown 1:2 plain; chown 54321:54321 nothing; chown -h 2:1 soft; chmod 2775 shared
        now=$(date +%s); find . -exec touch -h -d @$((now - 1000000)) {} +
        for age in -200 10 70 130 43210 86410 129610 172810 259210; do
            touch -d @$((now - age)) age$age
        done
        touch -d @-86400 early .; cd ../..; mke2fs -qt ext4 -b 4096 -d tree image 8M"#,
    );
    Some(here)
}

/// Both run the line in the tree's folder `t`. Ours prints what GNU's does, and fails if it does.
#[track_caller]
fn agrees(here: &Sandbox, line: &str, theirs: &str) {
    let script = format!("export LC_ALL=C TZ=EST5; cd tree/t; umask 022; {theirs}");
    let expected = tools::shell(&here.path(""), &script);
    let top = here.path("tree").canonicalize().unwrap().display().to_string();
    let text = String::from_utf8_lossy(&expected.stdout).replace(&top, "");

    let ran = here.run("-s image", format!("cd /t; {line}"));
    assert_eq!(ran.text(), text, "{line}: {}", ran.stderr);
    assert_eq!(ran.status == 0, expected.status.success(), "{line}: {}", ran.stderr);
}

#[test]
fn find_chooses_the_files_that_gnu_find_does() {
    let Some(here) = tree_and_image() else { return };
    let mut tests = Vec::new();
    for amount in "0 1 2 3 +0 +1 +2 -1 -2 -3 -0.9 +0.9 1.9".split(' ') {
        tests.extend([format!("-mtime {amount}"), format!("-mmin {amount}")]);
    }
    for mode in "0 644 4755 -111 -4000 -0 /6000 /022 /0 u=rw -u+x,o+r /g+w,o+t -g+s".split(' ') {
        tests.push(format!("-perm {mode}"));
    }
    let others = "-empty,-empty -type d,-newer age70,-newer soft,-newer early -mtime +1,\
        -user root,-user daemon,-user 54321,-group bin,-group 1 -user 2";
    tests.extend(others.split(',').map(str::to_owned));

    for test in tests {
        let line = format!("find . {test} | LC_ALL=C sort");
        agrees(&here, &line, &line);
    }
    for test in ["-user nobody-at-all", "-perm 8", "-mtime x", "-mmin nan", "-newer missing"] {
        agrees(&here, &format!("find . {test}"), &format!("find . {test}"));
    }
}

/// A random expression of `find`, nested at most so deep.
fn expression(random: &mut fastrand::Rng, depth: u32) -> String {
    let leaves = "-type f,-type d,-name 'm*',-path './f*p*',-ipath '*/DEEP',-empty,-perm -100,\
        -prune,-printf '%d %p\\n',-user 1";
    let leaves: Vec<&str> = leaves.split(',').collect();
    let (choice, leaf) = (random.u8(..6), leaves[random.usize(..leaves.len())]);
    let mut part = || expression(random, depth - 1);
    match choice {
        _ if depth == 0 => leaf.to_owned(),
        0 => format!("! {}", part()),
        1 => format!("\\( {} \\)", part()),
        2 => format!("{} -o {}", part(), part()),
        3 => format!("{} -and -not {}", part(), part()),
        4 => format!("{} {}", part(), part()),
        _ => format!("{} -or {} -print", part(), part()),
    }
}

#[test]
fn find_reads_an_expression_as_gnu_find_does() {
    let Some(here) = tree_and_image() else { return };
    let mut random = fastrand::Rng::with_seed(8);
    for round in 0..120 {
        let options = ["", "-mindepth 2", "-depth", "-mindepth 1 -maxdepth 1 -depth"][round % 4];
        let line = format!("find . {options} {} | LC_ALL=C sort", expression(&mut random, 3));
        agrees(&here, &line, &line);
    }
    for wrong in
        ["-empty -o", "-o -empty", "\\( -empty", "-empty \\)", "-empty !", "-empty \\( \\)"]
    {
        agrees(&here, &format!("find . {wrong}"), &format!("find . {wrong}"));
    }

    assert_eq!(here.ok("image", "find -print -name plain /t"), "/t/plain\n");
    here.fails(1, "image", &format!("find {} -empty", "! ".repeat(200)), "nest at most 100");
}

#[test]
fn find_prints_as_gnu_find_does() {
    let Some(here) = tree_and_image() else { return };
    for action in [
        "-print0",
        r"-printf '%p|%P|%H|%f|%h|%d|%y|%Y|%l|%m|%M|%u|%U|%g|%G|%%\n'",
        r"-type f -printf '%s %n|%8s|%-8s|%08s|%04m|%#m|%03d|%.3p|%20f\n'",
        r"-printf '%t|%T@|%T+|%TY-%Tm-%Td %TH:%TM:%TS|%TT|%Ta %Tb %Te %Tj %Ts %Tz %TZ %TF %TD\n'",
        r"-printf '%TA %TB %Th %TI %Tk %Tl %Tp %TU %Tw %TW %TX %Ty\n'",
        r"-printf '%f\t\\\101\0\a\b\f\r\v\q\n\cunseen'",
    ] {
        let line = format!("find . full/ plain {action} | tr '\\0' '\\n' | LC_ALL=C sort");
        agrees(&here, &line, &line);
    }
    assert_eq!(here.ok("image", r"find /t/plain -printf '%b %k\n'"), "8 4\n");
    here.fails(1, "image", "find -printf %q", "there is no %q");
}

#[test]
fn find_deletes_what_gnu_find_does() {
    for search in
        [". -name 'm*'", ". -empty", "full", ". -type l -print", "full -mindepth 1", ". ! -type d"]
    {
        let Some(here) = tree_and_image() else { return };
        let line = format!("find {search} -delete > ../log; find . | LC_ALL=C sort");
        agrees(&here, &line, &line);
        here.ok("-w image", &format!("cd /t; find {search} -delete"));
        here.is_clean("ext4", "image");
    }

    let Some(here) = tree_and_image() else { return };
    here.refuses("image", "find /t -name plain -delete -o -name full -delete", "not empty");
    here.refuses("image", "find /t -name full -prune -o -delete", "would protect nothing");
    here.fails(1, "image", "find /t -name none -delete", "read-only");

    // More is printed than a pipe holds, and its reader leaves at once.
    assert_eq!(here.ok("-w image", "find / -printf %9999p -delete | true\nfind /"), "/\n");
    for sample in ["fat", "v6", "xv6", "minix", "ecs150", "uvic"] {
        let left = here.ok(&format!("--sample {sample}"), "find / -delete; check > a; find /");
        assert_eq!(left, "/\n/a\n", "{sample}");
    }
}

#[test]
fn grep_shows_context_and_matches_as_gnu_grep_does() {
    let Some(here) = tree_and_image() else { return };
    let mut random = fastrand::Rng::with_seed(9);
    for (name, lines) in [("one", 40), ("two", 30_000)] {
        let mut letter = || ["a", "b", "ab", "c", " ", "cc", "C", "\n", "\n"][random.usize(..9)];
        here.write(&format!("tree/t/{name}"), (0..lines * 5).map(|_| letter()).collect::<String>());
    }
    here.sh("mke2fs -Fqt ext4 -d tree image 8M");

    let options = "-A1,-B2 -n,-C0,-C3 -A1 -h,-C1 -v -n,-m2 -A3 -n,-m1 -C2 -v,-c -C1,-l -A1,-o,-on -i,\
        -ow,-ov,-o -C1 -n,-ov -A1,-oc,-o -m2,-ox";
    for option in options.split(',') {
        for pattern in ["a|ab|abc+", "^ab.*c$", "c*", "(a|ab)(c|bcc)?"] {
            let line = format!("grep -E {option} '{pattern}' one plain two");
            agrees(&here, &line, &line);
        }
    }

    let rules = "--include='m*',--exclude='m*',--include='m*' --exclude='*5',\
        --exclude='*5' --include='m7*',--exclude-dir=deep,--exclude-dir=. --include=long,--include=deep/long";
    for rule in rules.split(',') {
        for paths in ["", ".", "full/deep/long m755 m0 full"] {
            let line = format!("grep -rc {rule} x {paths} | LC_ALL=C sort");
            let theirs = here.sh(&format!("cd tree/t; {line}"));
            assert_eq!(here.run("image", format!("cd t; {line}")).text(), theirs, "{line}");
        }
    }

    let found = here.objects("image", "grep -A1 -x 7 /t/full/deep/long");
    assert!(
        found[0].get("context").is_none() && found[1]["context"] == true && found[1]["line"] == 8
    );
}

#[test]
fn the_changing_commands_take_gnu_s_small_options() {
    for line in [
        "cp -v plain \"it's\" void; cp -rv dotted new; cp -rv dotted void; cp -rv dotted void",
        "mv -v plain 'a b' void; mv -v full other",
        "rm -v plain soft; rm -rv dotted; rm -fv missing",
        "ln -sfn void down; readlink down; ls full/deep",
        "ln -sf ../x down; readlink down; ls full/deep",
        "ln -sn void down",
        "ln -sfn a b down",
        "ln -sfn plain void; ls void",
        "chown -h 7:8 soft dangling; stat -c '%u %g' soft dangling plain",
        "chown -hR 7 down; stat -c %u down full/deep",
        "ls -n plain soft | awk '{ print $1, $2, $3, $4, $5 }'",
    ] {
        let Some(here) = tree_and_image() else { return };
        agrees(&here, line, line);
    }

    let Some(here) = tree_and_image() else { return };
    assert_eq!(here.fails(1, "-s image", "rm -v /t/plain /missing", "missing").text(), "");
    let moved = here.json("-s image", "mv -v /t/plain /");
    assert_eq!(moved.to_string(), r#"{"action":"renamed","path":"/plain","old_path":"/t/plain"}"#);
}

#[test]
fn du_adds_up_and_diff_leaves_out_as_gnu_s_do() {
    let Some(here) = tree_and_image() else { return };
    for line in ["du -c plain m0 m755", "du -sc m0 m0 plain hard | tail -1"] {
        agrees(&here, line, line);
    }
    let whole = here.json("image", "du -s /t/full")["bytes"].clone();
    assert_eq!(here.json("image", "du -c /t/full /t/full/deep")["bytes"], whole);

    here.sh(
        "cp -a tree/t/full tree/t/other; cd tree/t/other; echo > deep/long; mkdir b.o; : > b.o/c
        cd ../../..; mke2fs -Fqt ext4 -d tree image 8M",
    );
    for excluded in
        ["--exclude=long", "-x '*.o' --exclude deep", "-x 'l*' -x 'b.?'", "-x deep/long -x b.o"]
    {
        let theirs = format!("diff -r --no-dereference {excluded} full other > /dev/null");
        let is_same = tools::shell(&here.path("tree/t"), &theirs).status.success();
        let ran = here.run("image", format!("diff {excluded} /t/full /t/other"));
        assert_eq!((ran.status == 0, ran.stdout.is_empty()), (is_same, is_same), "{excluded}");
    }
}

#[test]
fn test_answers_as_sh_does() {
    let Some(here) = tree_and_image() else { return };
    let paths = "plain nothing void soft down down/ dangling loop slashed plain/x missing pipe ''";
    for question in ["-e", "-f", "-d", "-L", "-s", "! -e", "! -h"] {
        let ask = |path| format!("test {question} {path} && echo yes {path} || echo no {path}");
        let line = paths.split(' ').map(ask).collect::<Vec<_>>().join("; ");
        agrees(&here, &line, &line);
    }
}

#[test]
fn stat_fills_in_a_format_as_gnu_stat_does() {
    let Some(here) = tree_and_image() else { return };
    for line in [
        "stat -c '%n|%N|%F|%a|%A|%f|%u|%U|%g|%G|%t|%T|%r|%R|%Hr|%Lr|%B|%Y|%y|%%|%' *",
        "stat -c '%s %h|%8s|%-8s|%08s|%.6s|%#a|%04a|%#f|%#010f|%10n|%-10n|%.2n' plain m0 soft",
        "stat -c '%.Y|%.3Y|%15.3Y|%-15Y|%015Y|%.12Y|%.10y' plain early",
        "stat -L --format=%F:%s soft missing run",
        "stat -c '' plain",
    ] {
        agrees(&here, line, line);
    }

    // These differ between a file and its copy.
    let shown = here.ok("image", "stat -c '%i %b %o %X %Z %W' /t/plain");
    let file = here.json("image", "stat -c %n /t/plain");
    let [atime, ctime, crtime] = ["atime", "ctime", "crtime"].map(|key| &file[key]);
    assert_eq!(shown, format!("{} 8 4096 {atime} {ctime} {crtime}\n", file["inode"]));
    assert_eq!(here.ok("--sample xv6", "stat -c '%a %U %y' /"), "? ? ?\n");
    here.fails(1, "image", "stat -c %q /", "there is no %q");
    here.fails(1, "image", "stat -c %99999999999s /", "a width is at most");
}

#[test]
fn readlink_ls_and_mkdir_do_as_gnu_does() {
    let Some(here) = tree_and_image() else { return };
    let paths = ". plain soft down down/ down/.. down/up full//./deep/../../hard dangling lost \
        loop missing missing/ missing/.. plain/ plain/x slashed ''";
    let mut lines: Vec<String> = paths.split(' ').map(|to| format!("readlink -f {to}")).collect();
    lines.extend(["ls -F", "ls -aF dotted", "ls -F down soft", "ls -dF full"].map(str::to_owned));
    lines.push("ls -lF | grep -o '[^ ]* -> .*'".to_owned());
    lines.push("ls -lF down run pipe m755 | grep -o '[^ ]*$'".to_owned());

    for (index, mode) in "700 0 1777 2750 go-w u=rwx,go= g+s a=rwx,o+t 8".split(' ').enumerate() {
        lines.push(format!("mkdir -m {mode} new{index}; stat -c %a new{index}"));
    }
    lines.push("mkdir -p -m 700 p/q void; stat -c %a p p/q void".to_owned());
    lines.push("mkdir -m 700 shared/in; stat -c %a shared/in".to_owned());
    for line in lines {
        agrees(&here, &line, &line);
    }
    here.fails(1, "--sample fat", "mkdir -m 700 a", "has no owners or modes");
}

#[test]
fn df_counts_the_inodes_that_dumpe2fs_does() {
    let Some(here) = tree_and_image() else { return };
    let count = |name: &str| -> u64 {
        let script = format!("dumpe2fs -h image | grep '^{name}:' | tr -dc 0-9");
        here.sh(&script).parse().unwrap()
    };
    let (total, free) = (count("Inode count"), count("Free inodes"));
    let used = total - free;

    let shown = here.ok("image", "df -i").replace('─', "");
    let shown = shown.split_whitespace().collect::<Vec<_>>().join(" ");
    let percent = (100 * used).div_ceil(total);
    assert_eq!(shown, format!("Inodes IUsed IFree IUse% {total} {used} {free} {percent}%"));
}

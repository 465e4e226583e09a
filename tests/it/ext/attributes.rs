//! Writing extended attributes and ACLs, judged by e2fsck, debugfs and a real Linux.

use crate::support::sandbox::Sandbox;
use crate::support::tools::{folder_from, have, is_root};

const TOOLS: &str = "mke2fs debugfs e2fsck dumpe2fs";
const ACCESS: &str = "system.posix_acl_access";
const DEFAULT: &str = "system.posix_acl_default";
/// Lets a program open raw sockets.
const CAPABILITY: [u32; 5] = [0x0200_0001, 0x2000, 0, 0, 0];

/// Numbers as one word of a script, with every byte escaped.
fn word(numbers: &[u32]) -> String {
    let bytes = numbers.iter().flat_map(|number| number.to_le_bytes());
    format!("\"{}\"", bytes.map(|byte| format!("\\x{byte:02x}")).collect::<String>())
}

/// The value that getxattr gives for a list such as `u::6,u:1000:7,g::4,m::7,o::0`.
fn acl(text: &str) -> String {
    let mut numbers = vec![2];
    for entry in text.split(',') {
        let parts: Vec<&str> = entry.split(':').collect();
        let tag = match (parts[0], parts[1]) {
            ("u", "") => 1,
            ("u", _) => 2,
            ("g", "") => 4,
            ("g", _) => 8,
            ("m", _) => 16,
            _ => 32,
        };
        numbers.push(parts[2].parse::<u32>().unwrap() << 16 | tag);
        numbers.push(parts[1].parse().unwrap_or(u32::MAX));
    }
    word(&numbers)
}

fn with_disk(options: &str) -> Sandbox {
    let here = Sandbox::new();
    here.sh(&format!("mke2fs -qF {options} disk 16M 2>&1"));
    here
}

fn debugfs(here: &Sandbox, request: &str) -> String {
    here.sh(&format!("debugfs -R '{request}' disk 2>&1"))
}

fn free_counts(here: &Sandbox) -> String {
    here.sh("dumpe2fs -h disk 2>&1 | grep ^Free")
}

/// The attribute block of a file, or 0.
fn block_of(here: &Sandbox, path: &str) -> u64 {
    let status = debugfs(here, &format!("stat {path}"));
    status.split("File ACL:").nth(1).unwrap().split_whitespace().next().unwrap().parse().unwrap()
}

/// Runs commands under Linux with the disk as the current directory. They must succeed, and the
/// kernel must not complain.
fn linux(here: &Sandbox, commands: &str) -> Option<String> {
    let judges = folder_from("FSDIVE_JUDGES").filter(|_| have("qemu-system-x86_64"))?;
    let prelude = r#"set -e; mount -t ext4 /dev/vda /mnt; cd /mnt
        setxattr() { setfattr -h -n $2 -v 0x$(echo "$3" | sed 's/\\x//g') $1; }
        rmxattr() { setfattr -h -x $2 $1; }"#;
    here.write("job", format!("{prelude}\n{commands}"));
    Some(here.sh(&format!("KJ_TIMEOUT=400 '{}/linux.sh' disk \"$(cat job)\"", judges.display())))
}

#[test]
fn random_changes_agree_with_a_model_and_give_all_their_space_back() {
    if !have(TOOLS) {
        return;
    }
    for (options, longest) in [
        ("-t ext2 -r 0", 100),
        ("-t ext3 -O ^ext_attr -I 128", 100),
        ("-t ext4 -b 4096 -I 1024", 600),
        ("-t ext4 -O inline_data", 100),
        ("-t ext4 -O ea_inode,inline_data", 9000),
        ("-t ext4 -O ea_inode,^metadata_csum,^extent,^64bit -I 128", 30_000),
    ] {
        let here = with_disk(options);
        let empty = free_counts(&here);
        let names = ["user.a", "user.bb", "trusted.é", "security.z", "gnu.translator"];
        let mut random = fastrand::Rng::with_seed(longest as u64);
        let mut model = vec![[const { None::<String> }; 5]; 4];
        let mut script = "touch 0 1 2 3\n".to_owned();

        for _ in 0..300 {
            let (file, index) = (random.usize(..4), random.usize(..5));
            let name = names[index];
            match random.u8(..10) {
                0 => script += &format!("echo {} >> {file}\n", "x".repeat(random.usize(..9))),
                1 | 2 => {
                    let other = (file + 1) % 4;
                    script += &format!("rm {other}; cp -a {file} {other}\n");
                    model[other] = model[file].clone();
                }
                3 | 4 if model[file][index].take().is_some() => {
                    script += &format!("rmxattr {file} {name}\n");
                }
                _ => {
                    let value = "v".repeat([0, 5, 40, longest / 9, longest][random.usize(..5)]);
                    script += &format!("setxattr {file} {name} '{value}'\n");
                    model[file][index] = Some(value);
                }
            }
        }
        here.ok("-w disk", &format!("{script}check"));
        here.is_clean("ext2", "disk");

        for (file, values) in model.iter().enumerate() {
            for (name, value) in names.iter().zip(values) {
                let said = debugfs(&here, &format!("ea_get -f value {file} {name}"));
                let found = Some(here.read("value")).filter(|_| !said.contains("not found"));
                assert!(
                    found == value.clone().map(String::into_bytes),
                    "{options}: {name} of {file}"
                );
            }
        }
        here.ok("-w disk", "rm 0 1 2 3");
        here.is_clean("ext2", "disk");
        assert_eq!(free_counts(&here), empty, "{options}");
    }
}

#[test]
fn equal_blocks_are_shared_by_up_to_1024_files_and_copied_before_a_change() {
    if !have(TOOLS) {
        return;
    }
    let here = with_disk("-t ext4 -I 128");
    let names: Vec<String> = (0..1030).map(|index| format!("d/f{index:04}")).collect();
    here.ok("-w disk", &format!("mkdir d; touch {}; setxattr d/* user.k same", names.join(" ")));
    here.is_clean("ext2", "disk");
    let first = block_of(&here, "d/f0000");
    assert!(first != 0 && block_of(&here, "d/f1023") == first);
    assert!(![0, first].contains(&block_of(&here, "d/f1024")));

    here.ok("-w disk", "setxattr d/f0001 user.k other; cp -a d/f0002 copy");
    assert!(debugfs(&here, "ea_list d/f0000").contains("\"same\""));
    assert!(debugfs(&here, "ea_list d/f0001").contains("\"other\""));
    assert_eq!(block_of(&here, "copy"), first);

    // A block that was freed, or taken back, still looks right. It must not be shared.
    here.ok("-w disk", "touch a b c; setxattr a user.k 1; rm a; setxattr b user.k 1");
    here.ok("-w disk", "setxattr c user.k 2; undo; setxattr b user.k 2; rm -r d");
    here.is_clean("ext2", "disk");
}

#[test]
fn what_xattr_prints_can_be_set_again() {
    if !have(TOOLS) {
        return;
    }
    let here = with_disk("-t ext4");
    let bytes: String = (0..=255).map(|byte| format!("\\x{byte:02x}")).collect();
    let list = acl("u::6,u:1000:7,g::4,m::7,o::0");
    here.ok("-w disk", &format!("touch a b; setxattr a {ACCESS} {list}; setxattr a user.n -1"));
    here.ok("-w disk", &format!("setxattr a user.all \"{bytes}\""));

    let printed = here.ok("disk", "xattr a");
    for line in printed.lines() {
        here.ok("-w disk", &format!("setxattr b {}", line.replacen('=', " ", 1)));
    }
    assert_eq!(here.ok("disk", "xattr b"), printed);
    debugfs(&here, "ea_get -f value b user.all");
    assert_eq!(here.read("value"), Vec::from_iter(0..=255));
    assert!(debugfs(&here, "stat b").contains("Mode:  0670"));
}

#[test]
fn what_linux_would_refuse_is_refused_with_the_reason() {
    if !have(TOOLS) {
        return;
    }
    let here = with_disk("-t ext4 -b 1024 -O inline_data");
    here.ok("-w disk", "echo small > f; ln -s f link");
    let list = acl("u::6,g::4,m::7,o::0");
    for (script, cause) in [
        ("setxattr f colour red".to_owned(), "name is user., trusted."),
        ("setxattr f user. red".to_owned(), "and then more"),
        ("setxattr f system.other red".to_owned(), "name is user., trusted."),
        ("setxattr f \"user.a\\0\" red".to_owned(), "NUL"),
        (format!("setxattr f user.{} red", "n".repeat(251)), "at most 255"),
        (format!("setxattr f user.a {}", "v".repeat(65_537)), "at most 65536"),
        (format!("setxattr f user.a {}", "v".repeat(969)), "no room for \"user.a\""),
        ("setxattr f system.data x".to_owned(), "contents of a small file"),
        ("rmxattr f system.data".to_owned(), "contents of a small file"),
        ("rmxattr f encryption.c".to_owned(), "encryption context"),
        ("rmxattr f user.a".to_owned(), "has no attribute"),
        ("setxattr link user.a x".to_owned(), "only files and directories"),
        ("setxattr <8> user.a x".to_owned(), "file system itself"),
        (format!("setxattr f {ACCESS} junk"), "not an ACL"),
        (format!("setxattr link {ACCESS} {list}"), "link cannot have an ACL"),
        (format!("setxattr f {DEFAULT} {list}"), "only a directory"),
    ] {
        here.refuses("disk", &script, cause);
    }
    here.ok("-w disk", &format!("setxattr -L link user.a {}", "v".repeat(968)));
    here.is_clean("ext2", "disk");
    here.fails(1, "-s --sample v6", "setxattr / user.a x", "has no extended attributes");
}

#[test]
fn a_value_inode_that_does_not_agree_is_never_freed() {
    if !have(TOOLS) {
        return;
    }
    let here = with_disk("-t ext4 -O ea_inode");
    here.ok("-w disk", &format!("touch f; setxattr f user.big {}", "v".repeat(5000)));
    here.sh("cp disk sound");
    for damage in ["flags 0x80000", "atime 5", "size 1", "version 0"] {
        here.sh(&format!("cp sound disk; debugfs -w -R 'sif <13> {damage}' disk 2>&1"));
        here.refuses("disk", "rm f", "value in inode 13, which does not agree");
    }
}

#[test]
fn put_cp_and_get_carry_attributes_acls_and_links() {
    if !have(TOOLS) || !have("setfattr getfattr setfacl") || !is_root() {
        return;
    }
    let here = with_disk("-t ext4 -b 1024");
    here.sh("mkdir -p tree/d; cd tree; seq 999 > f; ln f d/hard; ln -s f soft; mkfifo pipe
        echo plain > d/plain; chown 7:8 f; setfacl -m u:1000:rw,g:50:r f pipe
        setfacl -m d:u:5:rwx,u:6:x d; setfattr -n user.dir -v 1 d; setfattr -n user.empty f
        setfattr -h -n trusted.link -v 2 soft
        setfattr -n security.capability -v 0x0100000200200000000000000000000000000000 f");
    let describe = |tree: &str| {
        here.sh(&format!(
            "cd {tree}; for f in $(find . | sort); do
                stat -c '%n %a %u %g %h' $f; getfattr -h -d -m- -e hex $f; done"
        ))
    };

    // The copies are made under default ACLs, of which they must keep nothing.
    let list = acl("u::7,u:9:7,g::5,m::7,o::5");
    let script = format!("put -r tree /; mkdir in; setxattr in {DEFAULT} {list}; cp -a tree in");
    assert_eq!(here.run("-w disk", script).stderr, "");
    here.is_clean("ext2", "disk");
    here.sh("mkdir out; setfacl -m d:u:3:rwx out");
    assert_eq!(here.run("disk", "get -r --preserve-all in/tree out").stderr, "");
    assert_eq!(describe("out/tree"), describe("tree"));

    here.ok("-w disk", "cp -p tree/f p; cp tree/f c; put tree/d/plain tree/f; put tree/d/plain in");
    assert!(debugfs(&here, "ea_list p").contains(ACCESS));
    assert!(!debugfs(&here, "ea_list p").contains("user."));
    assert!(!debugfs(&here, "ea_list c").contains(ACCESS));
    assert!(debugfs(&here, "ea_list in/plain").contains(ACCESS));
    let replaced = debugfs(&here, "ea_list tree/f");
    assert!(replaced.contains("user.empty") && !replaced.contains("capability"), "{replaced}");

    // What the other side cannot hold gets one notice.
    here.sh("setfattr -n user.big -v $(printf %02000d 0) tree/f tree/d/plain");
    here.ok("-w disk", "setxattr tree/d/* user.fsdive.journal forged");
    for (arguments, script) in [
        ("-w disk", "put -r tree again"),
        ("-s --sample v6", "put -r tree/d /again"),
        ("disk", "get -r --preserve-all tree forged"),
    ] {
        let ran = here.run(arguments, script);
        let notices = ran.stderr.matches("left out the attribute").count();
        assert_eq!((ran.status, notices), (0, 1), "{script}: {}", ran.stderr);
    }
    assert!(!describe("forged").contains("fsdive"));
    here.is_clean("ext2", "disk");
}

#[test]
#[ignore = "slow"]
fn one_script_gives_the_same_modes_owners_links_and_acls_under_linux() {
    if !have(TOOLS) {
        return;
    }
    let here = with_disk("-t ext4 -b 1024");
    let named = acl("u::7,u:1000:6,g::5,g:50:7,m::7,o::1");
    let plain = acl("u::7,g::7,o::2");
    let masked = acl("u::6,g::7,m::4,o::0");
    let (capability, long) = (word(&CAPABILITY), word(&[7; 60]));
    let script = format!(
        "mkdir named plain masked none; echo x > source; chmod 751 source
        setxattr named {DEFAULT} {named}; setxattr plain {DEFAULT} {plain}
        setxattr masked {DEFAULT} {masked}
        for_each touch @/touched; echo x > @/written; mkdir -p @/sub/deep; mknod @/pipe p
        for_each cp source @/copy; ln -s touched @/soft; ln @/touched @/hard; touch @/sub/f @/g
        for_each chmod 640 @/written; chmod g-r,o+x @/sub; chown 5:6 @/copy; chmod 4711 @/g
        touch a b c d; chmod 4000 a; setxattr a {ACCESS} {named}; chmod 750 a
        setxattr b {ACCESS} {named}; setxattr b {ACCESS} {plain}
        setxattr c {ACCESS} {masked}; chmod g+w c; setxattr d {ACCESS} {named}; rmxattr d {ACCESS}
        mv named/sub/f none/moved; mv none/sub named/moved; touch named/moved/new; mv c plain
        rmxattr masked {DEFAULT}; touch masked/later
        mkdir caps; cd caps; touch write cut own mode name; echo x > cut; mkdir dir
        setxattr write security.capability {capability}; echo x >> write
        setxattr cut security.capability {capability}; truncate -s 0 cut
        setxattr own security.capability {capability}; chown 0:0 own
        setxattr mode security.capability {capability}; chmod 700 mode; touch mode
        setxattr name security.capability {capability}; mv name renamed
        setxattr dir security.capability {capability}; chown 1:1 dir
        setxattr dir user.zz {long}; setxattr dir trusted.a {long}; setxattr dir user.b {long}"
    );
    let mut lines = Vec::new();
    for line in script.lines().map(str::trim) {
        match line.strip_prefix("for_each ") {
            Some(each) => {
                lines.extend(["named", "plain", "masked", "none"].map(|d| each.replace('@', d)));
            }
            None => lines.push(line.to_owned()),
        }
    }
    let script = lines.join("\n");

    here.ok("-w disk", &format!("mkdir ours theirs; cd ours\n{script}"));
    here.is_clean("ext2", "disk");
    let job = format!(
        "cd theirs\n{script}
        for side in ours theirs; do cd /mnt/$side; echo ====; all=$(find . | sort)
            stat -c '%n %A %u %g %h %b' $all; getfacl -n -P $all; getfattr -h -d -m- -e hex $all
        done"
    );
    let Some(output) = linux(&here, &job) else { return };
    let sides: Vec<&str> = output.split("====").collect();
    assert!(sides[2].contains("default:user:1000:rw-") && sides[2].contains("capability"));
    for (ours, theirs) in sides[1].lines().zip(sides[2].lines()) {
        assert_eq!(ours, theirs);
    }
    assert_eq!(sides[1], sides[2]);
}

#[test]
#[ignore = "slow"]
fn large_values_pass_to_and_from_linux() {
    if !have(TOOLS) {
        return;
    }
    // Linux shares the value between all four files, and the block between the first three.
    // Linux 6.1 miscounts if setting the value is what makes blocks equal, so they start unequal.
    let here = with_disk("-t ext4 -b 1024 -I 128 -O ea_inode");
    let empty = free_counts(&here);
    let job = "touch a b c d; for f in a b c d; do setfattr -n user.own -v $f $f; done
        setfattr -n user.big -v $(printf %05000d 1) a b c d; setfattr -x user.own a b c";
    if linux(&here, job).is_none() {
        return;
    }
    assert_eq!(block_of(&here, "a"), block_of(&here, "c"));

    let largest = "w".repeat(65_536);
    here.ok("-w disk", &format!("setxattr a gnu.é {largest}; rm b; cp -a c e; rmxattr d user.big"));
    here.is_clean("ext2", "disk");
    let job = "for f in a c e; do getfattr --only-values -n user.big $f; echo; done
        getfattr --only-values -n gnu.é a; echo; setfattr -n user.more -v 1 e; rm a";
    let output = linux(&here, job).unwrap();
    assert!(output == format!("{0:05000}\n{0:05000}\n{0:05000}\n{largest}\n", 1), "{output:.300}");

    here.is_clean("ext2", "disk");
    here.ok("-w disk", "rm c d e");
    here.is_clean("ext2", "disk");
    assert_eq!(free_counts(&here), empty);
}

#[test]
fn capabilities_are_stored_and_shown_as_libcap_does() {
    use crate::support::tools::{have, is_root, shell};
    if !have("setcap getcap getfattr e2fsck") || !is_root() {
        return;
    }
    let here = Sandbox::new();
    here.ok("", "mkfs ext4 a.img 4M; touch f; ln -s f link");

    let mut random = fastrand::Rng::with_seed(4);
    let names =
        ["cap_chown", "CAP_NET_RAW,cap_bpf", "cap_setfcap,32", "all", "", "45,63", "cap_no"];
    let changes = ["=ep", "+p", "+i", "-p", "=", "+eip", "=p+i", "-e", "=i", "=ei", "+", "=x", ""];
    let mut cases = vec!["-n 1000 cap_kill=p".to_owned(), "''".to_owned()];
    cases.extend((0..41).map(|bit| format!("{bit}+ep")));
    for _ in 0..150 {
        let count = random.usize(1..4);
        let mut clause = || names[random.usize(..7)].to_owned() + changes[random.usize(..13)];
        cases.push(format!("'{}'", (0..count).map(|_| clause()).collect::<Vec<_>>().join(" ")));
    }

    let value = "getfattr -e hex -n security.capability";
    for case in cases {
        let theirs = shell(&here.path(""), &format!(": > f; setcap {case} f; getcap -n f"));
        let ours =
            here.run("-s a.img", format!("setcap {case} f; getcap f; get --preserve-all f copy"));
        assert_eq!(ours.status == 0, theirs.status.success(), "{case}: {}", ours.stderr);
        assert_eq!(ours.text(), String::from_utf8_lossy(&theirs.stdout), "{case}");
        if ours.status == 0 {
            here.sh(&format!("[ $({value} f | grep =) = $({value} copy | grep =) ]"));
        }
    }

    assert_eq!(here.ok("-w a.img", "setcap cap_kill=p f; getcap -r /"), "/f cap_kill=p\n");
    here.is_clean("ext4", "a.img");
    here.refuses("a.img", "setcap cap_kill=p link", "symbolic link");
    assert_eq!(here.ok("-w a.img", "setcap -r f; getcap f"), "");
    here.refuses("a.img", "setcap -r f", "has no capabilities");
}

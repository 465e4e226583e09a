//! XFS and exFAT as Linux writes and lists them.

use crate::support::sandbox::Sandbox;
use crate::support::tools::{have, linux};

const FILL: &str = "mkdir small wide; echo hi > small/a; seq 60000 > numbers
    for i in $(seq 700); do : > wide/a-rather-long-name-to-fill-the-blocks-$i; done; rm wide/*3
    for i in $(seq 40); do for f in one two; do seq $i 2000 >> $f; sync $f; done; done";
const UNIX: &str = "ln numbers twin; ln -s numbers link; ln -s $(printf 'long/%.0s' $(seq 200)) far
    mknod dev c 300 70000; chown 70000:5 one; chmod 2750 two; touch -d 1960-01-01 small/a
    for i in $(seq 1 2 700); do echo $i | dd of=pieces bs=4096 seek=$i 2>&-; done
    fallocate -l 100000 room; setfattr -n user.a -v b one; setfacl -m u:7:rw two
    for i in $(seq 60); do setfattr -n user.name$i -v $(printf 'v%.0s' $(seq $((i * 80)))) numbers; done";

/// Lists the files in the same words as [`ours`].
fn list(format: &str) -> String {
    format!(
        "echo '<<<'; find . ! -type d | sort | xargs stat -c '{format}'; find . -type f | sort | xargs sha256sum; echo '>>>'"
    )
}

fn in_linux(here: &Sandbox, kind: &str, job: &str) -> String {
    let script =
        format!("set -e; modprobe {kind}; mount -t {kind} /dev/vda /mnt; cd /mnt; {job}\ncd /");
    let said = here.linux("disk", &script).unwrap().replace('\r', "");
    said.split("<<<\n").nth(1).unwrap_or_default().split(">>>").next().unwrap().to_owned()
}

fn ours(here: &Sandbox, format: &str) -> String {
    let directories = here.ok("disk", "find . -type d");
    let all = here.ok("disk", "find .");
    let mut names: Vec<&str> =
        all.lines().filter(|name| directories.lines().all(|it| it != *name)).collect();
    let regular = here.ok("disk", "find . -type f");
    let mut files: Vec<&str> = regular.lines().collect();
    names.sort_unstable();
    files.sort_unstable();
    here.ok(
        "disk",
        &format!("stat -c '{format}' {}; sha256sum {}", names.join(" "), files.join(" ")),
    )
}

fn sandbox() -> Option<Sandbox> {
    have("mkfs.xfs mkfs.exfat").then(Sandbox::new).filter(|_| linux().is_some())
}

#[test]
#[ignore = "slow"]
fn xfs_is_listed_as_linux_lists_it() {
    let Some(here) = sandbox() else { return };
    let format = "%n %i %s %a %u %g %h %Y %Z %t %T";
    for options in
        ["-m bigtime=1,rmapbt=1 -i nrext64=1 -b size=1024", "-m crc=0 -n ftype=0,size=8192"]
    {
        here.sh(&format!("rm -f disk; truncate -s 320M disk; mkfs.xfs -q {options} disk 2>&1"));
        let theirs = in_linux(&here, "xfs", &format!("{FILL}\n{UNIX}\n{}", list(format)));
        assert!(theirs.lines().count() > 1200 && ours(&here, format) == theirs, "{options}");

        assert_eq!(here.notices("disk", "check --strict"), "", "{options}");
        assert!(here.ok("disk", "inode pieces").contains("B+tree"));
        assert!(
            here.ok("disk", "explain wide/a-rather-long-name-to-fill-the-blocks-9")
                .contains("hashes")
        );
        assert_eq!(here.json("disk", "stat far")["target"], "long/".repeat(200));
        let attributes = here.ok("disk", "xattr numbers");
        assert!(
            attributes.lines().count() == 60
                && attributes.contains(&format!("name60=\"{}\"", "v".repeat(4800)))
        );
        here.ok("disk", "get --tar two two.tar");
        assert!(here.sh("tar --acls -tvvf two.tar; rm two.tar").contains(":rw-,group"));
    }

    in_linux(&here, "xfs", "touch late; sync; cut_power");
    assert!(here.notices("disk", "ls").contains("log needs replaying"));
}

#[test]
#[ignore = "slow"]
fn exfat_is_listed_as_linux_lists_it_and_gives_back_deleted_files() {
    let Some(here) = sandbox() else { return };
    here.sh("truncate -s 40M disk; mkfs.exfat -c 1K disk; seq 9000 > expected");
    let delete = "mkdir gone; seq 9000 > gone/inner; seq 9000 > lost; sync; rm -r gone lost";
    let theirs = in_linux(&here, "exfat", &format!("{FILL}\n{delete}\n{}", list("%n %s")));
    assert!(theirs.lines().count() > 1200 && ours(&here, "%n %s") == theirs);

    here.ok(
        "disk",
        "check --strict; stat NUMBERS; get --deleted lost back; get --deleted gone/inner inner",
    );
    here.sh("cmp back expected; cmp inner expected");
}

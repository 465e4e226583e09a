//! Corners in which we must do as GNU tar and bsdtar do.

use crate::support::sandbox::Sandbox;
use crate::support::tools::have;

#[test]
fn a_sparse_file_comes_back_wherever_its_path_has_a_slash() {
    let here = Sandbox::new();
    let make = |length| {
        let folder = "d".repeat(length);
        format!("mkdir /{folder}; truncate /{folder}/f 100K; echo end >> /{folder}/f\n")
    };
    let script: String = (70..105).map(make).collect();
    here.ok("", &format!("mkfs ext4 one 8M\n{script}get --tar / all.tar"));
    here.ok("", "mkfs ext4 other 8M; put --tar all.tar /; diff --with one");
}

#[test]
fn bsdtar_reads_our_names_and_we_read_its_attributes() {
    let Some(here) = have("bsdtar setfattr").then(Sandbox::new) else { return };
    let name = format!(r"{}\xff", "n".repeat(110));
    here.ok(
        "",
        &format!(
            "mkfs ext4 disk 8M; touch \"/{name}\"; ln -s \"{name}\" /link; get --tar / ours.tar"
        ),
    );
    here.sh("mkdir out; LC_ALL=C.UTF-8 bsdtar -C out -xf ours.tar; test -e out/link");

    here.sh("touch file; setfattr -n 'user.a=é b' -v value file");
    for header in ["LIBARCHIVE", "ALL"] {
        here.sh(&format!("bsdtar --format pax --options xattrheader={header} -cf theirs.tar file"));
        let listed = here.ok("-s disk", "put --tar theirs.tar /; xattr /file");
        assert!(listed.contains("user.a=é b") && listed.lines().count() == 1, "{header}: {listed}");
    }
}

#[test]
fn a_member_replaces_an_empty_directory_but_no_other() {
    let Some(here) = have("tar").then(Sandbox::new) else { return };
    here.sh("ln -s elsewhere run; tar cf link.tar run");
    assert_eq!(here.ok("", "mkdir /run; put --tar link.tar /; readlink /run"), "elsewhere\n");
    here.fails(1, "", "mkdir -p /run/lock; put --tar link.tar /", "/run");
}

#[test]
fn a_member_may_have_the_name_that_another_took_as_its_alias() {
    let Some(here) = have("tar").then(Sandbox::new) else { return };
    here.sh("mkdir tree; cd tree; echo long > averylongname.c; echo short > AVERYL~1.C
             tar cf ../both.tar averylongname.c AVERYL~1.C");
    here.ok("", "mkfs fat disk 4M; put --tar both.tar /; diff --with tree");
    here.is_clean("fat", "disk");
}

#[test]
fn a_member_inherits_no_acl() {
    let Some(here) = have("tar setfacl").then(Sandbox::new) else { return };
    here.sh("mkdir shared; touch shared/private; setfacl -d -m u:77:rw shared
             tar --acls -cf shared.tar shared");
    let twice = "mkfs ext4 disk 8M; put --tar shared.tar /; put --tar shared.tar /";
    assert_eq!(here.ok("", &format!("{twice}; xattr /shared/private")), "");
    assert!(here.ok("-s disk", "touch /shared/new; xattr /shared/new").contains("posix_acl"));
}

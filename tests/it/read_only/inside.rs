//! `mount --inside`.

use crate::support::sandbox::Sandbox;
use crate::support::tools::have;

#[test]
fn a_live_discs_root_is_opened_and_left_again() {
    let Some(here) = have("xorriso mksquashfs").then(Sandbox::new) else { return };
    here.sh("mkdir -p root disc/live");
    here.ok("", "mkfs ext4 root/fs.qcow2 9M; echo deep > file");
    here.sh(
        "mksquashfs root disc/live/root.squashfs -quiet; xorriso -outdev live.iso -map disc / 2>&1",
    );

    let enter = "cd live; mount --inside root.squashfs; mount --inside fs.qcow2";
    let script = format!("{enter}; cat file; umount; ls; umount; pwd");
    assert_eq!(here.ok("live.iso", &script), "deep\nfs.qcow2\n/live\n");
    here.fails(1, "live.iso", &format!("{enter}; touch new"), "read-only");
    here.fails(1, "live.iso", &format!("{enter} -w"), "not changed in place");
    here.fails(1, "live.iso", &format!("{enter}; get file live.iso"), "open image");

    here.ok("live.iso", &format!("{enter} -s; touch new; save copy.qcow2"));
    assert_eq!(here.ok("copy.qcow2", "ls"), "file\nlost+found\nnew\n");
}

#[test]
fn a_failure_takes_back_going_in_and_coming_out() {
    let here = Sandbox::new();
    here.ok("", "mkdisk two 5M; mkpart 1M; mkpart 2M; mkfs fat -p 1; touch a; mkfs ext2 -p 2");
    here.ok("", "mkfs ext2 disk 9M; mkdir d; put two d");

    let script = "cd d; mount --inside two | false\npwd; mount --inside two -p 1; umount | false\nls
        mount missing\nmount -p 2; ls; umount; touch still; pwd; mount --inside two; mount -w disk; ls d";
    let ran = here.run("-k -w disk", script);
    assert_eq!(ran.text(), "/d\na\nlost+found\n/d\nstill\ntwo\n", "{}", ran.stderr);
}

#[test]
fn an_inner_image_cannot_name_a_file_of_the_host() {
    let Some(here) = have("qemu-img").then(Sandbox::new) else { return };
    here.ok("", "mkfs ext2 base 1M");
    here.sh("qemu-img create -q -f qcow2 -b base -F raw top");
    here.fails(1, "", "put top /; mount --inside top", "needs another file");
}

//! Which file system opens when none is named.

use crate::support::sandbox::Sandbox;
use crate::support::tools::have;

#[test]
fn one_that_is_only_read_opens_only_if_there_is_no_other() {
    let here = Sandbox::new();
    here.ok("--sample ntfs", "save --raw ntfs");
    here.ok("", "mkdisk disk 9M; mkpart 2M; mkpart 3M; put -p 1 ntfs");
    assert_eq!(here.json("disk", "info")["file_system"], "ntfs");

    here.fails(1, "-w disk", "mkfs ext2 -p 1", "holds NTFS");
    here.ok("-w disk", "mkfs fat -p 2");
    assert_eq!(here.json("disk", "info")["file_system"], "fat12");
    assert!(here.notices("disk", "ls").contains("an NTFS file system, which -p 1 opens"));
    assert_eq!(here.ok("-p SAMPLE disk", "cat hello.txt"), "Hello, world!\n");
    assert_eq!(here.ok("disk", "check --all").matches("consistent").count(), 2);
}

#[test]
fn a_hybrid_disc_opens_at_its_boot_partition_and_says_where_the_rest_is() {
    let Some(here) = have("xorriso").then(Sandbox::new) else { return };
    here.ok("", "mkfs fat esp 1440K; touch boot");
    here.sh("mkdir tree; echo on > tree/disc; head -c 9999 /dev/urandom > blob
        xorriso -as mkisofs -o efi.iso -append_partition 2 0xef esp tree 2>&1
        xorriso -as mkisofs -o plain.iso -append_partition 2 0x83 blob tree 2>&1");

    assert_eq!(here.ok("-w efi.iso", "ls"), "boot\n");
    assert!(here.notices("efi.iso", "ls").contains("--offset 0 opens"));
    assert!(here.ok("efi.iso", "check --all").contains("checked only that"));
    for arguments in ["--offset 0 efi.iso", "-t iso9660 efi.iso", "plain.iso"] {
        assert_eq!(here.ok(arguments, "cat disc"), "on\n");
        assert!(!here.notices(arguments, "ls").contains("leftover"), "{arguments}");
    }
}

//! Setting the owner and mode of the files that we make, so that only their `Readers` read them.

use std::fs::File;
use std::io;

use crate::base::Result;
use crate::base::readers::{OWNER_BITS, Readers};
use crate::host::platform::{self, Details};

const GROUP_BITS: u16 = 0o060;
const GROUP_READS: u16 = 0o040;
const OTHER_READS: u16 = 0o004;
const ACL: &str = "system.posix_acl_access";

errors! {
    enum Fault {
        Invalid OtherOwner => "belongs to another user, and a new file would not";
    }
}

fn acl_of(file: &File) -> Option<Vec<u8>> {
    platform::attribute(file, ACL).ok()?
}

/// Who may use `source`.
pub fn readers_of(source: &File) -> io::Result<Readers> {
    let details = platform::details(&source.metadata()?);
    // With an access control list, the mode no longer says who is let in and who is kept out.
    let shared = if acl_of(source).is_some() { 0 } else { details.mode };
    Ok(Readers::ANYONE.and(Readers { mode: shared | OWNER_BITS, group: Some(details.gid) }))
}

/// Removes any ACL that a new file got from its folder, as it could admit users the
/// source keeps out.
pub fn drop_inherited_acl(file: &File, readers: Readers) {
    if readers.mode & OTHER_READS == 0 {
        let _ = platform::remove_attribute(file, ACL);
    }
}

/// Lets the source's group read the copy too, if the copy can be given to that group.
pub fn share_with_group(file: &File, readers: Readers) -> Result<()> {
    let only_for_group = readers.mode & !readers.mode_in_group(None) & GROUP_READS;
    if only_for_group != 0 && platform::set_file_owner(file, None, readers.group).is_ok() {
        let mode = platform::details(&file.metadata()?).mode;
        // Some hosts' file systems have no modes.
        let _ = platform::set_file_mode(file, mode | only_for_group);
    }
    Ok(())
}

/// Gives `file` the owner of the one that it replaces, and its mode as far as `readers` allow.
pub fn take_over(file: &File, old: &Details, readers: Readers) -> Result<()> {
    // The host may refuse either change, so check afterwards who owns the file.
    let _ = platform::set_file_owner(file, Some(old.uid), None);
    let _ = platform::set_file_owner(file, None, Some(old.gid));
    let new = platform::details(&file.metadata()?);
    ensure!(new.uid == old.uid, Fault::OtherOwner);

    let mut mode = old.mode & (readers.mode_in_group(Some(new.gid)) | 0o111);
    if new.gid != old.gid {
        mode &= !GROUP_BITS;
    }
    let _ = platform::set_file_mode(file, mode);
    Ok(())
}

/// Gives a new file the owner, group and mode of `model`, as far as the host lets us. Whoever can
/// open an image must be able to open its journal, and nobody else.
pub fn make_like(file: &File, model: &File) -> io::Result<()> {
    let wanted = platform::details(&model.metadata()?);
    let _ = platform::set_file_owner(file, Some(wanted.uid), None);
    let _ = platform::set_file_owner(file, None, Some(wanted.gid));
    let group = platform::details(&file.metadata()?).gid;

    let readers = readers_of(model)?;
    drop_inherited_acl(file, readers);
    let _ = platform::set_file_mode(file, readers.mode_in_group(Some(group)));
    if let Some(acl) = acl_of(model).filter(|_| group == wanted.gid) {
        let _ = platform::set_attribute(file, ACL, &acl);
    }
    Ok(())
}

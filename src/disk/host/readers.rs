//! Who may read the files that we make: a copy or a journal is no more readable than its image.

use std::fs::File;
use std::io;

use crate::base::Result;
use crate::base::platform::{self, Details};

pub const OWNER_BITS: u16 = 0o600;
const GROUP_BITS: u16 = 0o060;
const GROUP_READS: u16 = 0o040;
const OTHER_BITS: u16 = 0o006;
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

/// Who may use the files that something is copied from, and so who may use the copy.
#[derive(Clone, Copy)]
pub struct Readers {
    mode: u16,
    /// The group that the mode's middle bits are for.
    group: Option<u32>,
}

impl Readers {
    /// For a file that is not a copy of anything.
    pub const ANYONE: Readers = Readers { mode: 0o666, group: None };

    /// Those of these readers who may also use `source`.
    pub fn and(self, source: &File) -> io::Result<Readers> {
        let details = platform::details(&source.metadata()?);
        // With an access control list, the mode no longer says who is let in and who is kept out.
        let shared = if acl_of(source).is_some() { 0 } else { details.mode };
        let own = Readers { mode: shared | OWNER_BITS, group: Some(details.gid) };

        let group = self.group.or(own.group);
        Ok(Readers { mode: self.mode & own.mode_in_group(group), group })
    }

    /// A folder can give each new file a list of users who may read it, whom the source keeps out.
    pub(super) fn drop_inherited_acl(self, file: &File) {
        if self.mode & OTHER_READS == 0 {
            let _ = platform::remove_attribute(file, ACL);
        }
    }

    /// The widest mode for a copy that belongs to `group`. Any other group than the source's gets
    /// no more than everyone else.
    pub fn mode_in_group(self, group: Option<u32>) -> u16 {
        if self.group.is_none() || self.group == group {
            return self.mode;
        }
        self.mode & (OWNER_BITS | OTHER_BITS | (self.mode & OTHER_BITS) << 3)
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
    // Either may be refused, so what counts is how the file ends up.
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

    let readers = Readers::ANYONE.and(model)?;
    readers.drop_inherited_acl(file);
    let _ = platform::set_file_mode(file, readers.mode_in_group(Some(group)));
    if let Some(acl) = acl_of(model).filter(|_| group == wanted.gid) {
        let _ = platform::set_attribute(file, ACL, &acl);
    }
    Ok(())
}

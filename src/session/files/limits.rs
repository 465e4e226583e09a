//! Refusing what a format cannot hold. A format states its `Rules` as data, and they are checked
//! here before it is asked to change anything.

use super::Files;
use super::path::is_spellable;
use crate::base::{InodeNo, Result, text};
use crate::fs::{Attributes, FileType, Inode, NewNode};

errors! {
    enum Fault {
        Invalid Unspellable { name: Vec<u8> } => "{} cannot be a name", text::quoted(name);
        Limit LongName { format: &'static str, length: usize, most: usize }
            => "the name has {length} bytes, and {format} allows at most {most}";
        Limit LargeFile { format: &'static str, most: u64 }
            => "a file on this {format} holds at most {most} bytes ({})", text::size(*most);

        Limit NoSubdirectories { format: &'static str } => "{format} has no subdirectories";
        Limit NoSymlinks { format: &'static str } => "{format} has no symbolic links";
        Limit NoDevices { format: &'static str } => "{format} has no device files";
        Limit NoPipes { format: &'static str } => "{format} has no fifos or sockets";

        Invalid BadTarget => "a link's target cannot be empty or hold a NUL";
        Limit LongTarget { format: &'static str, most: usize }
            => "a link's target on this {format} has at most {most} bytes";

        Limit NoOwners { format: &'static str } => "{format} has no owners or modes";
        Limit NotStored { format: &'static str, what: &'static str } => "{format} stores no {what}";
        Limit LargeOwner { format: &'static str, most: u32 }
            => "a uid or gid on {format} is at most {most}";
    }
}

impl Files {
    /// Fails unless a new entry can have this name.
    pub fn check_name(&self, name: &[u8]) -> Result<()> {
        ensure!(is_spellable(name), Fault::Unspellable { name: name.to_vec() });

        let length = name.len();
        let most = self.fs.rules().names.longest;
        ensure!(length <= most, Fault::LongName { format: self.fs.name(), length, most });
        Ok(())
    }

    /// Fails unless a file can have this many bytes.
    pub fn check_size(&self, size: u64) -> Result<()> {
        let most = self.fs.rules().space.largest_file;
        ensure!(size <= most, Fault::LargeFile { format: self.fs.name(), most });
        Ok(())
    }

    /// Fails unless the format has this kind of file.
    pub(super) fn check_kind(&self, node: &NewNode) -> Result<()> {
        let format = self.fs.name();
        let kinds = self.fs.rules().kinds;

        match node.kind {
            FileType::File | FileType::Unknown => {}
            FileType::Directory => {
                ensure!(kinds.subdirectories, Fault::NoSubdirectories { format });
            }
            FileType::Char | FileType::Block => {
                ensure!(kinds.devices, Fault::NoDevices { format });
            }
            FileType::Fifo | FileType::Socket => {
                ensure!(kinds.pipes, Fault::NoPipes { format });
            }
            FileType::Symlink => {
                let Some(most) = kinds.symlinks else { bail!(Fault::NoSymlinks { format }) };
                ensure!(!node.target.is_empty() && !node.target.contains(&0), Fault::BadTarget);
                ensure!(node.target.len() <= most, Fault::LongTarget { format, most });
            }
        }
        Ok(())
    }

    /// Fails unless the format has owners and modes, and room for this uid and gid.
    pub(super) fn check_attributes(&self, file: InodeNo, attributes: &Attributes) -> Result<()> {
        let format = self.fs.name();
        let Some(most) = self.fs.rules().largest_id else { bail!(Fault::NoOwners { format }) };

        // A declared layout may have only some of the three.
        let Inode { mode, uid, gid, .. } =
            self.fs.volume().untraced(|| self.fs.fetch_inode(file))?;
        for (what, is_lost) in [
            ("mode", attributes.mode.is_some() && mode.is_none()),
            ("uid", attributes.uid > Some(0) && uid.is_none()),
            ("gid", attributes.gid > Some(0) && gid.is_none()),
        ] {
            ensure!(!is_lost, Fault::NotStored { format, what });
        }

        let largest = attributes.uid.max(attributes.gid).unwrap_or(0);
        ensure!(largest <= most, Fault::LargeOwner { format, most });
        Ok(())
    }
}

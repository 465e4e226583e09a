//! The attributes that grant something, and that Linux therefore keeps in step with their file.
//!
//! An *access* ACL always agrees with the mode. A directory's *default* ACL is handed down to what
//! is made in it. `security.capability` gives a program privileges, so it must not outlive the
//! contents or the owner that it was meant for.

use super::Xattrs;
use crate::base::{Error, InodeNo, Result, capabilities, text};
use crate::fs::ext::records::acl::{Acl, Flaw};
use crate::fs::ext::records::{attribute, inode};
use crate::fs::{
    ACCESS_ACL, Attributes, DEFAULT_ACL, ExtendedAttributes, FileSystem, FileType, Inode, NewNode,
};

errors! {
    enum Fault {
        Invalid NotAnAcl { flaw: Flaw } => "the value is not an ACL: {flaw}";
        Corrupt BadAcl { name: Vec<u8>, flaw: Flaw }
            => "its attribute {} is not an ACL: {flaw}", text::escape(name);
        Invalid OnLink => "a symbolic link cannot have an ACL";
        Invalid DefaultOnFile => "only a directory can have a default ACL";
    }
}

fn parse_stored(owner: InodeNo, name: &[u8], value: &[u8]) -> Result<Option<Acl>> {
    let damage = |flaw| Error::from(Fault::BadAcl { name: name.to_vec(), flaw }).in_inode(owner);
    Acl::parse(value).map_err(damage)
}

impl Xattrs<'_> {
    /// A file's attributes as Linux would give them to a program.
    pub(in crate::fs::ext) fn export_attributes(&self, file: &Inode) -> Result<ExtendedAttributes> {
        let mut all = Vec::new();
        for (name, value) in self.read_attributes(file)? {
            if name == ACCESS_ACL || name == DEFAULT_ACL {
                if let Some(acl) = parse_stored(file.number, &name, &value)? {
                    all.push((name, acl.portable_form()));
                }
            } else if name != attribute::ENCRYPTION_CONTEXT {
                all.push((name, value));
            }
        }

        // The attributes may be on their way to a copy of the file, which could share this block.
        if file.in_use
            && let Some((block, bytes)) = self.attribute_block(file)?
        {
            self.remember_attribute_block(block, &bytes);
        }
        Ok(all)
    }

    fn read_acl(&self, number: InodeNo, name: &[u8]) -> Result<Option<Acl>> {
        match self.find_attribute(number, name)? {
            Some(value) => parse_stored(number, name, &value),
            None => Ok(None),
        }
    }

    /// Sets the access or the default ACL, from a value in disk form or in portable form.
    pub(super) fn set_acl(&self, file: &Inode, name: &[u8], value: &[u8]) -> Result<()> {
        ensure!(file.kind != FileType::Symlink, Fault::OnLink);
        match Acl::parse(value).map_err(|flaw| Fault::NotAnAcl { flaw })? {
            None => self.remove_attribute(file.number, name).map(drop),
            Some(acl) if name == ACCESS_ACL => self.set_access_acl(file.number, &acl),
            Some(acl) => {
                ensure!(file.is_directory(), Fault::DefaultOnFile);
                self.store_attribute(file.number, name, &acl.disk_form())
            }
        }
    }

    /// Sets the mode from a list, and keeps the list too if it says more.
    fn set_access_acl(&self, number: InodeNo, acl: &Acl) -> Result<()> {
        if acl.says_more_than_a_mode() {
            self.store_attribute(number, ACCESS_ACL, &acl.disk_form())?;
        } else {
            self.remove_attribute(number, ACCESS_ACL)?;
        }
        self.fs.edit_inode(number, |record| {
            inode::MODE.set(record, inode::MODE.get(record) & !0o777 | u64::from(acl.mode()));
            inode::CHANGED.set(record, self.fs.now());
        })
    }

    /// Gives a new file its directory's default ACL, less what its creator did not ask for. The
    /// list takes the place of the umask.
    pub(in crate::fs::ext) fn inherit_acl(
        &self,
        parent: InodeNo,
        number: InodeNo,
        node: &NewNode,
    ) -> Result<()> {
        if node.kind == FileType::Symlink || !node.inherits_acl {
            return Ok(());
        }
        let Some(mut acl) = self.read_acl(parent, DEFAULT_ACL)? else { return Ok(()) };
        if node.kind == FileType::Directory {
            self.store_attribute(number, DEFAULT_ACL, &acl.disk_form())?;
        }

        let asked_for = node.attributes.mode.unwrap_or(0) | node.umask;
        acl.set_mode(acl.mode() & asked_for);
        self.set_access_acl(number, &acl)
    }

    /// Updates the access ACL after a change of mode, and drops capabilities after a change of
    /// owner.
    pub(in crate::fs::ext) fn follow_change(
        &self,
        number: InodeNo,
        new: &Attributes,
    ) -> Result<()> {
        if let Some(mode) = new.mode
            && let Some(mut acl) = self.read_acl(number, ACCESS_ACL)?
        {
            acl.set_mode(mode);
            self.set_access_acl(number, &acl)?;
        }
        if new.uid.is_some() || new.gid.is_some() {
            self.drop_capabilities(number)?;
        }
        Ok(())
    }

    pub(in crate::fs::ext) fn drop_capabilities(&self, number: InodeNo) -> Result<()> {
        let has_some = self.find_attribute(number, capabilities::ATTRIBUTE)?.is_some();
        if has_some && !self.fs.fetch_inode(number)?.is_directory() {
            self.remove_attribute(number, capabilities::ATTRIBUTE)?;
        }
        Ok(())
    }
}

//! Checking encrypted files, as far as that can be done without a key. Each has a *policy*, which
//! names its key and ciphers, and all that is in an encrypted directory must have the directory's.

use super::Auditor;
use super::flaws::Flaw;
use crate::base::Result;
use crate::fs::{Code, FileSystem, Findings, Inode};

/// The attribute that holds a version, the policy, and then a number that is the file's own.
const CONTEXT: &[u8] = b"encryption.c";
const NONCE_SIZE: usize = 16;
/// A name is padded to one block of the cipher, at the least.
const SHORTEST_NAME: usize = 16;

#[derive(PartialEq, Eq)]
enum Policy {
    Missing,
    Damaged,
    /// The policy's version is newer than any that fsdive knows.
    Unknown,
    Known(Vec<u8>),
}

impl Policy {
    fn parse(context: &[u8]) -> Policy {
        match (context.first(), context.len()) {
            (Some(1), 28) | (Some(2), 40) => {
                Policy::Known(context[..context.len() - NONCE_SIZE].to_vec())
            }
            (None | Some(0..=2), _) => Policy::Damaged,
            _ => Policy::Unknown,
        }
    }

    fn is_sound(&self) -> bool {
        !matches!(self, Policy::Missing | Policy::Damaged)
    }
}

impl Auditor<'_> {
    /// Checks the policy of a file that is flagged as encrypted, and a directory's members too.
    pub(super) fn audit_encryption(&self, file: &Inode, findings: &mut Findings) -> Result<()> {
        let policy = self.policy_of(file)?;
        match policy {
            Policy::Missing => findings.inode_error(Code::Encryption, file.number, Flaw::NoPolicy),
            Policy::Damaged => findings.inode_error(Code::Encryption, file.number, Flaw::BadPolicy),
            _ if file.is_directory() => self.audit_members(file, &policy, findings)?,
            _ => {}
        }
        Ok(())
    }

    pub(in crate::fs::ext) fn has_sound_policy(&self, file: &Inode) -> Result<bool> {
        Ok(self.policy_of(file)?.is_sound())
    }

    fn policy_of(&self, file: &Inode) -> Result<Policy> {
        let mut policy = Policy::Missing;
        self.visit_attributes(file, true, &mut |attribute, bytes| {
            if attribute.name == CONTEXT && attribute.value_inode.is_none() {
                policy = Policy::parse(&bytes[attribute.value]);
            }
        })?;
        Ok(policy)
    }

    /// Checks an encrypted directory's members. Damaged entries and inodes are left to another
    /// pass.
    fn audit_members(
        &self,
        directory: &Inode,
        policy: &Policy,
        findings: &mut Findings,
    ) -> Result<()> {
        self.fs.entries(directory, false, &mut |entry| {
            let Some(entry) = entry.ok().filter(|entry| !matches!(entry.name, b"." | b"..")) else {
                return Ok(());
            };
            let mut report = |flaw| findings.inode_error(Code::Encryption, directory.number, flaw);
            let member = entry.inode;
            if entry.name.len() < SHORTEST_NAME {
                report(Flaw::PlainName { member });
            }

            // Devices, pipes and sockets have nothing to encrypt.
            let Ok(file) = self.fs.fetch_inode(member) else { return Ok(()) };
            if !file.in_use || !file.kind.has_contents() {
                return Ok(());
            }
            if !file.encrypted {
                report(Flaw::PlainMember { member });
            } else if let theirs = self.policy_of(&file)?
                && theirs.is_sound()
                && theirs != *policy
            {
                report(Flaw::OtherPolicy { member });
            }
            Ok(())
        })
    }
}

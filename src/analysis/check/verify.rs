//! The check of a format that is only read: every checksum holds, and every file can be read. Who
//! has which block is not compared with the record of free space.

use crate::base::{ByteOffset, Error, Result};
use crate::fs::content::{self, Source};
use crate::fs::reachable::{self, Met};
use crate::fs::{Census, Code, FileType, Findings, Inode, Seen, Verify};

errors! {
    enum Fault {
        Corrupt NamedTwice => "this directory has a second name, which may make a loop";
        Truncated CutOff { at: ByteOffset } => "its data reaches byte {at}, past the end of the image";
    }
}

pub fn run(fs: &dyn Verify, census: &mut Census, findings: &mut Findings) -> Result<()> {
    let verified = fs.verify_volume(findings);
    findings.damage(Code::Unreadable, None, verified)?;

    let walked = reachable::walk(fs, &mut |met| {
        match met {
            Met::DirectoryAgain { number } => {
                findings.inode_error(Code::Loop, number, Fault::NamedTwice)
            }
            Met::Damage { directory, error } => {
                findings.damage::<()>(Code::BadEntry, Some(directory), Err(error))?;
            }
            Met::Inode { parent, number, inode } => {
                census.inodes.push(Seen { parent, reserved: false, ..Seen::unreadable(number) });
                if let Some(inode) = findings.damage(Code::BadInode, Some(number), *inode)? {
                    verify_file(fs, &inode, findings)?;
                }
            }
        }
        Ok(())
    });
    census.inodes.sort_by_key(|seen| seen.number);
    walked
}

fn verify_file(fs: &dyn Verify, inode: &Inode, findings: &mut Findings) -> Result<()> {
    let number = Some(inode.number);
    findings.damage(Code::BadInode, number, fs.verify_inode(inode))?;
    findings.damage(Code::Attributes, number, fs.portable_attributes(inode))?;

    let outcome = match inode.kind {
        FileType::Symlink => content::read_link(fs, inode).map(drop),
        FileType::File => read_contents(fs, inode),
        _ => Ok(()),
    };
    match outcome {
        Err(why @ (Error::Encrypted | Error::Unsupported(_))) => {
            findings.inode_note(Code::Unreadable, inode.number, why);
        }
        outcome => drop(findings.damage(Code::BadPointer, number, outcome)?),
    }
    Ok(())
}

/// Plain data has no checksum, so it need only be there.
fn read_contents(fs: &dyn Verify, file: &Inode) -> Result<()> {
    let volume = fs.volume();
    content::segments(fs, file, 0..file.size, &mut |segment| {
        match &segment.source {
            Source::Plain(start) => {
                let at = *start + segment.length;
                ensure!(at.0 <= volume.device().size(), Fault::CutOff { at });
            }
            Source::Packed { packing, skip } => {
                volume.packed(packing, segment.role)?.part(*skip, segment.length)?;
            }
            Source::Hole | Source::Decoded { .. } => {}
        }
        Ok(())
    })
}

//! Deleted trees as a tar archive, for `get --deleted`.

use crate::base::{About, Attempt, Result, Sink, host_path};
use crate::fs::{FileType, Remnant};
use crate::session::Files;
use crate::tools::deleted::Chosen;
use crate::tools::pack::{Fault, Notice, plain_member};
use crate::tools::tar::{self, ArchivePart, Member, Writer};
use crate::volume::Volume;

/// Sends the trees to `sink`. What cannot go in is reported and left out.
pub fn pack_deleted(
    files: &Files,
    trees: &[Vec<Chosen>],
    sink: &mut dyn Sink<ArchivePart>,
) -> Result<()> {
    let mut writer = Writer::new(sink);
    let mut taken = std::collections::BTreeSet::new();
    for tree in trees {
        // For each of the tree's files so far, its member's name if it has one.
        let mut names: Vec<Option<Vec<u8>>> = Vec::new();
        for one in tree {
            let mut member = None;
            if let Some(parent) =
                one.parent.map_or(Some(&[][..]), |parent| names[parent].as_deref())
            {
                let made = member_for(files, one, parent).and_then(|member| {
                    ensure!(taken.insert([parent, &one.name].concat()), Fault::SameMember);
                    Ok(member)
                });
                member = writer.sink.attempt(made.about(&one.find.path))?;
            }

            let kind = one.file.inode.kind;
            if let Some(member) = &member {
                if matches!(kind, FileType::File | FileType::Directory | FileType::Symlink) {
                    write(&mut writer, files.fs.volume(), member, one.file)?;
                } else {
                    writer
                        .sink
                        .note(Notice::NotArchived { path: one.find.path.clone(), kind }.into());
                }
            }
            names.push(member.map(|member| member.name));
        }
    }
    writer.finish()
}

fn member_for(files: &Files, one: &Chosen, parent: &[u8]) -> Result<Member> {
    let inode = &one.file.inode;
    ensure!(host_path::is_plain_name(&one.name), Fault::UnsafeName { inode: inode.number });
    let slash: &[u8] = if inode.is_directory() { b"/" } else { b"" };
    let mut member =
        plain_member(inode, [parent, &one.name, slash].concat(), files.environment().clock.now());

    if inode.kind == FileType::Symlink {
        member.target = one.file.link_target(files.fs.volume())?;
    } else if inode.kind == FileType::File {
        member.size = inode.size;
        for piece in &one.file.pieces {
            tar::add_stretch(
                &mut member.stretches,
                piece.offset..piece.offset + piece.length,
                inode.size,
            );
        }
    }
    Ok(member)
}

fn write(writer: &mut Writer, volume: &Volume, member: &Member, file: &Remnant) -> Result<()> {
    writer.begin(member)?;
    for stretch in &member.stretches {
        writer.write_with(stretch.end - stretch.start, |done, space| {
            // A stretch may take in small holes, which stay zeros.
            let (start, end) = (stretch.start + done, stretch.start + done + space.len() as u64);
            let first = file.pieces.partition_point(|piece| piece.offset + piece.length <= start);
            for piece in file.pieces[first..].iter().take_while(|piece| piece.offset < end) {
                let (from, to) = (piece.offset.max(start), end.min(piece.offset + piece.length));
                let part = &mut space[(from - start) as usize..(to - start) as usize];
                volume.read_before_command(
                    piece.stored + (from - piece.offset),
                    part,
                    file.inode.role(),
                )?;
            }
            Ok(())
        })?;
    }
    Ok(())
}

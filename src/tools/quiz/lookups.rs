//! The questions that are answered by looking something up.

use rangemap::RangeSet;

use super::{Answer, Examiner, Kind, Question};
use crate::base::notes::Section;
use crate::base::text::counted;
use crate::base::{MIB, Notes, Result};
use crate::fs::{FileType, content};
use crate::session::Follow;
use crate::tools::damage::Subject;
use crate::tools::explain::explain;

/// The largest file for a question about reads: nobody would count the blocks of a larger one.
const LARGEST_READ: u64 = MIB;

fn working_of(sections: &[Section]) -> Vec<String> {
    let mut working = Vec::new();
    for section in sections {
        working.push(section.title.clone());
        for line in &section.lines {
            let result =
                line.result.as_ref().map_or(String::new(), |result| format!(" = {result}"));
            working.push(format!("  {}{result}{}", line.text, line.remark));
        }
    }
    working
}

impl Examiner<'_> {
    /// Asks which block holds a byte of a file. Each stored stretch is equally likely, so that the
    /// few bytes beyond a hole or an indirect block are asked about too.
    pub(super) fn about_a_byte(&mut self, subject: &Subject) -> Result<Option<Question>> {
        let fs = &*self.files.fs;
        let (mut chosen, mut seen) = (None, 0);
        content::segments(fs, &subject.inode, 0..subject.inode.size, &mut |segment| {
            seen += u64::from(!segment.is_hole());
            if !segment.is_hole() && self.dice.below(seen) == 0 {
                chosen = Some(segment);
            }
            Ok(())
        })?;
        let Some(segment) = chosen else { return Ok(None) };
        // A file of one block is too easy to be asked about often.
        let is_easy = subject.inode.size <= fs.volume().block_size();
        if fs.inline_data(&subject.inode)?.is_some() || is_easy && self.dice.below(3) > 0 {
            return Ok(None);
        }

        let offset = segment.offset + self.dice.below(segment.length);
        let found = explain(self.files, &subject.path, offset, Follow::Yes)?;
        let Some(block) = found.block.filter(|_| segment.plain_start().is_some()) else {
            return Ok(None);
        };
        // Leave out the last step, from the block to the host's file: the answer is the block.
        let working = working_of(&found.sections[..found.sections.len() - 1]);
        let text = format!("Which block holds byte {offset} of {}?", subject.path);
        let question = Question::new(Kind::Block, text, Answer::Number(block.0), working);
        Ok(Some(Question {
            path: Some(subject.path.text.clone()),
            offset: Some(offset),
            ..question
        }))
    }

    pub(super) fn about_an_inode(&mut self, subject: &Subject) -> Result<Question> {
        let name = self.files.fs.words().name(subject.inode.number);
        let mut notes = Notes::recording();
        notes.section(|| format!("Find {name}"));
        let place = self.files.fs.as_inspect()?.inode_place(subject.inode.number, &mut notes)?;

        let text = format!("{} is {name}. In which block is that stored?", subject.path);
        let working = working_of(&notes.into_sections());
        let question = Question::new(Kind::Inode, text, Answer::Number(place.block.0), working);
        Ok(Question { path: Some(subject.path.text.clone()), ..question })
    }

    pub(super) fn about_reading(&mut self, subject: &Subject) -> Result<Option<Question>> {
        // Some formats record no size for a directory, so reading it by its size reads nothing.
        let is_sizeless = subject.inode.kind == FileType::Directory && subject.inode.size == 0;
        if subject.inode.size > LARGEST_READ || is_sizeless {
            return Ok(None);
        }
        let fs = &*self.files.fs;
        fs.forget();
        fs.volume().start_trace();
        let file = self.files.resolve(&subject.path, Follow::Yes);
        let read = file.and_then(|file| content::read(fs, &file, 0..file.size));
        let accesses = fs.volume().end_trace();
        read?;

        let mut touched = RangeSet::new();
        let mut total = 0;
        let mut working = Vec::new();
        for access in accesses {
            let new: u64 = touched.gaps(&access.run.range()).map(|gap| gap.end - gap.start).sum();
            let again = if new == 0 { ", in a block that was read before" } else { "" };
            working.push(format!(
                "{}: {}{again}",
                access.run.label(),
                access.role.in_words(fs.words())
            ));
            touched.insert(access.run.range());
            total += new;
        }
        working.push(format!("That makes {}.", counted(total, "different block")));

        let text = format!(
            "The file system is mounted, but nothing is cached. How many different blocks does it \
             take to find {} and read all of it?",
            subject.path
        );
        let question = Question::new(Kind::Reads, text, Answer::Number(total), working);
        Ok(Some(Question { path: Some(subject.path.text.clone()), ..question }))
    }
}

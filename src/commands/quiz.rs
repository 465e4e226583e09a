//! `quiz`.

use super::command::{Flag, Operand, Paging};
use super::{Args, Command, Context, Request};
use crate::base::{Observer, Result};
use crate::tools::quiz::{Examiner, Kind};
use crate::view::quiz::{Posed, Sheet};
use crate::volume::Mode;

pub const COMMANDS: &[Command] = &[QUIZ];

const COUNT: Flag = Flag::long("count", "this many questions; 5 unless given").number();
const SEED: Flag =
    Flag::long("seed", "the same N gives the same sheet; keep it from students").number();
const ANSWERS: Flag = Flag::long("answers", "print the sheet with its answers and working");

const QUIZ: Command = Command::new("quiz", "ask questions about the open image", &quiz)
    .takes("[KIND]", 0, 1, &[Operand::Choice(&Kind::NAMES)])
    .flags(&[COUNT, SEED, ANSWERS])
    .untraceable()
    .paging(Paging::Never)
    .details(
        "KIND is block (which holds this byte), inode (where is it), reads (how many blocks does \
         reading this path take), command (which made these changes) or fault (what is wrong). At \
         a terminal it asks, marks and explains, and you may run commands before you answer. In a \
         pipe it prints a sheet. In scratch mode, `quiz fault` sets one question and plants its \
         fault, for `save` to hand out and `undo` to take back. Nothing else changes the image.",
    )
    .example("quiz --seed 7 --answers\nquiz fault --seed 7 --answers; save homework.vdi");

fn quiz(cx: &mut Context, args: &Args) -> Result<Option<Sheet>> {
    let kind = args.operand(0).map(|word| Kind::named(&word.bytes)).transpose()?;
    let [low, high, ..] = cx.session.environment.clock.new_uuid();
    let seed = args.number_of(SEED)?.unwrap_or(u16::from_le_bytes([low, high]).into());
    cx.quiz_seed = seed;

    let files = cx.session.files()?;
    let image = cx.session.image()?;
    let plants = kind == Some(Kind::Fault) && image.mode == Mode::Scratch;
    let count = args.number_of(COUNT)?.unwrap_or(if plants { 1 } else { 5 });
    let mut examiner = Examiner::new(image, &files, seed, plants)?;
    let set = examiner.set(kind, count)?;
    if examiner.has_repeated {
        cx.printer
            .note("this image has too few files for so many different questions".to_owned().into());
    }
    let image = image.name.clone();
    if plants {
        cx.session.reload();
    }

    let mut questions = Vec::new();
    for question in set {
        questions.push(Posed::new(question, &mut cx.printer, &cx.session.environment)?);
    }
    let sheet = Sheet {
        image,
        seed,
        is_seed_chosen: args.has(SEED),
        questions,
        with_answers: args.has(ANSWERS),
    };

    if cx.can_converse() && !sheet.with_answers {
        cx.request = Some(Request::Quiz(sheet));
        return Ok(None);
    }
    Ok(Some(sheet))
}

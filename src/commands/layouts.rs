//! `layout`: the descriptions that are built in, and the start of a new one.

use super::command::{Command, Flag, Needs, Operand};
use super::{Args, Context, opening};
use crate::base::{About, Result, text};
use crate::fs::declared::{built_in, header};
use crate::fs::{Grid, registry};
use crate::view::Either;
use crate::view::explain::Script;

const FROM: Flag = Flag::long("from", "start a new one from this C header's structs")
    .value("HEADER", Operand::Host);

/// Its choices come from the registry of formats, so it cannot be a constant.
pub fn command() -> Command {
    let names = registry::layouts().map(|(name, _)| name).collect::<Vec<_>>().leak();
    Command::new("layout", "list the courses' layouts, print one, or start your own", &layout)
        .takes("[NAME]", 0, 1, vec![Operand::Choice(names)].leak())
        .flags(&[FROM])
        .needs(Needs::Nothing)
        .untraceable()
        .details(
            "A layout is a page of TOML that describes a file system. Open an image with one by \
             `mount --layout FILE IMAGE`, or make one by `mkfs --layout FILE IMAGE`. To change one \
             that is built in, save it with `fsdive -c 'layout NAME' > FILE`. --from works out \
             offsets and padding as on x86-64. docs/layouts.md has every key.",
        )
        .example("layout\nlayout easyfs")
}

fn layout(cx: &mut Context, args: &Args) -> Result<Either<Grid, Script>> {
    if let Some(word) = args.value(FROM) {
        ensure!(args.operands.is_empty(), Invalid, "give either a NAME or --from");
        let path = cx.host_path(word)?;
        let bytes = opening::read_start(&cx.session.environment, &path, header::LONGEST_HEADER)?;
        let draft = header::draft(&bytes, &path.file_stem().unwrap_or_default().to_string_lossy())
            .about(&path)?;
        cx.session.notices.extend(draft.unfollowed);
        return Ok(Either::Right(Script(draft.text.into())));
    }

    let Some(wanted) = args.operand(0) else { return list().map(Either::Left) };
    match registry::layouts().find(|(name, _)| name.as_bytes().eq_ignore_ascii_case(&wanted.bytes))
    {
        Some((_, text)) => Ok(Either::Right(Script(text.into()))),
        None => bail!(
            Invalid,
            "{} is not a built-in layout; `layout` lists them",
            text::quoted(&wanted.bytes)
        ),
    }
}

fn list() -> Result<Grid> {
    let mut rows = Vec::new();
    for (name, text) in registry::layouts() {
        rows.push(vec![name.into(), built_in::title_of(text)?.into()]);
    }
    Ok(Grid { columns: &["Name", "Title"], rows })
}

//! `find`. `criteria` has its tests, and `grammar` joins them into an expression.

mod criteria;
mod grammar;

use super::args::Argument;
use super::command::{Flag, MANY, Operand, Syntax};
use super::{Args, Command, Context, Word};
use crate::base::Result;
use crate::session::Files;
use crate::tools::query::{Expression, Printing, Search, Test};
use crate::view::Report;
use crate::view::files::{StyledSearch, Template};
use criteria::*;
use grammar::Token;

const MAX_DEPTH: Flag = Flag::long("maxdepth", "go at most N levels down").number();
const MIN_DEPTH: Flag = Flag::long("mindepth", "pass over the first N levels").number();
const DEPTH: Flag = Flag::long("depth", "take a directory after what is in it");
const PRUNE: Flag = Flag::long("prune", "do not go into this directory");
const PRINT: Flag = Flag::long("print", "print its path; the default action");
const PRINT_NUL: Flag = Flag::long("print0", "print its path's exact bytes, and a NUL");
const PRINTF: Flag = Flag::long("printf", "print this for it").value("FORMAT", Operand::Other);
const DELETE: Flag = Flag::long("delete", "remove it; implies -depth");
const NOT: Flag = Flag::long("not", "the same as !");
const AND: Flag = Flag::long("a", "both; may be left out, or written -and");
const OR: Flag = Flag::long("o", "either; also -or");

pub const FIND: Command = Command::new("find", "print the paths that pass some tests", &find)
    .takes("[PATH…]", 0, MANY, &[Operand::Path])
    .flags(&[
        NAME,
        ANY_CASE,
        PATH,
        PATH_IN_ANY_CASE,
        TYPE,
        INUM,
        SIZE,
        EMPTY,
        DAYS,
        MINUTES,
        NEWER,
        USER,
        GROUP,
        PERMISSIONS,
        NOT,
        AND,
        Flag { long: "and", ..AND },
        OR,
        Flag { long: "or", ..OR },
        MAX_DEPTH,
        MIN_DEPTH,
        DEPTH,
        PRUNE,
        PRINT,
        PRINT_NUL,
        PRINTF,
        DELETE,
    ])
    .syntax(Syntax::Find)
    .details(
        "`!`, `-o` and parentheses join the tests, as in GNU's find. USER and GROUP are as for \
         `chown`. FORMAT takes \\n and the like, and %p path, %P below PATH, %H PATH, %f name, %h \
         folder, %d depth, %y %Y type, %l target, %s size, %k %b space, %i inode, %n links, %m %M \
         mode, %u %U user, %g %G group, and %a %c %t times, or %A %C %T with @, + or a letter of \
         strftime. Goes on past damage, reports each case, and fails at the end. If one -delete \
         fails, nothing is removed.",
    )
    .example(
        "find / -type f -size +10K\nfind / ( -name '*.txt' -o -empty ) ! -path '/big/*' -printf '%s %p\\n'\n\
         find /docs -mindepth 1 -delete",
    );

fn find(cx: &mut Context, args: &Args) -> Result<Option<StyledSearch>> {
    let deletes = args.has(DELETE);
    let files = if deletes { cx.session.changeable_files()? } else { cx.session.files()? };
    ensure!(
        !deletes || !args.has(PRUNE) || args.has(DEPTH),
        Invalid,
        "-prune would protect nothing, since -delete takes a directory after what is in it"
    );

    ensure!(
        !(args.has(PRINTF) && args.wants_json),
        Invalid,
        "give -printf or --json, and not both"
    );

    let (mut tokens, mut tops, mut templates) = (Vec::new(), Vec::new(), Vec::new());
    for argument in args.in_order() {
        match argument {
            Argument::Option(name, value) => {
                tokens.push(token_for(&files, name, value, &mut templates)?);
            }
            // With no test at all, even `!` is a path.
            Argument::Operand(word) => match Token::spelt(&word.bytes) {
                Some(operator) if args.has_options() => tokens.push(operator?),
                _ => tops.push(word),
            },
        }
    }

    let search = Search {
        tops: files.paths_or_here(&tops)?,
        files,
        expression: grammar::expression(tokens)?,
        min_depth: args.number_of(MIN_DEPTH)?.unwrap_or(0),
        max_depth: args.number_of(MAX_DEPTH)?,
        is_depth_first: deletes || args.has(DEPTH),
    };
    let report = StyledSearch { search, templates };
    if !deletes {
        return Ok(Some(report));
    }
    cx.print_afterwards(|cx| report.render(&mut cx.printer))?;
    Ok(None)
}

/// What an option is in the expression. The format of a `-printf` is added to `templates`.
fn token_for(
    files: &Files,
    name: &str,
    value: Option<&Word>,
    templates: &mut Vec<Template>,
) -> Result<Token> {
    let primary = match (name, value) {
        ("not", _) => return Ok(Token::Not),
        ("a" | "and", _) => return Ok(Token::And),
        ("o" | "or", _) => return Ok(Token::Or),
        // These are about the whole search, and hold wherever they stand.
        ("maxdepth" | "mindepth" | "depth", _) => Expression::All(Vec::new()),
        ("prune", _) => Expression::Prune,
        ("delete", _) => Expression::Delete,
        ("print", _) => Expression::Print(Printing::Line),
        ("print0", _) => Expression::Print(Printing::Bytes),
        ("printf", Some(format)) => {
            templates.push(Template::of_find(&format.bytes, files)?);
            Expression::Print(Printing::Template(templates.len() - 1))
        }
        (_, Some(value)) => Expression::Test(test_named(files, name, value)?),
        (_, None) => Expression::Test(Test::Empty),
    };
    Ok(Token::Primary(primary))
}

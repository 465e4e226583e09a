//! Reading a header's declarations. Structs, typedefs, enums and constants are kept, and all else,
//! such as functions, is passed over.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::super::fields::Number;
use super::super::tokens::{Token, describe};
use super::Fault;
use super::preprocess::{Source, Word, constant};
use super::types::{Attributes, Declared, Struct, Type};
use crate::base::Result;

const DEEPEST: usize = 32;
/// The most fields in all the structs together.
const MOST_LINES: usize = 200_000;
const QUALIFIERS: &str =
    "const volatile constexpr extern mutable register inline __extension__ restrict";
const BASIC_WORDS: &str = "signed unsigned char short int long float double void";

/// What could not be followed, in words.
type Followed<T> = std::result::Result<T, String>;

pub struct Named {
    pub name: String,
    pub laid: Rc<Struct>,
}

struct Parser<'a> {
    source: &'a Source,
    words: &'a [Word],
    at: usize,
    depth: usize,
    /// By name. A struct is there as "struct x", and also as "x", as in C++.
    types: FxHashMap<String, Type>,
    /// Typedefs of structs that were not yet defined.
    forward: FxHashMap<String, String>,
    constants: FxHashMap<String, Number>,
    constants_in_order: Vec<Constant>,
    found: Vec<Named>,
    /// The one of those that a typedef would give its name to.
    nameless: Option<usize>,
    lines: usize,
    unfollowed: Vec<(usize, String)>,
}

/// A name that stands for an integer.
pub type Constant = (String, Number);

/// The structs of a header, and its integer constants.
pub fn read(source: &mut Source) -> Result<(Vec<Named>, Vec<Constant>)> {
    let mut parser = Parser {
        source,
        words: &source.words,
        at: 0,
        depth: 0,
        types: [("struct timespec", "nsec"), ("struct timeval", "usec")]
            .map(|(name, fraction)| (name.to_owned(), Type::time(fraction)))
            .into_iter()
            .collect(),
        forward: FxHashMap::default(),
        constants: FxHashMap::default(),
        constants_in_order: Vec::new(),
        found: Vec::new(),
        nameless: None,
        lines: 0,
        unfollowed: Vec::new(),
    };
    while parser.at < parser.words.len() {
        parser.top_level();
        ensure!(parser.lines < MOST_LINES, Fault::TooMuch);
    }

    let mut constants = Vec::new();
    for (name, tokens) in &source.macros {
        constants.extend(parser.value_of(tokens).ok().map(|value| (name.clone(), value)));
    }
    let Parser { mut found, constants_in_order, unfollowed, .. } = parser;
    constants.extend(constants_in_order);
    source.unfollowed.extend(unfollowed);
    found.retain(|named| !named.name.is_empty() && !named.laid.lines.is_empty());
    Ok((found, constants))
}

fn is_among(list: &str, token: Option<&Token>) -> bool {
    token.is_some_and(|token| list.split(' ').any(|word| token.is(word)))
}

impl<'a> Parser<'a> {
    fn peek(&self) -> Option<&'a Token> {
        self.words.get(self.at).map(|word| &word.token)
    }

    fn line(&self) -> usize {
        self.words.get(self.at).or(self.words.last()).map_or(1, |word| word.line)
    }

    fn skip(&mut self, list: &str) -> bool {
        let is_there = is_among(list, self.peek());
        self.at += usize::from(is_there);
        is_there
    }

    fn name(&mut self) -> Option<String> {
        let Some(Token::Name(name)) = self.peek() else { return None };
        self.at += 1;
        Some(name.clone())
    }

    /// Takes the tokens before the first of `ends` that is outside all brackets.
    fn until(&mut self, ends: &str) -> Vec<Token> {
        let (mut taken, mut depth) = (Vec::new(), 0);
        while let Some(token) = self.peek() {
            let closes = is_among(") ] }", Some(token));
            if depth == 0 && (closes || is_among(ends, Some(token))) {
                break;
            }
            depth += i64::from(is_among("( [ {", Some(token))) - i64::from(closes);
            taken.push(token.clone());
            self.at += 1;
        }
        taken
    }

    /// Takes what is between this bracket and its partner.
    fn in_brackets(&mut self) -> Vec<Token> {
        self.at += 1;
        let inside = self.until("");
        self.at += 1;
        inside
    }

    /// Passes over the rest of a declaration, or over a function with its body.
    fn pass_over(&mut self) {
        self.until("; {");
        if is_among("{", self.peek()) {
            self.in_brackets();
        }
        self.skip(";");
    }

    fn top_level(&mut self) {
        let start = self.at;
        // `extern "C" {` and `namespace x {` only wrap more declarations.
        let is_wrapper = is_among("extern namespace", self.peek())
            && is_among("{", self.words.get(start + 2).map(|word| &word.token));
        if is_wrapper || is_among("} ) ] ;", self.peek()) {
            self.at += if is_wrapper { 3 } else { 1 };
            return;
        }

        self.nameless = None;
        let is_typedef = self.skip("typedef");
        self.skip("static");
        let mut attributes = Attributes::default();
        let Ok(base) = self.specifier(&mut attributes) else { return self.pass_over_from(start) };
        while let Ok(declared) = self.declarator(&base, attributes) {
            if is_typedef {
                self.define_type(declared.name, declared.kind);
            } else if self.skip("=")
                && let tokens = self.until(", ;")
                && let Ok(value) = self.value_of(&tokens)
            {
                self.define_constant(declared.name, value);
            }
            if !self.skip(",") {
                break;
            }
        }
        if let (true, Err(tag), Some(Word { token: Token::Name(name), .. })) =
            (is_typedef, &base, self.words.get(self.at.wrapping_sub(1)))
        {
            self.forward.insert(name.clone(), tag.clone());
        }
        self.pass_over_from(start);
    }

    /// Passes over the rest of the declaration that began at `start`, and at least its first word.
    fn pass_over_from(&mut self, start: usize) {
        self.pass_over();
        self.at = self.at.max(start + 1);
    }

    fn define_type(&mut self, name: String, kind: Type) {
        if let Some(index) = self.nameless.take() {
            self.found[index].name.clone_from(&name);
        }
        self.types.insert(name, kind);
    }

    fn define_constant(&mut self, name: String, value: Number) {
        self.constants.insert(name.clone(), value);
        self.constants_in_order.push((name, value));
    }

    /// The value of a constant expression, with `sizeof`, casts and named constants.
    fn value_of(&mut self, tokens: &[Token]) -> Followed<Number> {
        let (mut plain, mut rest) = (Vec::new(), &tokens[..tokens.len().min(1000)]);
        while let Some((first, after)) = rest.split_first() {
            let is_size = first.is("sizeof");
            let brackets = if is_size { after } else { rest };
            let end = brackets
                .iter()
                .position(|token| token.is(")"))
                .filter(|_| is_among("(", brackets.first()));
            if let Some(end) = end
                && let Some(kind) = self.type_named(&brackets[1..end])
            {
                plain.extend(is_size.then(|| Token::Number(kind.bytes())));
                rest = &brackets[end + 1..];
                continue;
            }

            match first {
                Token::Name(name) => {
                    let what = if is_size {
                        "what `sizeof` is given".to_owned()
                    } else {
                        format!("`{name}`, which is no constant of this file")
                    };
                    let value = *self.constants.get(name).ok_or(what)?;
                    plain.extend((value < 0).then_some(Token::Symbol("-")));
                    plain.push(Token::Number(value.unsigned_abs() as u64));
                }
                other => plain.push(other.clone()),
            }
            rest = after;
        }
        constant(&plain).ok_or_else(|| "an expression that is not a constant".to_owned())
    }

    /// The type that these few words name, as in a cast.
    fn type_named(&self, words: &[Token]) -> Option<Type> {
        if words.last()?.is("*") {
            return Some(POINTER);
        }
        if words.iter().all(|word| is_among(BASIC_WORDS, Some(word))) {
            return basic_type(words);
        }
        self.find_type(&words.iter().take(3).map(Token::spelling).collect::<Vec<_>>().join(" "))
            .ok()
    }

    /// A type by its name, or else that name.
    fn find_type(&self, name: &str) -> Followed<Type> {
        let own = self.types.get(name).or_else(|| self.types.get(self.forward.get(name)?));
        own.cloned().or_else(|| Type::known(name)).ok_or_else(|| name.to_owned())
    }

    fn attributes(&mut self, attributes: &mut Attributes) -> Followed<()> {
        loop {
            if self.skip("__packed PACKED __PACKED__") {
                attributes.is_packed = true;
            } else if is_among("__attribute__ __attribute alignas _Alignas __aligned", self.peek())
            {
                let is_alignment = !self.skip("__attribute__ __attribute") && self.name().is_some();
                let inside = self.in_brackets();
                attributes.is_packed |=
                    inside.iter().any(|word| is_among("packed __packed__", Some(word)));

                let keyword =
                    inside.iter().position(|word| is_among("aligned __aligned__", Some(word)));
                if is_alignment || keyword.is_some() {
                    let argument = keyword.map_or(&inside[..], |at| {
                        inside[at + 1..]
                            .split_inclusive(|word| word.is(")"))
                            .next()
                            .unwrap_or_default()
                    });
                    let bytes = u64::try_from(self.value_of(argument)?)
                        .ok()
                        .filter(|bytes| (1..=65_536).contains(bytes));
                    attributes.aligned = Some(bytes.ok_or("its alignment")?);
                }
            } else if !self.skip(QUALIFIERS) {
                return Ok(());
            }
        }
    }

    /// The type that a declaration starts with. The inner error is the name of one that is unknown,
    /// which will do if only pointers to it follow.
    fn specifier(&mut self, attributes: &mut Attributes) -> Followed<Followed<Type>> {
        self.attributes(attributes)?;
        let mut basic = Vec::new();
        while is_among(BASIC_WORDS, self.peek()) && basic.len() < 8 {
            basic.extend(self.peek().cloned());
            self.at += 1;
            self.attributes(attributes)?;
        }
        if !basic.is_empty() {
            return Ok(basic_type(&basic).ok_or("void".to_owned()));
        }

        match self.name().ok_or_else(|| describe(self.peek()))?.as_str() {
            "enum" => self.enumeration(),
            keyword @ ("struct" | "class" | "union") => {
                self.structure(keyword, std::mem::take(attributes))
            }
            name => Ok(self.find_type(name)),
        }
    }

    fn enumeration(&mut self) -> Followed<Followed<Type>> {
        let mut attributes = Attributes::default();
        self.skip("class");
        self.attributes(&mut attributes)?;
        let tag = self.name();
        let base = if self.skip(":") { self.until("{ ;") } else { Vec::new() };
        let mut kind =
            self.type_named(&base).unwrap_or(Type::Integer { bytes: 4, is_signed: true });
        if !self.skip("{") {
            return Ok(Ok(tag.and_then(|tag| self.find_type(&tag).ok()).unwrap_or(kind)));
        }

        let (mut next, mut largest) = (Some(0), 0);
        while let Some(name) = self.name() {
            let given = if self.skip("=") { Some(self.until(",")) } else { None };
            let value = given.map_or(next, |tokens| self.value_of(&tokens).ok());
            value.into_iter().for_each(|value| self.define_constant(name.clone(), value));
            (next, largest) = (value.map(|value| value + 1), largest.max(value.unwrap_or(0)));
            self.skip(",");
        }
        self.until("");
        self.at += 1;

        self.attributes(&mut attributes)?;
        if attributes.is_packed && largest < 1 << 16 {
            kind = Type::Integer { bytes: if largest < 256 { 1 } else { 2 }, is_signed: false };
        }
        self.types.extend(tag.map(|tag| (tag, kind.clone())));
        Ok(Ok(kind))
    }

    fn structure(&mut self, keyword: &str, mut attributes: Attributes) -> Followed<Followed<Type>> {
        self.attributes(&mut attributes)?;
        let tag = self.name().unwrap_or_default();
        let (full_name, first_line) =
            (format!("{keyword} {tag}").trim_end().to_owned(), self.line());
        let base_classes = if is_among(":", self.peek()) && keyword != "union" {
            self.until("{ ;")
        } else {
            Vec::new()
        };
        if !self.skip("{") {
            return Ok(self.find_type(&full_name));
        }

        let packing = self.words[self.at - 1].packing;
        self.nameless = None;
        let members =
            if base_classes.is_empty() { self.members() } else { Err("its base class".to_owned()) };
        let line = self.line();
        self.until("");
        self.at += 1;
        self.attributes(&mut attributes)?;

        // A union often pads a struct out to a block, and gives it its name.
        let inner = self.nameless.take().filter(|_| keyword == "union");
        if let Some(index) = inner {
            self.found[index].name.clone_from(&tag);
            self.nameless = inner.filter(|_| tag.is_empty());
        }

        let laid = members.and_then(|members| {
            Struct::of(&members, attributes, packing, keyword == "union").ok_or_else(|| {
                "its size, which is over 64 KiB, or one of its bit-fields".to_owned()
            })
        });
        let kind = match laid {
            Ok(Struct { bytes, alignment, .. }) if keyword == "union" => {
                self.unfollowed.push((first_line, format!("which member of this union is meant, so its {bytes} bytes are left as bytes")));
                Type::Opaque { bytes, alignment, what: "a union" }
            }
            Ok(laid) => {
                let laid = Rc::new(laid);
                self.lines += laid.lines.len();
                self.nameless = tag.is_empty().then_some(self.found.len());
                self.found.push(Named { name: tag.clone(), laid: laid.clone() });
                Type::Struct(laid)
            }
            Err(what) => {
                self.unfollowed.push((line, format!("{what}, so this {full_name} is left out")));
                return Ok(Err(full_name));
            }
        };
        self.types.extend([full_name, tag].map(|name| (name, kind.clone())));
        Ok(Ok(kind))
    }

    /// The members up to a struct's closing brace.
    fn members(&mut self) -> Followed<Vec<Declared>> {
        if self.depth == DEEPEST {
            return Err("structs that are nested so deeply".to_owned());
        }
        self.depth += 1;
        let mut members = Vec::new();
        let mut outcome = Ok(());
        while outcome.is_ok() && self.peek().is_some_and(|token| !token.is("}")) {
            outcome = self.member(&mut members);
        }
        self.depth -= 1;
        outcome.and(Ok(members))
    }

    /// Whether a C++ method comes next: a name and a bracket, before any `;`.
    fn is_method(&self) -> bool {
        let ahead = self.words[self.at..].iter().map(|word| &word.token).take(200);
        let ahead: Vec<&Token> =
            ahead.take_while(|token| !is_among("; { [ = :", Some(token))).collect();
        let bracket = ahead.iter().position(|token| token.is("(")).filter(|at| *at > 0);
        bracket.is_some_and(|at| {
            !is_among("*", ahead.get(at + 1).copied())
                && !is_among(
                    "__attribute__ __attribute alignas _Alignas __aligned",
                    Some(ahead[at - 1]),
                )
        })
    }

    fn member(&mut self, members: &mut Vec<Declared>) -> Followed<()> {
        if self.skip(";") || self.skip("public private protected") && self.skip(":") {
            return Ok(());
        }
        if is_among("virtual", self.peek()) {
            return Err("a class with virtual functions".to_owned());
        }
        if is_among("static friend typedef using", self.peek()) || self.is_method() {
            self.pass_over_from(self.at);
            return Ok(());
        }

        let (first_line, mut attributes) = (self.line(), Attributes::default());
        let base = self.specifier(&mut attributes)?;
        loop {
            let mut declared = self.declarator(&base, attributes)?;
            if self.skip("=") {
                self.until(", ;");
            }
            let above =
                self.source.comments.get(&(first_line - 1)).filter(|(_, is_alone)| *is_alone);
            declared.meaning = self
                .source
                .comments
                .get(&self.line())
                .or(above)
                .map(|(words, _)| words.clone())
                .unwrap_or_default();
            if let Type::Opaque { what: what @ ("a pointer" | "a floating-point number"), .. } =
                declared.kind
            {
                self.unfollowed.push((
                    self.line(),
                    format!("`{}`, which is {what}, so it is left as bytes", declared.name),
                ));
            }
            members.push(declared);

            if self.skip(";") {
                return Ok(());
            }
            if !self.skip(",") {
                return Err(describe(self.peek()));
            }
        }
    }

    /// A name, with the stars before it and the lengths or the bits after it.
    fn declarator(
        &mut self,
        base: &Followed<Type>,
        mut attributes: Attributes,
    ) -> Followed<Declared> {
        self.attributes(&mut attributes)?;
        let is_function_pointer = self.skip("(");
        let mut is_pointer = false;
        while self.skip("* &") {
            is_pointer = true;
            self.attributes(&mut attributes)?;
        }
        let name = self.name().unwrap_or_default();
        if is_function_pointer && self.skip(")") && is_among("(", self.peek()) {
            self.in_brackets();
        }

        let unknown = |name: String| format!("the type `{name}`, which this file does not define");
        let mut kind = if is_pointer { POINTER } else { base.clone().map_err(unknown)? };
        while is_among("[", self.peek()) {
            let tokens = self.in_brackets();
            let count = if tokens.is_empty() {
                0
            } else {
                self.value_of(&tokens).map_err(|what| format!("the length of `{name}`: {what}"))?
            };
            let array = u64::try_from(count).ok().and_then(|count| kind.array(count));
            kind = array.ok_or_else(|| format!("the length of `{name}`, which is {count}"))?;
        }

        let bits = if self.skip(":") { Some(self.until(", ; = __attribute__")) } else { None };
        let bits = bits
            .map(|tokens| self.value_of(&tokens))
            .transpose()?
            .map(|count| count.clamp(0, 65) as u64);
        self.attributes(&mut attributes)?;
        Ok(Declared { name, kind, bits, meaning: String::new(), attributes })
    }
}

const POINTER: Type = Type::Opaque { bytes: 8, alignment: 8, what: "a pointer" };

/// The type that words such as `unsigned long` name. `None` for `void`.
fn basic_type(words: &[Token]) -> Option<Type> {
    let has = |word| words.iter().any(|token| token.is(word));
    let floating =
        |bytes| Type::Opaque { bytes, alignment: bytes, what: "a floating-point number" };
    let integer = |bytes| Type::Integer { bytes, is_signed: !has("unsigned") };
    Some(match () {
        _ if has("void") || words.is_empty() => return None,
        _ if has("float") => floating(4),
        _ if has("double") => floating(if has("long") { 16 } else { 8 }),
        _ if has("char") && words.len() == 1 => Type::Char,
        _ if has("char") => integer(1),
        _ if has("short") => integer(2),
        _ if has("long") => integer(8),
        _ => integer(4),
    })
}

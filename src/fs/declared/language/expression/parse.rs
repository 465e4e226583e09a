//! From an expression's text to its tree, with each name tied to what it stands for.

use std::ops::Range;

use super::super::fields::{self, Member};
use super::super::mistakes::{Mistake, suggest};
use super::super::source::Item;
use super::super::tokens::{Token, describe, tokens};
use super::{Expression, Node, Operator, Variable};
use crate::base::Result;

const MOST_TOKENS: usize = 200;
const LONGEST: usize = 1000;
const DEEPEST: usize = 40;

/// The operators, the loosest first. Unlike C's, `&` binds more tightly than `==`, so that
/// `mode & 0xf000 == 0x4000` means what it seems to.
const LEVELS: [&[&str]; 9] = [
    &["||"],
    &["&&"],
    &["==", "!=", "<", "<=", ">", ">="],
    &["|"],
    &["^"],
    &["&"],
    &["<<", ">>"],
    &["+", "-"],
    &["*", "/", "%"],
];

type Parsed<T> = std::result::Result<T, Mistake>;

/// The names that an expression may use. Where two are alike, the earlier list here wins.
#[derive(Clone, Copy, Default)]
pub struct Names<'a> {
    pub variables: &'a [Variable],
    pub own: &'a [Member],
    pub superblock: &'a [Member],
    pub values: &'a [&'a str],
}

impl Names<'_> {
    pub fn expression(self, item: Item) -> Result<Expression> {
        self.parse(&item.expression()?, &item.name(), item.line)
    }

    pub fn parse(self, text: &str, key: &str, line: usize) -> Result<Expression> {
        ensure!(
            text.len() <= LONGEST,
            Mistake::TooMany { what: "letters in an expression", most: LONGEST }.on_line(line)
        );
        let tokens: Vec<_> = tokens(text).take(MOST_TOKENS + 1).collect();
        let mut parser = Parser { known: self, tokens, at: 0, depth: 0, names: Vec::new() };
        let node = parser.whole().map_err(|mistake| mistake.on_line(line))?;
        Ok(Expression {
            node,
            text: text.to_owned(),
            key: key.to_owned(),
            line,
            names: parser.names,
        })
    }

    fn find(self, name: &str) -> Parsed<Node> {
        let is_it = |member: &&Member| member.field.name == name;
        if let Some(variable) = self.variables.iter().find(|variable| variable.name() == name) {
            return Ok(Node::Variable(*variable));
        }
        if let Some(member) = self.own.iter().find(is_it) {
            return Ok(Node::Own(*member));
        }
        if let Some(member) = self.superblock.iter().find(is_it) {
            return Ok(Node::Super(*member));
        }
        if let Some(index) = self.values.iter().position(|value| *value == name) {
            return Ok(Node::Value(index));
        }

        let mut known: Vec<&str> = self.variables.iter().map(|variable| variable.name()).collect();
        known.extend(self.own.iter().chain(self.superblock).map(|member| member.field.name));
        known.extend(self.values);
        Err(Mistake::NoSuchName { name: name.to_owned(), hint: suggest(name, &known) })
    }
}

struct Parser<'a> {
    known: Names<'a>,
    tokens: Vec<(Token, Range<usize>)>,
    at: usize,
    depth: usize,
    names: Vec<(Range<usize>, Node)>,
}

fn binary(operator: Operator, left: Node, right: Node) -> Node {
    Node::Binary(operator, Box::new(left), Box::new(right))
}

fn not(node: Node) -> Node {
    Node::Not(Box::new(node))
}

fn join(symbol: &str, left: Node, right: Node) -> Node {
    let operator = match symbol {
        "!=" => return not(join("==", left, right)),
        ">" => return join("<", right, left),
        ">=" => return join("<=", right, left),
        "==" => Operator::Equal,
        "<" => Operator::Less,
        "<=" => Operator::AtMost,
        "||" => Operator::Or,
        "&&" => Operator::And,
        "|" => Operator::BitOr,
        "^" => Operator::BitXor,
        "&" => Operator::BitAnd,
        "<<" => Operator::ShiftLeft,
        ">>" => Operator::ShiftRight,
        "+" => Operator::Add,
        "-" => Operator::Subtract,
        "*" => Operator::Multiply,
        "/" => Operator::Divide,
        _ => Operator::Remainder,
    };
    binary(operator, left, right)
}

impl Parser<'_> {
    fn peek(&self) -> Option<&Token> {
        self.tokens.get(self.at).map(|(token, _)| token)
    }

    fn skip(&mut self, symbol: &str) -> bool {
        let is_there = self.peek().is_some_and(|token| token.is(symbol));
        self.at += usize::from(is_there);
        is_there
    }

    fn unexpected(&self, wanted: &'static str) -> Mistake {
        Mistake::Unexpected { found: describe(self.peek()), wanted }
    }

    fn expect(&mut self, symbol: &str, wanted: &'static str) -> Parsed<()> {
        if self.skip(symbol) { Ok(()) } else { Err(self.unexpected(wanted)) }
    }

    fn whole(&mut self) -> Parsed<Node> {
        if self.tokens.len() > MOST_TOKENS {
            return Err(Mistake::TooMany {
                what: "words and signs in an expression",
                most: MOST_TOKENS,
            });
        }
        let node = self.choice()?;
        match self.peek() {
            None => Ok(node),
            Some(token) if token.is("=") => Err(self.unexpected("`==` to compare")),
            Some(_) => Err(self.unexpected("an operator, such as + or &&")),
        }
    }

    fn choice(&mut self) -> Parsed<Node> {
        let test = self.operators_from(0)?;
        if !self.skip("?") {
            return Ok(test);
        }
        let one = self.choice()?;
        self.expect(":", "`:`")?;
        Ok(Node::Choice(Box::new([test, one, self.choice()?])))
    }

    /// Operands that are joined by operators of this level or a tighter one.
    fn operators_from(&mut self, loosest: usize) -> Parsed<Node> {
        let mut left = self.operand()?;
        while let Some(&Token::Symbol(symbol)) = self.peek()
            && let Some(level) = LEVELS.iter().position(|level| level.contains(&symbol))
            && level >= loosest
        {
            self.at += 1;
            left = join(symbol, left, self.operators_from(level + 1)?);
        }
        Ok(left)
    }

    fn operand(&mut self) -> Parsed<Node> {
        if self.depth == DEEPEST {
            return Err(Mistake::TooMany { what: "levels in an expression", most: DEEPEST });
        }
        let first = self.peek().cloned();
        self.at += 1;
        self.depth += 1;
        let node = match first {
            Some(Token::Number(number)) => Node::Number(number.into()),
            Some(Token::Symbol("!")) => not(self.operand()?),
            Some(Token::Symbol("-")) => match self.operand()? {
                Node::Number(number) => Node::Number(-number),
                other => binary(Operator::Subtract, Node::Number(0), other),
            },
            Some(Token::Symbol("~")) => binary(Operator::BitXor, self.operand()?, Node::Number(-1)),
            Some(Token::Symbol("(")) => {
                let inside = self.choice()?;
                self.expect(")", "`)`").and(Ok(inside))?
            }
            Some(Token::Name(name)) if self.skip("(") => self.call(&name)?,
            Some(Token::Name(name)) => self.name(&name)?,
            Some(Token::Text(_)) => return Err(Mistake::LoneText),
            _ => {
                self.at -= 1;
                return Err(self.unexpected("a number of up to 64 bits, a name or `(`"));
            }
        };
        self.depth -= 1;
        Ok(node)
    }

    fn call(&mut self, function: &str) -> Parsed<Node> {
        const FUNCTIONS: [&str; 4] = ["ceil", "min", "max", "log2"];

        if !FUNCTIONS.contains(&function) {
            let hint = suggest(function, &FUNCTIONS);
            return Err(Mistake::NoSuchName { name: format!("{function}()"), hint });
        }
        let first = self.choice()?;
        let second = if self.skip(",") { Some(self.choice()?) } else { None };
        self.expect(")", "`)`")?;

        Ok(match (function, first, second) {
            ("ceil", Node::Binary(Operator::Divide, a, b), None) => {
                Node::Binary(Operator::DivideUp, a, b)
            }
            ("ceil", a, Some(b)) => binary(Operator::DivideUp, a, b),
            ("min", a, Some(b)) => binary(Operator::Min, a, b),
            ("max", a, Some(b)) => binary(Operator::Max, a, b),
            ("log2", a, None) => Node::Log2(Box::new(a)),
            _ => {
                return Err(Mistake::Clash {
                    why: "write ceil(A / B), min(A, B), max(A, B) or log2(A)",
                });
            }
        })
    }

    /// A name that has just been passed, with any index after it.
    fn name(&mut self, name: &str) -> Parsed<Node> {
        let start = self.tokens[self.at - 1].1.start;
        let mut node = if name == "super" && self.skip(".") {
            let Some(Token::Name(field)) = self.peek().cloned() else {
                return Err(self.unexpected("a field of the superblock"));
            };
            self.at += 1;
            Node::Super(fields::named(self.known.superblock, &field)?)
        } else {
            self.known.find(name)?
        };

        if let Node::Own(member) | Node::Super(member) = &mut node
            && self.skip("[")
        {
            let Some(&Token::Number(index)) = self.peek() else {
                return Err(self.unexpected("a number"));
            };
            *member = member.element(usize::try_from(index).unwrap_or(usize::MAX))?;
            self.at += 1;
            self.expect("]", "`]`")?;
        }
        self.names.push((start..self.tokens[self.at - 1].1.end, node.clone()));

        match &node {
            Node::Own(member) | Node::Super(member) => match member.count() {
                Some(_) if member.is_text() => self.text_test(node),
                Some(count) => Err(Mistake::NoSuchElement { name: member.name(), count }),
                None => Ok(node),
            },
            _ => Ok(node),
        }
    }

    /// The comparison that must follow a text field.
    fn text_test(&mut self, field: Node) -> Parsed<Node> {
        let is_equal = self.skip("==");
        let is_compared = is_equal || self.skip("!=");
        let text = match self.peek() {
            Some(Token::Text(text)) if is_compared => Some(text.clone()),
            // A single letter in single quotes has become its number.
            Some(Token::Number(letter @ 1..=255)) if is_compared => Some(vec![*letter as u8]),
            _ => None,
        };
        let wanted = "a comparison with text, such as name == \"\", or an index, such as name[0]";
        let test = Node::TextIs(Box::new(field), text.ok_or_else(|| self.unexpected(wanted))?);
        self.at += 1;
        Ok(if is_equal { test } else { not(test) })
    }
}

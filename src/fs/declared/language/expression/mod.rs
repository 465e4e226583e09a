//! Integer expressions over fields, such as `1 + ceil(blocks / 4096)`.
//!
//! An expression is a small tree with no loops and no calls. Its arithmetic is exact, and fails
//! past 64 bits. `parse` builds the tree, and `solve` works it backwards: from a condition such as
//! `type == 2` to the bytes that make it true.

mod parse;
mod solve;

use std::ops::Range;

use super::fields::{Member, Number};
use crate::base::{Error, Result, text};
pub use parse::Names;

errors! {
    enum Fault {
        Invalid NoValue { expression: String, trouble: Trouble, values: String }
            => "{expression} {trouble}{values}";
        Unsupported Unsolved { expression: String }
            => "{expression} does not show what to write; put it as FIELD == VALUE";
    }
}

messages! {
    /// Why an expression has no value.
    #[derive(Copy)]
    pub enum Trouble {
        DividesByZero => "divides by 0";
        TooLarge => "gives a number of more than 64 bits";
        Negative => "takes a shift below 0, or the logarithm of a number below 1";
        NeedsSuperblock => "depends on the superblock, which it must help to find; use `byte`";
    }
}

/// A number, or why there is none.
pub type Outcome = std::result::Result<Number, Trouble>;

/// A number that the engine supplies to some of the expressions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Variable {
    Pointer,
    InodeNumber,
    DataBlocks,
    AllBlocks,
    Slots,
    Entries,
    Subdirectories,
    IsRoot,
    FreeBlocks,
    FreeInodes,
    NewBytes,
    NewBlocks,
    NewInodes,
    NewBlockSize,
}

impl Variable {
    pub fn name(self) -> &'static str {
        match self {
            Variable::Pointer => "p",
            Variable::InodeNumber => "inode_number",
            Variable::DataBlocks => "data_blocks",
            Variable::AllBlocks => "all_blocks",
            Variable::Slots => "slots",
            Variable::Entries => "entries",
            Variable::Subdirectories => "subdirectories",
            Variable::IsRoot => "is_root",
            Variable::FreeBlocks => "free_blocks",
            Variable::FreeInodes => "free_inodes",
            Variable::NewBytes => "new_bytes",
            Variable::NewBlocks => "new_blocks",
            Variable::NewInodes => "new_inodes",
            Variable::NewBlockSize => "new_block_size",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
    DivideUp,
    Remainder,
    ShiftLeft,
    ShiftRight,
    BitAnd,
    BitOr,
    BitXor,
    Equal,
    Less,
    AtMost,
    And,
    Or,
    Min,
    Max,
}

#[derive(Clone, Debug)]
enum Node {
    Number(Number),
    /// A field of the record that the expression is about.
    Own(Member),
    Super(Member),
    /// One of the layout's named values, by its index.
    Value(usize),
    Variable(Variable),
    /// Whether the text field, an `Own` or a `Super`, holds these bytes.
    TextIs(Box<Node>, Vec<u8>),
    Not(Box<Node>),
    Log2(Box<Node>),
    Binary(Operator, Box<Node>, Box<Node>),
    /// C's `test ? one : other`.
    Choice(Box<[Node; 3]>),
}

/// What the names in an expression stand for, besides the fields of its own record.
#[derive(Clone, Copy, Default)]
pub struct Scope<'a> {
    pub values: &'a [Outcome],
    pub superblock: &'a [u8],
    pub variables: &'a [(Variable, u64)],
}

impl<'a> Scope<'a> {
    pub fn with(self, variables: &'a [(Variable, u64)]) -> Scope<'a> {
        Scope { variables, ..self }
    }

    fn holds(&self, node: &Node, record: &[u8]) -> std::result::Result<bool, Trouble> {
        Ok(self.evaluate(node, record)? != 0)
    }

    /// Most nodes are leaves, and a walk over a disk meets millions, so those cost no call.
    #[inline(always)]
    fn operand(&self, node: &Node, record: &[u8]) -> Outcome {
        match node {
            Node::Number(number) => Ok(*number),
            Node::Own(member) => Ok(member.get(record)),
            Node::Value(index) => self.values[*index],
            _ => self.evaluate(node, record),
        }
    }

    fn evaluate(&self, node: &Node, record: &[u8]) -> Outcome {
        Ok(match node {
            Node::Number(number) => *number,
            Node::Own(member) => member.get(record),
            Node::Super(_) if self.superblock.is_empty() => return Err(Trouble::NeedsSuperblock),
            Node::Super(member) => member.get(self.superblock),
            Node::Value(index) => self.values[*index]?,
            Node::Variable(wanted) => {
                let found = self.variables.iter().find(|(variable, _)| variable == wanted);
                found.map_or(0, |(_, value)| (*value).into())
            }
            Node::TextIs(field, wanted) => (self.text_of(field, record) == Some(wanted)).into(),
            Node::Not(test) => (!self.holds(test, record)?).into(),
            Node::Log2(of) => {
                self.evaluate(of, record)?.checked_ilog2().ok_or(Trouble::Negative)?.into()
            }
            Node::Binary(operator, left, right) => self.combine(*operator, left, right, record)?,
            Node::Choice(parts) => {
                let [test, one, other] = &**parts;
                self.evaluate(if self.holds(test, record)? { one } else { other }, record)?
            }
        })
    }

    fn text_of(&self, node: &Node, record: &'a [u8]) -> Option<&'a [u8]> {
        match node {
            Node::Own(member) if member.is_text() => {
                Some(text::until_nul(member.field.bytes(record)))
            }
            Node::Super(member) if member.is_text() => {
                Some(text::until_nul(member.field.bytes(self.superblock)))
            }
            _ => None,
        }
    }

    fn combine(&self, operator: Operator, left: &Node, right: &Node, record: &[u8]) -> Outcome {
        // As in C, `&&` and `||` look at their right side only if they must.
        let a = self.operand(left, record)?;
        match operator {
            Operator::And if a == 0 => return Ok(0),
            Operator::Or if a != 0 => return Ok(1),
            _ => {}
        }

        let b = self.operand(right, record)?;
        let result = match operator {
            Operator::Equal => match (left, right) {
                // Only a number below 0 can match another by wrapping round.
                _ if a >= 0 && b >= 0 => a == b,
                (Node::Own(member) | Node::Super(member), _) => a == member.wrap(b),
                (_, Node::Own(member) | Node::Super(member)) => b == member.wrap(a),
                _ => a == b,
            }
            .into(),
            Operator::Less => (a < b).into(),
            Operator::AtMost => (a <= b).into(),
            Operator::And | Operator::Or => (b != 0).into(),
            Operator::BitAnd => a & b,
            Operator::BitOr => a | b,
            Operator::BitXor => a ^ b,
            Operator::Min => a.min(b),
            Operator::Max => a.max(b),
            Operator::Add => a + b,
            Operator::Subtract => a - b,
            Operator::Multiply => a.saturating_mul(b),
            Operator::Divide | Operator::DivideUp | Operator::Remainder if b == 0 => {
                return Err(Trouble::DividesByZero);
            }
            Operator::Divide => a / b,
            Operator::DivideUp => a / b + Number::from(a % b != 0 && (a < 0) == (b < 0)),
            Operator::Remainder => a % b,
            Operator::ShiftLeft | Operator::ShiftRight if b < 0 => return Err(Trouble::Negative),
            Operator::ShiftLeft => a.saturating_mul(1 << b.min(65)),
            Operator::ShiftRight => a >> b.min(65),
        };
        if result.unsigned_abs() <= 1 << 64 { Ok(result) } else { Err(Trouble::TooLarge) }
    }
}

/// An expression, and where it was written.
#[derive(Clone, Debug)]
pub struct Expression {
    node: Node,
    pub text: String,
    key: String,
    line: usize,
    /// Each name in the text, with what it stands for.
    names: Vec<(Range<usize>, Node)>,
}

impl Expression {
    pub fn outcome(&self, scope: Scope, record: &[u8]) -> Outcome {
        scope.evaluate(&self.node, record)
    }

    #[inline]
    pub fn number(&self, scope: Scope, record: &[u8]) -> Result<Number> {
        self.outcome(scope, record).map_err(|trouble| self.failure(trouble, scope, record))
    }

    #[cold]
    fn failure(&self, trouble: Trouble, scope: Scope, record: &[u8]) -> Error {
        let (expression, values) = (self.quoted(), self.values(scope, record));
        Fault::NoValue { expression, trouble, values }.into()
    }

    #[inline]
    pub fn holds(&self, scope: Scope, record: &[u8]) -> Result<bool> {
        Ok(self.number(scope, record)? != 0)
    }

    /// Changes the record's fields so that the condition holds, or so that it does not.
    pub fn make(&self, wanted: bool, scope: Scope, record: &mut [u8]) -> Result<()> {
        solve::make(&self.node, wanted, &scope, record);
        if self.holds(scope, record)? == wanted { Ok(()) } else { Err(self.unsolved()) }
    }

    pub fn unsolved(&self) -> Error {
        Fault::Unsolved { expression: self.quoted() }.into()
    }

    pub fn uses(&self, variable: Variable) -> bool {
        self.names.iter().any(|(_, node)| matches!(node, Node::Variable(used) if *used == variable))
    }

    /// The indexes of the named values that it uses.
    pub fn values_used(&self) -> impl Iterator<Item = usize> {
        self.names
            .iter()
            .filter_map(|(_, node)| if let Node::Value(index) = node { Some(*index) } else { None })
    }

    /// The fields that it uses, of its own record or of the superblock.
    pub fn fields_used(&self) -> impl Iterator<Item = &Member> {
        self.names.iter().filter_map(|(_, node)| match node {
            Node::Own(member) | Node::Super(member) => Some(member),
            _ => None,
        })
    }

    /// Such as `count = "inodes + 1" (line 12)`.
    pub fn quoted(&self) -> String {
        let quote = if self.text.contains('"') { '\'' } else { '"' };
        format!("{} = {quote}{}{quote} (line {})", self.key, self.text, self.line)
    }

    fn value_text(&self, node: &Node, scope: Scope, record: &[u8]) -> Option<String> {
        if let Some(text) = scope.text_of(node, record) {
            return Some(text::quoted(text));
        }
        let value = scope.evaluate(node, record).ok()?;
        let is_hex = value > 9 && (self.key == "signature" || self.text.contains("0x"));
        Some(if is_hex { format!("{value:#x}") } else { value.to_string() })
    }

    /// Such as ", where inodes is 0", or nothing if it has no names.
    pub fn values(&self, scope: Scope, record: &[u8]) -> String {
        let mut parts: Vec<String> = Vec::new();
        for (bytes, node) in &self.names {
            let Some(value) = self.value_text(node, scope, record) else { continue };
            let part = format!("{} is {value}", &self.text[bytes.clone()]);
            if !parts.contains(&part) {
                parts.push(part);
            }
        }
        if parts.is_empty() { String::new() } else { format!(", where {}", parts.join(" and ")) }
    }

    /// Its text, and then the same with numbers for its names: "1 + bitmap_blocks = 1 + 4".
    pub fn working(&self, scope: Scope) -> String {
        let mut filled = self.text.clone();
        for (bytes, node) in self.names.iter().rev() {
            let value = self.value_text(node, scope, &[]).unwrap_or("?".to_owned());
            filled.replace_range(bytes.clone(), &value);
        }
        let is_plain = self.names.is_empty() || self.names[0].0.len() == self.text.len();
        if is_plain { self.text.clone() } else { format!("{} = {filled}", self.text) }
    }
}

#[cfg(test)]
mod tests {
    use super::super::fields::Dialect;
    use super::super::source::Source;
    use super::*;

    fn parse(text: &str) -> Result<Expression> {
        let fields =
            "f = '''\n0 u16 mode\n2 i16 inum\n4 char name[4]\n8 u8 top bits 6-7\n9 u8 a[2]'''";
        let source = Source::parse(fields)?;
        let dialect = Dialect { is_big_endian: false, lengths: &[] };
        let own = dialect.fields(source.top().get("f").unwrap(), 11)?;
        Names { own: &own, ..Names::default() }.parse(text, "test", 1)
    }

    fn value(text: &str) -> Outcome {
        parse(text).unwrap().outcome(Scope::default(), &[0; 11])
    }

    #[test]
    fn arithmetic_is_exact_or_fails() {
        for (text, right) in [
            ("1 + 2 * 3 - -4", 11),
            ("ceil(7 / 2) + ceil(8, 2) + ceil(2 * 5 / 4)", 11),
            ("256 << 2 | 1", 1025),
            ("6 & 3 == 2", 1),
            ("3 > 2 && 2 >= 2 && 1 != 2 ? log2(1024) : min(1, 2)", 10),
            ("0 && 1 / 0", 0),
            ("~0 & 0xffffffffffffffff", u64::MAX.into()),
        ] {
            assert_eq!(value(text).unwrap(), right, "{text}");
        }
        assert!(matches!(value("1 % mode"), Err(Trouble::DividesByZero)));
        assert!(matches!(value("1 << 200"), Err(Trouble::TooLarge)));
        assert!(matches!(value("0xffffffffffffffff * 0xffffffffffffffff"), Err(Trouble::TooLarge)));
        assert!(parse(&"(".repeat(100_000)).is_err() && parse(&"-".repeat(200)).is_err());
    }

    #[test]
    fn a_condition_can_be_made_true_and_false() {
        let mut random = fastrand::Rng::with_seed(1);
        for text in [
            "mode",
            "mode & 0x80",
            "mode & 0xf000 == 0x4000",
            "mode >> 12 == 4 && !top",
            "inum == 0xffff",
            "0 > inum",
            "name[0] == 1 || name[0] == 2",
            "top == 3 && a[1] != 7",
        ] {
            let condition = parse(text).unwrap();
            for _ in 0..50 {
                let mut record: Vec<u8> = (0..11).map(|_| random.u8(..) & random.u8(..)).collect();
                let wanted = random.bool();
                condition.make(wanted, Scope::default(), &mut record).unwrap();
                assert_eq!(condition.holds(Scope::default(), &record).unwrap(), wanted, "{text}");
            }
        }

        let mut record = [0xff; 11];
        parse("mode & 0xf000 == 0x4000 && name == 'ab'")
            .unwrap()
            .make(true, Scope::default(), &mut record)
            .unwrap();
        assert_eq!(record[..8], [0xff, 0x4f, 0xff, 0xff, b'a', b'b', 0, 0]);
        assert!(
            parse("mode * mode == 49").unwrap().make(true, Scope::default(), &mut record).is_err()
        );
    }
}

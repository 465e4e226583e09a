//! One source file as a list of words, without its comments, literals and test code.

use proc_macro2::{Delimiter, Group, Punct, Spacing, TokenStream, TokenTree};

/// Whether `module` is a child of `parent`, at any depth.
pub fn is_inside(module: &str, parent: &str) -> bool {
    module.strip_prefix(parent).is_some_and(|rest| rest.starts_with("::"))
}

pub struct Source {
    /// Such as "src/fs/v6/mod.rs".
    pub file: String,
    /// Such as "crate::fs::v6".
    pub module: String,
    /// Names, brackets and punctuation. `::` and a lifetime are one word each.
    pub words: Vec<String>,
    /// The children that it declares only for tests.
    pub test_modules: Vec<String>,
}

impl Source {
    pub fn parse(file: &str, code: &str) -> Source {
        let path = file.trim_end_matches(".rs").trim_end_matches("/mod").trim_end_matches("/lib");
        let mut source = Source {
            file: file.to_owned(),
            module: path.replacen("src", "crate", 1).replace('/', "::"),
            words: Vec::new(),
            test_modules: Vec::new(),
        };
        source.add(code.parse().unwrap_or_else(|error| panic!("{file}: {error}")));
        source
    }

    /// Whether these words come one after another.
    pub fn has(&self, phrase: &[&str]) -> bool {
        self.words.windows(phrase.len()).any(|window| window == phrase)
    }

    fn add(&mut self, tokens: TokenStream) {
        let mut tokens = tokens.into_iter().peekable();
        while let Some(token) = tokens.next() {
            match token {
                TokenTree::Group(group) if is_test_attribute(&group) => {
                    self.skip_item(&mut tokens);
                }
                TokenTree::Group(group) => {
                    let is_block = group.delimiter() == Delimiter::Brace;
                    self.words.push(if is_block { "{" } else { "(" }.into());
                    self.add(group.stream());
                    self.words.push(if is_block { "}" } else { ")" }.into());
                }
                TokenTree::Punct(mark) if starts_longer_word(&mark, tokens.peek()) => {
                    self.words.push(format!("{mark}{}", tokens.next().unwrap()));
                }
                TokenTree::Literal(_) => self.words.push("\"\"".into()),
                other => self.words.push(other.to_string()),
            }
        }
    }

    /// Passes over the item, statement or field that follows `#[cfg(test)]`.
    fn skip_item(&mut self, tokens: &mut impl Iterator<Item = TokenTree>) {
        let mut skipped: Vec<String> = Vec::new();
        for token in tokens {
            let word = token.to_string();
            let keywords = ["fn", "impl", "struct", "enum", "type", "static", "const", "let"];
            let is_field = !skipped.iter().any(|word| keywords.contains(&word.as_str()));
            if word == ";" || word.starts_with('{') || word == "," && is_field {
                break;
            }
            skipped.push(word);
        }

        if let [.., keyword, name] = &skipped[..]
            && keyword == "mod"
        {
            self.test_modules.push(format!("{}::{name}", self.module));
        }
    }
}

fn is_test_attribute(group: &Group) -> bool {
    if group.delimiter() != Delimiter::Bracket {
        return false;
    }
    let group = group.to_string().replace(' ', "");
    group == "[cfg(test)]" || group.starts_with("[cfg(all(test,")
}

/// Whether a mark is the first half of `::`, of a lifetime, or of a macro's `$name`.
fn starts_longer_word(mark: &Punct, next: Option<&TokenTree>) -> bool {
    match (mark.as_char(), next) {
        (':', Some(TokenTree::Punct(next))) => {
            mark.spacing() == Spacing::Joint && next.as_char() == ':'
        }
        ('\'' | '$', Some(TokenTree::Ident(_))) => true,
        _ => false,
    }
}

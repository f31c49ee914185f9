//! Splits filter text into tokens.

use std::ops::Range;

use crate::filter::{FilterError, Literal};
use crate::quoted::Quoted;

/// Longer ones first, so that `<=` is not read as `<`.
const SYMBOLS: [&str; 13] = ["==", "!=", "<>", "<=", ">=", "=", "<", ">", "(", ")", "[", "]", ","];

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Token<'a> {
    /// A keyword or a field's name; only its place tells which.
    Word(&'a str),
    /// The kind of quote, and what stood inside.
    Quoted(char, String),
    Number(Literal),
    Symbol(&'static str),
    End,
}

/// A cursor with one token in view.
#[derive(Clone)]
pub(super) struct Lexer<'a> {
    text: &'a str,
    /// The bytes of `token`.
    span: Range<usize>,
    pub token: Token<'a>,
}

pub(super) fn starts_word(c: char) -> bool {
    c.is_alphabetic() || c == '_'
}

pub(super) fn continues_word(c: char) -> bool {
    c.is_alphanumeric() || matches!(c, '_' | '.' | '-')
}

impl<'a> Lexer<'a> {
    pub fn new(text: &'a str) -> Result<Self, FilterError> {
        let mut lexer = Self { text, span: 0..0, token: Token::End };
        lexer.advance()?;
        Ok(lexer)
    }

    /// Moves on, and gives the token that was in view.
    pub fn advance(&mut self) -> Result<Token<'a>, FilterError> {
        let rest = self.text[self.span.end..].trim_start();
        self.span.start = self.text.len() - rest.len();
        let (token, length) = read(rest).map_err(|problem| self.error(problem))?;
        self.span.end = self.span.start + length;
        Ok(std::mem::replace(&mut self.token, token))
    }

    /// An error at the token in view.
    pub fn error(&self, problem: impl Into<String>) -> FilterError {
        FilterError::Syntax { column: self.text[..self.span.start].chars().count() + 1, problem: problem.into() }
    }

    /// An error that names the token in view, and what should stand there.
    pub fn expected(&self, wanted: &str) -> FilterError {
        match self.token {
            Token::End => self.error(format!("expected {wanted}, but the filter ends")),
            _ => self.error(format!("expected {wanted}, but found {}", Quoted(&self.text[self.span.clone()]))),
        }
    }
}

/// The first token of `rest`, and its length in bytes.
fn read(rest: &str) -> Result<(Token<'_>, usize), String> {
    let Some(first) = rest.chars().next() else { return Ok((Token::End, 0)) };
    let run = |goes_on: fn(char) -> bool| &rest[..rest.find(|c| !goes_on(c)).unwrap_or(rest.len())];
    match first {
        '\'' | '"' | '`' => quoted(rest, first),
        '0'..='9' | '-' | '+' | '.' => {
            let digits = run(|c| continues_word(c) || c == '+');
            Ok((Token::Number(number(digits)?), digits.len()))
        }
        _ if starts_word(first) => {
            let word = run(continues_word);
            Ok((Token::Word(word), word.len()))
        }
        _ => match SYMBOLS.into_iter().find(|symbol| rest.starts_with(symbol)) {
            Some(symbol) => Ok((Token::Symbol(symbol), symbol.len())),
            None => Err(format!("unexpected {first:?}: {}", instead_of(first))),
        },
    }
}

fn instead_of(stray: char) -> &'static str {
    match stray {
        '&' => "write AND",
        '|' => "write OR",
        '!' | '~' => "write NOT",
        '‘' | '’' | '“' | '”' => "use straight quotes",
        _ => "put text in 'quotes', and a field's name in `backticks`",
    }
}

/// A doubled quote stands for itself. A backslash is an ordinary character, so paths need no escapes.
fn quoted(rest: &str, quote: char) -> Result<(Token<'_>, usize), String> {
    let mut inside = String::new();
    let mut at = 1;
    loop {
        let Some(length) = rest[at..].find(quote) else {
            return Err(format!("this {quote} is never closed: add the closing one, and double any that is inside"));
        };
        inside.push_str(&rest[at..at + length]);
        at += length + 1;
        if !rest[at..].starts_with(quote) {
            return Ok((Token::Quoted(quote, inside), at));
        }
        inside.push(quote);
        at += 1;
    }
}

fn number(text: &str) -> Result<Literal, String> {
    if let Ok(integer) = text.parse() {
        return Ok(Literal::Integer(integer));
    }
    let Some(real) = text.parse::<f64>().ok().filter(|real| !real.is_nan()) else {
        return Err(format!("{} is not a number: put text and times in 'quotes', names in `backticks`", Quoted(text)));
    };
    if real.is_infinite() && text.contains(|c: char| c.is_ascii_digit()) {
        return Err(format!("{} is too large for a double: write INFINITY if you mean that", Quoted(text)));
    }
    // As a double, 9007199254740993.0 would equal its neighbour.
    let whole = text.trim_end_matches('0').strip_suffix('.').and_then(|digits| digits.parse().ok());
    Ok(whole.filter(|&whole| whole != real as i128).map_or(Literal::Real(real), Literal::Integer))
}

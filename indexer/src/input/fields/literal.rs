//! Lists and objects inside a cell, as JSON, Python, NumPy, DuckDB and Postgres print them.

use jiter::{Jiter, Peek};

use crate::input::limits::MAX_DEPTH;
use crate::input::rows::Origin;

/// Python's names for a value's class, printed around the value: `np.int64(3)`.
const WRAPPERS: [&str; 4] = ["np.", "array(", "Decimal(", "Timestamp("];

/// A cell's content.
#[derive(Clone, Debug, PartialEq)]
pub enum Literal {
    /// A gap.
    Null,
    /// One value, quoted or bare.
    Scalar(Origin, String),
    /// Its elements.
    List(Vec<Literal>),
    /// Its members.
    Object(Vec<(String, Literal)>),
}

/// The list or object that fills the text, if one does.
pub fn parse(text: &str) -> Option<Literal> {
    let mut parser = Parser(text);
    let literal = text.starts_with(['[', '{']).then(|| parser.value(0))??;
    parser.0.trim().is_empty().then_some(literal)
}

/// The same in strict JSON, whose values keep their types.
pub fn parse_json(text: &str) -> Option<Literal> {
    let mut json = Jiter::new(text.as_bytes()).with_allow_inf_nan();
    let peek = json.peek().ok().filter(|&peek| peek == Peek::Object || peek == Peek::Array)?;
    json_value(&mut json, peek, 0).filter(|_| json.finish().is_ok())
}

/// The first plain value with a wanted name, if the text is a JSON object.
pub fn json_member(text: &str, is_wanted: impl Fn(&str) -> bool) -> Option<String> {
    let Literal::Object(members) = text.starts_with('{').then(|| parse_json(text))?? else { return None };
    let mut wanted = members.into_iter().filter(|(name, _)| is_wanted(name));
    wanted.find_map(|(_, value)| if let Literal::Scalar(_, text) = value { Some(text) } else { None })
}

fn json_value(json: &mut Jiter, peek: Peek, depth: usize) -> Option<Literal> {
    Some(match peek {
        _ if depth > MAX_DEPTH => return None,
        Peek::Null | Peek::NaN => json.known_skip(peek).ok().map(|()| Literal::Null)?,
        Peek::String => Literal::Scalar(Origin::Quoted, json.known_str().ok()?.to_owned()),
        Peek::True | Peek::False => Literal::Scalar(Origin::Boolean, json.known_bool(peek).ok()?.to_string()),
        Peek::Array => {
            let mut elements = Vec::new();
            let mut next = json.known_array().ok()?;
            while let Some(peek) = next {
                elements.push(json_value(json, peek, depth + 1)?);
                next = json.array_step().ok()?;
            }
            Literal::List(elements)
        }
        Peek::Object => {
            let mut members = Vec::new();
            let mut next = json.known_object().ok()?.map(str::to_owned);
            while let Some(name) = next {
                let peek = json.peek().ok()?;
                members.push((name, json_value(json, peek, depth + 1)?));
                next = json.next_key().ok()?.map(str::to_owned);
            }
            // Of two members with one name the last counts, as in PostgreSQL.
            let mut names = foldhash::HashSet::default();
            members.reverse();
            members.retain(|(name, _)| names.insert(name.clone()));
            members.reverse();
            Literal::Object(members)
        }
        _ => Literal::Scalar(Origin::Number, str::from_utf8(json.known_number_bytes(peek).ok()?).ok()?.to_owned()),
    })
}

/// The text that is still to be read.
struct Parser<'a>(&'a str);

impl Parser<'_> {
    fn eat(&mut self, symbol: char) -> bool {
        self.0 = self.0.trim_start();
        self.0.strip_prefix(symbol).map(|rest| self.0 = rest).is_some()
    }

    fn value(&mut self, depth: usize) -> Option<Literal> {
        if depth > MAX_DEPTH {
            None
        } else if self.eat('[') {
            self.list(']', depth)
        } else if self.eat('{') {
            let mut ahead = Parser(self.0);
            if ahead.string().is_some() && ahead.eat(':') { self.object(depth) } else { self.list('}', depth) }
        } else if self.0.starts_with(['"', '\'']) {
            Some(Literal::Scalar(Origin::Quoted, self.string()?))
        } else if WRAPPERS.iter().any(|wrapper| self.0.starts_with(wrapper)) {
            self.0 = self.0.split_once('(')?.1;
            let inner = if self.0.starts_with(['[', '"', '\'']) { self.value(depth + 1) } else { self.word(&[')']) };
            self.0 = self.0.split_once(')')?.1;
            inner
        } else {
            self.word(&[',', ']', '}'])
        }
    }

    fn word(&mut self, ends: &[char]) -> Option<Literal> {
        let word;
        (word, self.0) = self.0.split_at(self.0.find(ends)?);
        bare(word.trim())
    }

    fn list(&mut self, close: char, depth: usize) -> Option<Literal> {
        let mut elements = Vec::new();
        while !self.eat(close) {
            // NumPy parts its elements by spaces alone.
            let (spaced, rest) = self.0.split_at(self.0.find([',', '[', ']', '{', '}', '\'', '"'])?);
            let plain = |word: &str| word.parse::<f64>().is_ok() || ["True", "False", "None"].contains(&word);
            let alone = elements.is_empty() && rest.starts_with(']') || rest.starts_with(['\'', '"']);
            if alone && !spaced.is_empty() && spaced.split_whitespace().all(plain) {
                elements.extend(spaced.split_whitespace().filter_map(bare));
                self.0 = rest;
                continue;
            }
            elements.push(self.value(depth + 1)?);
            self.eat(',');
        }
        Some(Literal::List(elements))
    }

    fn object(&mut self, depth: usize) -> Option<Literal> {
        let mut members = Vec::new();
        while !self.eat('}') {
            let name = self.string()?;
            members.push((name, self.eat(':').then(|| self.value(depth + 1))??));
            self.eat(',');
        }
        Some(Literal::Object(members))
    }

    fn string(&mut self) -> Option<String> {
        let mut chars = self.0.trim_start().chars();
        let quote = chars.next().filter(|c| matches!(c, '"' | '\''))?;
        // JSON escapes a character beyond the basic plane as two UTF-16 units.
        let mut units = Vec::new();
        loop {
            let code = match chars.next()? {
                c if c == quote => break,
                '\\' => escaped(&mut chars)?,
                c => c.into(),
            };
            match u16::try_from(code) {
                Ok(unit) => units.push(unit),
                Err(_) => units.extend_from_slice(char::from_u32(code)?.encode_utf16(&mut [0; 2])),
            }
        }
        self.0 = chars.as_str();
        String::from_utf16(&units).ok()
    }
}

fn escaped(chars: &mut std::str::Chars) -> Option<u32> {
    let digits = match chars.next()? {
        'x' => 2,
        'u' => 4,
        'U' => 8,
        'b' => return Some(8),
        't' => return Some(9),
        'n' => return Some(10),
        'f' => return Some(12),
        'r' => return Some(13),
        c @ ('\\' | '/' | '"' | '\'') => return Some(c.into()),
        _ => return None,
    };
    (0..digits).try_fold(0, |code, _| Some(code << 4 | chars.next()?.to_digit(16)?))
}

fn bare(word: &str) -> Option<Literal> {
    match word {
        "" => None,
        _ if word.contains(['[', '{', '"']) || word.split_whitespace().any(|part| part == "...") => None,
        "None" | "null" | "NULL" | "nan" | "NaN" => Some(Literal::Null),
        _ => Some(Literal::Scalar(Origin::Cell, word.to_owned())),
    }
}

//! From text to its tokens.

use foldhash::HashMap;
use icu_properties::props::{Ideographic, LineBreak, Script};
use icu_properties::{CodePointMapData, CodePointSetData};

use super::analysis::Analysis;
use super::normalize::{is_mark, normalize, without_accents};

/// No language has a longer word, and a stemmer may take long over one.
const LONGEST_STEMMED: usize = 128;
/// The most words whose forms are remembered.
const REMEMBERED: usize = 1 << 16;

/// A piece of normalized text.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Token<'a> {
    /// A run of letters and digits, as its analysis spells it. A stemmer may cut a word otherwise without its accents, and that
    /// is then its second form.
    Word(&'a str, Option<&'a str>),
    /// Words that are joined as in `err_no_mem`, `v1.2.3` or `notepad++`. It comes after them.
    Identifier(&'a str),
    /// A character with its marks, of a script that has no spaces between its words.
    Character {
        /// Its text.
        term: &'a str,
        /// Whether no other such character stands beside it.
        is_alone: bool,
    },
    /// Two such characters side by side.
    Pair(&'a str),
    /// Text whose order the other tokens do not tell: three or more such characters, or digits with dots between them.
    /// It is no term.
    Sequence(&'a str),
}

impl<'a> Token<'a> {
    /// What a word index holds of it.
    pub fn terms(self) -> impl Iterator<Item = &'a str> {
        let terms = match self {
            Self::Word(first, second) => [Some(first), second],
            Self::Identifier(term) | Self::Character { term, .. } | Self::Pair(term) => [Some(term), None],
            Self::Sequence(_) => [None, None],
        };
        terms.into_iter().flatten()
    }

    /// Whether it adds to the length of its text.
    pub fn is_counted(self) -> bool {
        matches!(self, Self::Word(..) | Self::Character { .. })
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Class {
    Spaced,
    Unspaced,
    Mark,
    Other,
}

#[inline]
fn class(c: char) -> Class {
    match c {
        _ if c.is_ascii_alphanumeric() => Class::Spaced,
        _ if c.is_ascii() => Class::Other,
        _ => class_beyond_ascii(c),
    }
}

fn class_beyond_ascii(c: char) -> Class {
    use LineBreak as Break;
    match CodePointMapData::<LineBreak>::new().get(c) {
        _ if is_mark(c) => Class::Mark,
        _ if CodePointSetData::new::<Ideographic>().contains(c) => Class::Unspaced,
        _ if !c.is_alphanumeric() => Class::Other,
        // A line may break within the words of these, or only where a dictionary says. Korean joins particles to its words.
        Break::Ideographic | Break::ConditionalJapaneseStarter | Break::Nonstarter | Break::ComplexContext => {
            Class::Unspaced
        }
        Break::H2 | Break::H3 | Break::JL | Break::JV | Break::JT | Break::Aksara | Break::AksaraStart => {
            Class::Unspaced
        }
        _ => Class::Spaced,
    }
}

/// Whether a character says something by itself, as an ideograph or a Korean syllable does and a letter does not.
pub(super) fn has_meaning(character: &str) -> bool {
    character.starts_with(|c| matches!(CodePointMapData::<Script>::new().get(c), Script::Han | Script::Hangul))
}

/// The length of the start of a text whose characters pass.
#[inline]
fn span(text: &str, passes: impl Fn(Class) -> bool) -> usize {
    text.find(|c| !passes(class(c))).unwrap_or(text.len())
}

/// The length of a `++` or a `#` that ends a name.
fn sign_after(word: &str, rest: &str) -> usize {
    let after = rest.strip_prefix("++").or_else(|| rest.strip_prefix('#'));
    let ends_name = |after: &&str| {
        word.ends_with(|c: char| c.is_ascii_alphabetic())
            && !after.starts_with(|c: char| c == '+' || c == '#' || (class(c) == Class::Spaced && c.is_alphabetic()))
    };
    after.filter(ends_name).map_or(0, |after| rest.len() - after.len())
}

/// The length of what joins a word to the next in an identifier: underscores, or a dot or a hyphen beside a digit.
fn joint_after(word: &str, rest: &str) -> usize {
    let is_digit = |c: char| c.is_ascii_digit();
    let after = match rest.strip_prefix(['.', '-']) {
        Some(after) if word.ends_with(is_digit) || after.starts_with(is_digit) => after,
        _ => rest.trim_start_matches('_'),
    };
    if after.starts_with(|c| class(c) == Class::Spaced) { rest.len() - after.len() } else { 0 }
}

/// Reuses its memory from text to text.
#[derive(Default)]
pub struct Tokenizer {
    normalized: String,
    forms: Forms,
}

/// Spells words as an analysis does.
#[derive(Default)]
struct Forms {
    analysis: Analysis,
    known: HashMap<Box<str>, (String, Option<String>)>,
}

impl Forms {
    fn of_word(&mut self, word: &str, take: &mut impl FnMut(Token<'_>)) {
        if self.analysis == Analysis::Plain || (self.analysis == Analysis::Folded && word.is_ascii()) {
            return take(Token::Word(word, None));
        }
        if let Some((first, second)) = self.known.get(word) {
            return take(Token::Word(first, second.as_deref()));
        }
        let stemmer = self.analysis.stemmer().filter(|_| word.len() <= LONGEST_STEMMED);
        let form = |word: &str| {
            let stem = stemmer.map(|stemmer| stemmer.stem(word)).filter(|stem| !stem.is_empty());
            without_accents(stem.as_deref().unwrap_or(word))
        };
        let (first, bare) = (form(word), without_accents(word));
        let second = (bare != word).then(|| form(&bare)).filter(|second| *second != first);
        take(Token::Word(&first, second.as_deref()));
        if self.known.len() == REMEMBERED {
            self.known.clear();
        }
        self.known.insert(word.into(), (first, second));
    }

    /// Takes the word or the identifier with which a text starts, and gives its length.
    fn of_identifier(&mut self, text: &str, take: &mut impl FnMut(Token<'_>)) -> usize {
        let (mut end, mut is_joined) = (0, false);
        loop {
            let start = end;
            end += span(&text[start..], |class| matches!(class, Class::Spaced | Class::Mark));
            let (word, rest) = (&text[start..end], &text[end..]);
            let sign = sign_after(word, rest);
            end += sign;
            // C++ is not C, where Notepad++ is a notepad.
            if word.len() == 1 && sign > 0 {
                take(Token::Word(&text[start..end], None));
            } else {
                self.of_word(word, take);
                is_joined |= sign > 0;
            }
            match joint_after(word, rest) {
                0 => break,
                joint => (end, is_joined) = (end + joint, true),
            }
        }
        let whole = &text[..end];
        if is_joined {
            let bare = (self.analysis != Analysis::Plain && !whole.is_ascii()).then(|| without_accents(whole));
            take(Token::Identifier(bare.as_deref().unwrap_or(whole)));
            let numbers = whole.split(|c: char| !c.is_ascii_digit() && c != '.').map(|number| number.trim_matches('.'));
            numbers.filter(|number| number.contains('.')).for_each(|number| take(Token::Sequence(number)));
        }
        end
    }
}

/// Takes the characters without spaces with which a text starts, and gives their length.
fn characters(text: &str, take: &mut impl FnMut(Token<'_>)) -> usize {
    let run = &text[..span(text, |class| matches!(class, Class::Unspaced | Class::Mark))];
    let ends = run.char_indices().skip(1).filter(|&(_, c)| !is_mark(c)).map(|(at, _)| at).chain([run.len()]);
    let (mut before, mut start, mut count) = (0, 0, 0);
    for end in ends {
        take(Token::Character { term: &run[start..end], is_alone: end - start == run.len() });
        if start > 0 {
            take(Token::Pair(&run[before..end]));
        }
        (before, start, count) = (start, end, count + 1);
    }
    if count > 2 {
        take(Token::Sequence(run));
    }
    run.len()
}

impl Tokenizer {
    /// For the texts of a field with this analysis, and for queries of it.
    pub fn new(analysis: Analysis) -> Self {
        Self { normalized: String::new(), forms: Forms { analysis, known: HashMap::default() } }
    }

    /// Gives each token of a text.
    ///
    /// ```
    /// let mut terms = Vec::new();
    /// fiber_common::words::Tokenizer::default()
    ///     .each("Straße re_port C++ 東京", |token| terms.extend(token.terms().map(str::to_owned)));
    /// assert_eq!(terms, ["strasse", "re", "port", "re_port", "c++", "東", "京", "東京"]);
    /// ```
    pub fn each(&mut self, text: &str, mut take: impl FnMut(Token<'_>)) {
        normalize(text, self.forms.analysis, &mut self.normalized);
        let mut rest = &self.normalized[..];
        loop {
            rest = &rest[span(rest, |class| matches!(class, Class::Other | Class::Mark))..];
            let len = match rest.chars().next().map(class) {
                None => return,
                Some(Class::Unspaced) => characters(rest, &mut take),
                Some(_) => self.forms.of_identifier(rest, &mut take),
            };
            rest = &rest[len..];
        }
    }

    /// Whether the last text holds a [`Token::Sequence`], and not only the start or the end of a character or a number.
    pub(super) fn last_holds(&self, sequence: &str) -> bool {
        let text = &self.normalized[..];
        let is_number = sequence.starts_with(|c: char| c.is_ascii_digit());
        let goes_on = |c: char| if is_number { c.is_ascii_digit() } else { is_mark(c) };
        let mut from = 0;
        // Occurrences may overlap.
        while let Some(at) = text[from..].find(sequence).map(|at| from + at) {
            if !(text[at + sequence.len()..].starts_with(goes_on) || (is_number && text[..at].ends_with(goes_on))) {
                return true;
            }
            from = text.ceil_char_boundary(at + 1);
        }
        false
    }
}

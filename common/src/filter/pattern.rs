//! Matches the patterns of LIKE and ILIKE in one pass over a text, whatever they hold.

use icu_casemap::CaseMapper;

use crate::filter::Like;
use crate::filter::limits::MAX_PATTERN_CHARS;
use crate::quoted::Quoted;

/// A bit for each character of a piece.
type Bits = [u64; MAX_PATTERN_CHARS / 64];

/// What stands between two `%`. An absent character is a `_`.
type Piece = Vec<Option<char>>;

/// A pattern that is ready to match.
#[derive(Clone, Debug, PartialEq)]
pub struct Pattern {
    ignores_case: bool,
    /// What a text must start with.
    first: Piece,
    /// What it must then hold, in order.
    middle: Vec<Finder>,
    /// What it must end with, if the pattern has a `%`.
    last: Option<Piece>,
}

/// Finds the first place where a piece fits, by the shift-and method.
#[derive(Clone, Debug, PartialEq)]
struct Finder {
    /// The piece, if its bytes can simply be searched for.
    literal: Option<String>,
    len: usize,
    /// The positions that accept each character of the piece, sorted by character.
    accepting: Vec<(char, Bits)>,
    /// The positions that accept any other.
    wildcards: Bits,
}

/// Folding that keeps one character one, so that `_` means the same with and without it.
fn fold(c: char, ignores_case: bool) -> char {
    match ignores_case {
        false => c,
        true if c.is_ascii() => c.to_ascii_lowercase(),
        true => CaseMapper::new().simple_fold(c),
    }
}

impl Finder {
    fn new(piece: &Piece, ignores_case: bool) -> Self {
        let positions = |c: Option<char>| {
            let mut bits = Bits::default();
            let accepting = (0..).zip(piece).filter(|(_, wanted)| wanted.is_none() || **wanted == c);
            accepting.for_each(|(at, _)| crate::bits::set(&mut bits, at));
            bits
        };
        let mut distinct = Vec::from_iter(piece.iter().flatten().copied());
        distinct.sort_unstable();
        distinct.dedup();
        Self {
            literal: piece.iter().copied().collect::<Option<_>>().filter(|_| !ignores_case),
            len: piece.len(),
            accepting: distinct.into_iter().map(|c| (c, positions(Some(c)))).collect(),
            wildcards: positions(None),
        }
    }

    /// The text after that place.
    fn after<'a>(&self, text: &'a str, ignores_case: bool) -> Option<&'a str> {
        if let Some(literal) = &self.literal {
            return memchr::memmem::find(text.as_bytes(), literal.as_bytes()).map(|at| &text[at + literal.len()..]);
        }
        // Bit i is set while the piece's first i + 1 characters fit the last that were read.
        let mut fitting = Bits::default();
        let fitting = &mut fitting[..self.len.div_ceil(64)];
        let mut rest = text.chars();
        while !crate::bits::get(fitting, self.len as u32 - 1) {
            let found = fold(rest.next()?, ignores_case);
            let at = self.accepting.binary_search_by_key(&found, |&(c, _)| c);
            let mut carry = 1;
            for (word, accepting) in fitting.iter_mut().zip(at.map_or(&self.wildcards, |at| &self.accepting[at].1)) {
                (*word, carry) = ((*word << 1 | carry) & accepting, *word >> 63);
            }
        }
        Some(rest.as_str())
    }
}

impl Pattern {
    /// An error follows "the test of a field" in a sentence.
    pub(super) fn new(&Like { ref pattern, ref escape, ignores_case }: &Like) -> Result<Self, String> {
        if pattern.chars().nth(MAX_PATTERN_CHARS).is_some() {
            return Err(format!("has a pattern of over {MAX_PATTERN_CHARS} characters: shorten it"));
        }
        if escape.chars().nth(1).is_some() {
            return Err(format!("has the escape {}: give one character", Quoted(escape)));
        }
        let mut pieces = Vec::new();
        let mut piece = Piece::new();
        let mut chars = pattern.chars();
        while let Some(c) = chars.next() {
            match c {
                _ if escape.starts_with(c) => {
                    let unfinished = || format!("has a pattern that ends in its escape {}: double it", Quoted(escape));
                    piece.push(Some(fold(chars.next().ok_or_else(unfinished)?, ignores_case)));
                }
                '%' => pieces.push(std::mem::take(&mut piece)),
                '_' => piece.push(None),
                _ => piece.push(Some(fold(c, ignores_case))),
            }
        }
        let Some((first, middle)) = pieces.split_first() else {
            return Ok(Self { ignores_case, first: piece, middle: Vec::new(), last: None });
        };
        let middle = middle.iter().filter(|piece| !piece.is_empty()).map(|piece| Finder::new(piece, ignores_case));
        Ok(Self { ignores_case, first: first.clone(), middle: middle.collect(), last: Some(piece) })
    }

    /// The bytes with which every text that fits starts.
    pub(crate) fn prefix(&self) -> String {
        self.first.iter().map_while(|c| c.filter(|_| !self.ignores_case)).collect()
    }

    /// Whether a whole text fits.
    pub fn matches(&self, text: &str) -> bool {
        let fits = |wanted: &Option<char>, found: Option<char>| {
            found.is_some_and(|found| wanted.is_none_or(|wanted| wanted == fold(found, self.ignores_case)))
        };
        let mut rest = text.chars();
        if !self.first.iter().all(|wanted| fits(wanted, rest.next())) {
            return false;
        }
        let Some(last) = &self.last else { return rest.next().is_none() };
        // The first place for each piece leaves the most room for the others.
        last.iter().rev().all(|wanted| fits(wanted, rest.next_back()))
            && self.middle.iter().try_fold(rest.as_str(), |rest, piece| piece.after(rest, self.ignores_case)).is_some()
    }

    /// About how much memory it takes, in bytes.
    pub(super) fn footprint(&self) -> usize {
        let finders = self.middle.iter().map(|finder| size_of_val(finder) + size_of_val(&finder.accepting[..]));
        size_of::<Self>() + size_of::<char>() * MAX_PATTERN_CHARS + finders.sum::<usize>()
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::SmallRng;
    use rand::seq::IndexedRandom;
    use rand::{RngExt, SeedableRng};

    use super::*;

    fn matches(pattern: &str, text: &str, ignores_case: bool) -> bool {
        Pattern::new(&Like { pattern: pattern.into(), escape: String::new(), ignores_case }).unwrap().matches(text)
    }

    fn backtracking(pattern: &[char], text: &[char]) -> bool {
        match (pattern, text) {
            (['%', rest @ ..], _) => (0..=text.len()).any(|skipped| backtracking(rest, &text[skipped..])),
            ([wanted, rest @ ..], [found, later @ ..]) => {
                (*wanted == '_' || wanted == found) && backtracking(rest, later)
            }
            _ => pattern.is_empty() && text.is_empty(),
        }
    }

    #[test]
    fn it_agrees_with_backtracking() {
        let rng = &mut SmallRng::seed_from_u64(1);
        let mut draw =
            |from: &[char]| String::from_iter((0..rng.random_range(0..8)).map(|_| from.choose(rng).unwrap()));
        let mut fitting = 0;
        for round in 0..40_000 {
            let pattern = draw(&['a', 'Ä', '%', '%', '_']);
            let text = draw(&['a', 'A', 'ä', 'Ä']);
            let ignores_case = round % 2 == 0;
            let chars =
                |text: &str| Vec::from_iter(if ignores_case { text.to_lowercase() } else { text.into() }.chars());
            let expected = backtracking(&chars(&pattern), &chars(&text));
            assert_eq!(matches(&pattern, &text, ignores_case), expected, "{text:?} against {pattern:?}");
            fitting += usize::from(expected);
        }
        assert!(fitting > 4000, "{fitting}");
    }

    #[test]
    fn a_piece_may_span_several_words() {
        let pattern = format!("%a{}b%", "_".repeat(252));
        assert!(matches(&pattern, &format!("{}b.", "a".repeat(253)), false));
        assert!(!matches(&pattern, &format!("{}b.", "a".repeat(252)), false));
        assert!(!matches(&"%a".repeat(128), &format!("{}b", "a".repeat(100_000)), true));
    }
}

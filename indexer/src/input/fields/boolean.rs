//! The spellings of true and false.

/// Words that mean nothing else, in the languages that spreadsheets translate them to.
const PLAIN: [[&str; 2]; 8] = [
    ["true", "false"],
    ["wahr", "falsch"],
    ["vrai", "faux"],
    ["verdadero", "falso"],
    ["verdadeiro", "falso"],
    ["vero", "falso"],
    ["waar", "onwaar"],
    ["prawda", "fałsz"],
];

/// Words that make a boolean only as a pair: a column of `F` or `NO` alone may be a sex or a country.
const PAIRED: [[&str; 2]; 5] = [["yes", "no"], ["y", "n"], ["t", "f"], ["ja", "nein"], ["oui", "non"]];

/// Pairs that are read as booleans only on request.
const ON_REQUEST: [[&str; 2]; 3] = [["1", "0"], ["1.0", "0.0"], ["on", "off"]];

fn among(pairs: &[[&str; 2]], text: &str) -> Option<bool> {
    let word = text.trim().to_lowercase();
    pairs.iter().find(|pair| pair.contains(&word.as_str())).map(|pair| pair[0] == word)
}

/// A value of a field that is known to be boolean.
pub fn parse(text: &str) -> Option<bool> {
    among(&PLAIN, text).or_else(|| among(&PAIRED, text)).or_else(|| among(&ON_REQUEST, text))
}

/// Whether these can only be booleans.
pub fn is_evident<'a>(texts: impl Iterator<Item = &'a str>) -> bool {
    let mut plain = false;
    let mut seen = [false; 2];
    for text in texts {
        match (among(&PLAIN, text), among(&PAIRED, text)) {
            (Some(_), _) => plain = true,
            (_, Some(value)) => seen[usize::from(value)] = true,
            _ => return false,
        }
    }
    plain || seen == [true; 2]
}

//! Random text and tests of it, with the obvious way to judge them.

use fiber_proto::v1;
use fiber_proto::v1::filter::Kind as Test;
use fiber_proto::v1::value::Kind;
use rand::RngExt;
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;

use crate::shop::Item;

/// Each spelling with the word that it is.
const SPELLINGS: [(&str, &str); 10] = [
    ("port", "port"),
    ("Port", "port"),
    ("ｐｏｒｔ", "port"),
    ("report", "report"),
    ("Straße", "strasse"),
    ("STRASSE", "strasse"),
    ("café", "café"),
    ("CAFE\u{301}", "café"),
    ("100", "100"),
    ("京", "京"),
];
const SEPARATORS: [char; 4] = [' ', '_', '%', '-'];

fn sentence(rng: &mut SmallRng, most: usize) -> String {
    let word = |rng: &mut SmallRng| format!("{}{}", SPELLINGS.choose(rng).unwrap().0, SEPARATORS.choose(rng).unwrap());
    (0..rng.random_range(1..=most)).map(|_| word(rng)).collect()
}

pub fn add_to(item: &mut Item, rng: &mut SmallRng) {
    for (name, count) in [("title", usize::from(rng.random_bool(0.9))), ("notes", rng.random_range(0..3))] {
        item.fields.insert(name, (0..count).map(|_| Kind::Text(sentence(rng, 4))).collect());
    }
    item.fields.retain(|_, values| !values.is_empty());
}

pub fn test(rng: &mut SmallRng) -> Test {
    let field = ["title", "notes"].choose(rng).unwrap().to_string();
    if rng.random() {
        return Test::Words(v1::Words { field, text: sentence(rng, 2) });
    }
    let pieces = ["%port", "P", "%É", "%ß", "_", "%!%", "%!_", "%o_t", "%京"];
    let pattern: String = (0..rng.random_range(1..3)).map(|_| *pieces.choose(rng).unwrap()).collect();
    let end = ["%", "%", "_"].choose(rng).unwrap();
    Test::Like(v1::Like { field, pattern: pattern + end, escape: "!".into(), ignore_case: rng.random() })
}

pub fn has_words(text: &str, wanted: &str) -> bool {
    let words = |text: &str| -> Vec<&str> {
        let word = |spelling| SPELLINGS.iter().find(|(other, _)| *other == spelling).unwrap().1;
        text.split_terminator(SEPARATORS).map(word).collect()
    };
    words(wanted).iter().all(|word| words(text).contains(word))
}

pub fn fits(like: &v1::Like, text: &str) -> bool {
    fn rest_fits(pattern: &[char], text: &[char]) -> bool {
        match (pattern, text) {
            (['%', rest @ ..], _) => (0..=text.len()).any(|skipped| rest_fits(rest, &text[skipped..])),
            (['_', rest @ ..], [_, later @ ..]) => rest_fits(rest, later),
            (['!', wanted, rest @ ..], [found, later @ ..]) => wanted == found && rest_fits(rest, later),
            ([wanted, rest @ ..], [found, later @ ..]) => wanted == found && rest_fits(rest, later),
            _ => pattern.is_empty() && text.is_empty(),
        }
    }
    let chars = |text: &str| Vec::from_iter(if like.ignore_case { text.to_lowercase() } else { text.into() }.chars());
    rest_fits(&chars(&like.pattern), &chars(text))
}

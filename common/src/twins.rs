//! Near twins: two spellings that are probably meant as one id or one name.
//!
//! They differ only in letter case, in hyphens and their like, in leading zeros, or in a fraction of zeros.

use crate::shard::stem;

fn is_separator(symbol: char) -> bool {
    matches!(symbol, '-' | '_' | '{' | '}' | '\u{ad}' | '\u{2010}'..='\u{2015}') || symbol.is_whitespace()
}

/// What all twins have in common. It is part of the archive format.
pub fn folded(text: &str) -> String {
    let is_negative = text.strip_prefix('-').is_some_and(|rest| rest.starts_with(|c: char| c.is_ascii_digit()));
    let mut folded = String::from(if is_negative { "-" } else { "" });
    let mut symbols = stem(text).chars().filter(|&c| !is_separator(c)).flat_map(char::to_lowercase).peekable();
    while let Some(symbol) = symbols.next() {
        let starts_number = !folded.ends_with(|c: char| c.is_ascii_digit() || c == '.');
        if !(symbol == '0' && starts_number && symbols.peek().is_some_and(char::is_ascii_digit)) {
            folded.push(symbol);
        }
    }
    folded
}

/// Whether two different texts are twins. `1-23` and `12-3` are not, since each has its parts.
pub fn are_twins(first: &str, second: &str) -> bool {
    let parts = |text: &str| Vec::from_iter(text.split(is_separator).filter(|part| !part.is_empty()).map(folded));
    let are_parts_alike = || {
        let [first, second] = [first, second].map(parts);
        first == second || first.len().min(second.len()) == 1
    };
    first != second && folded(first) == folded(second) && are_parts_alike()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_usual_slips_make_twins() {
        for (first, second) in [("Ab", "aB"), ("007", "7"), ("sku-07", "SKU_7"), ("0a-0b", "0A0B"), ("3", "3.0")] {
            assert!(are_twins(first, second), "{first} {second}");
        }
        for (first, second) in [("a", "a"), ("1-23", "12-3"), ("-5", "5"), ("10", "100"), ("1.05", "1.5"), ("0", "")] {
            assert!(!are_twins(first, second), "{first} {second}");
        }
    }
}

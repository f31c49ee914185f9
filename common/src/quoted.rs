//! Users' text inside a message.

use std::fmt;

/// Characters shown, so that a message always fits a gRPC header.
const SHOWN: usize = 80;

/// Characters shown by [`quoted`], whose messages also hold a file's name and a row.
const SHOWN_OF_INPUT: usize = 60;

/// Displays text in double quotes, with control characters escaped and a long tail cut off.
#[derive(Clone, Copy, Debug)]
pub struct Quoted<'a>(pub &'a str);

impl fmt::Display for Quoted<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (head, ellipsis) = shorten(self.0, SHOWN, "...");
        write!(f, "{head:?}{ellipsis}")
    }
}

/// A value from an input file in double quotes, with a long tail cut off. Unlike [`Quoted`] it escapes nothing, so that
/// quotes and backslashes read as they do in the file. The whole message must therefore pass through [`escape`].
pub fn quoted(text: &str) -> String {
    let (head, ellipsis) = shorten(text, SHOWN_OF_INPUT, "…");
    format!("\"{head}{ellipsis}\"")
}

/// The first `most` characters of the text, and `ellipsis` if more follow.
fn shorten<'a>(text: &'a str, most: usize, ellipsis: &'a str) -> (&'a str, &'a str) {
    match text.char_indices().nth(most) {
        Some((end, _)) => (&text[..end], ellipsis),
        None => (text, ""),
    }
}

/// Whether a character could steer a terminal or a page: controls, line separators, the marks that reorder the text
/// around them, and the two that XML forbids.
pub fn steers(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{fffe}' | '\u{ffff}')
        || matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// The whole text on one line, with each character that [`steers`] written as an escape.
pub fn escape(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    text.chars().for_each(|c| if steers(c) { safe.extend(c.escape_default()) } else { safe.push(c) });
    safe
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escapes_controls_keeps_letters_and_cuts_long_text() {
        assert_eq!(Quoted("Köln\u{1b}[2J\n\u{202e}").to_string(), r#""Köln\u{1b}[2J\n\u{202e}""#);
        assert_eq!(Quoted(&"ö".repeat(81)).to_string(), format!("\"{}\"...", "ö".repeat(80)));
    }

    #[test]
    fn a_value_from_a_file_is_cut_but_not_escaped() {
        assert_eq!(quoted(r#"a\b "c""#), r#""a\b "c"""#);
        assert_eq!(quoted(&"ö".repeat(61)), format!("\"{}…\"", "ö".repeat(60)));
    }
}

//! Users' text inside a message.

use std::fmt;

/// Characters shown, so that a message always fits a gRPC header.
const SHOWN: usize = 80;

/// Displays text in double quotes, with control characters escaped and a long tail cut off.
#[derive(Clone, Copy, Debug)]
pub struct Quoted<'a>(pub &'a str);

impl fmt::Display for Quoted<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0.char_indices().nth(SHOWN) {
            Some((cut, _)) => write!(f, "{:?}...", &self.0[..cut]),
            None => write!(f, "{:?}", self.0),
        }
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
}

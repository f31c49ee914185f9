//! Text for people and scripts, in which users' strings cannot steer the terminal.

mod table;
pub mod words;

use std::fmt::Write;

pub use table::{Align, Table};

/// Control characters, line separators, the marks that reorder the text around them, and the two that XML forbids.
fn steers(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{fffe}' | '\u{ffff}')
        || matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

fn rewrite(text: &str, escape: fn(&mut String, char) -> std::fmt::Result) -> String {
    let mut safe = String::with_capacity(text.len());
    for c in text.chars() {
        if steers(c) { escape(&mut safe, c).expect("a String takes any text") } else { safe.push(c) }
    }
    safe
}

/// The text on one line.
pub fn escape(text: &str) -> String {
    rewrite(text, |safe, c| write!(safe, "{}", c.escape_default()))
}

/// JSON on one line. serde_json escapes only the controls below U+0020.
pub fn json(value: &serde_json::Value) -> String {
    rewrite(&value.to_string(), |safe, c| write!(safe, "\\u{:04x}", u32::from(c)))
}

/// An enum value of the contract in the command line's spelling: `TERMINATION_EARLY_STOP` is `early_stop`.
pub fn enum_name(wire_name: &str) -> String {
    wire_name.split_once('_').map_or(wire_name, |(_, name)| name).to_ascii_lowercase()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_cannot_steer_the_terminal() {
        let text = "é\n\u{1b}[2J\u{9b}\u{202e}";
        assert_eq!(escape(text), r"é\n\u{1b}[2J\u{9b}\u{202e}");
        assert_eq!(json(&text.into()), r#""é\n\u001b[2J\u009b\u202e""#);
    }
}

//! Text for people and scripts, in which users' strings cannot steer the terminal.

mod table;
pub mod words;

pub use fiber_common::quoted::escape;
use fiber_common::quoted::steers;
pub use table::{Align, Table};

/// JSON on one line. serde_json escapes only the controls below U+0020.
pub fn json(value: &serde_json::Value) -> String {
    let mut safe = String::new();
    for c in value.to_string().chars() {
        if steers(c) { safe.push_str(&format!("\\u{:04x}", u32::from(c))) } else { safe.push(c) }
    }
    safe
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

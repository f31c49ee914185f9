//! The picture that panels are added to, and its measures.

use maud::{Markup, html};
use unicode_width::UnicodeWidthChar;

use crate::cli::terminal;

/// Narrow enough that a phone shows its text at a size to read. A wider window enlarges it by `ZOOM`.
pub const WIDTH: f64 = 440.0;
pub const ZOOM: f64 = 1.5;
pub const MARGIN: f64 = 14.0;
pub const LINE: f64 = 16.0;
/// Characters in a line of text, and the lines that a user's text may take.
pub const COLUMNS: usize = 60;
const MOST_LINES: usize = 4;

/// Blocks of the picture, from the top down.
pub struct Sheet {
    pub blocks: Vec<Markup>,
    pub bottom: f64,
}

impl Sheet {
    pub fn text(&mut self, class: &str, text: &str, columns: usize) {
        for line in wrap(&terminal::escape(text), columns) {
            self.bottom += LINE;
            self.blocks.push(html! { text class=(class) x=(MARGIN) y=(self.bottom) { (line) } });
        }
    }
}

/// SVG breaks no lines itself. They break at spaces where there are any, and a text too long ends in an ellipsis.
fn wrap(text: &str, columns: usize) -> Vec<String> {
    // In halves of a column: capitals are wider than the average letter.
    let width = |c: char| 2 * c.width().unwrap_or(1) + usize::from(c.is_uppercase() || matches!(c, 'm' | 'w'));
    let mut lines = Vec::new();
    let mut rest = text.trim();
    while !rest.is_empty() {
        let mut used = 0;
        let full = rest.char_indices().find(|&(_, c)| {
            used += width(c);
            used > 2 * columns
        });
        let end =
            full.map_or(rest.len(), |(at, _)| rest[..at].rfind(' ').filter(|&space| space > at / 2).unwrap_or(at));
        let line = &rest[..end];
        rest = rest[end..].trim_start();
        if lines.len() + 1 == MOST_LINES && !rest.is_empty() {
            lines.push(format!("{line}…"));
            break;
        }
        lines.push(line.to_owned());
    }
    lines
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lines_break_at_spaces_or_else_anywhere_and_end() {
        assert_eq!(wrap("aaa bbb ccc", 8), ["aaa bbb", "ccc"]);
        assert_eq!(wrap(&"東".repeat(50), 4), ["東東", "東東", "東東", "東東…"]);
    }
}

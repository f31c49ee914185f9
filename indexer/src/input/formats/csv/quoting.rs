//! Whether the quotes in a tab-separated file are syntax, as a spreadsheet writes them, or text, as COPY does.
//!
//! Taken for syntax, a quote in prose would swallow the rows up to the next one.

use std::cmp::Ordering;

use super::dialect::Dialect;
use super::escapes::NULL;
use crate::input::formats::decode::Text;

/// What the rows of a file have shown so far.
pub struct Quoting {
    /// The cells of a row, unless quotes are always syntax.
    width: Option<usize>,
    /// Each cell that shows quotes to be syntax adds one, and each that shows them to be text takes one off.
    votes: i64,
    /// What a build's rows showed.
    earlier: Option<bool>,
    is_copy: bool,
}

impl Quoting {
    /// For the rows under a header. `is_copy` if they are known to have COPY's escapes.
    pub fn new(dialect: &Dialect, earlier: Option<bool>, is_copy: bool) -> Self {
        let width = Some(dialect.header.len()).filter(|&width| width > 1 && dialect.delimiter == b'\t');
        Self { width, votes: dialect.has_quoted_header.into(), earlier, is_copy }
    }

    /// Whether quotes are syntax, if the rows tell.
    pub fn shown(&self) -> Option<bool> {
        match self.votes.cmp(&0) {
            Ordering::Equal => self.earlier,
            sign => Some(sign.is_gt()),
        }
    }

    /// Whether they are in the rows that start a text's window.
    pub fn weigh(&mut self, text: &Text) -> bool {
        let Some(width) = self.width else { return true };
        let window = text.unread();
        let whole = if text.is_complete() { window } else { &window[..window.rfind('\n').unwrap_or(0)] };
        let fits = |line: &str| line.split('\t').count() == width;
        let mut lines = whole.lines().filter(|line| !line.trim().is_empty()).peekable();
        while let Some(line) = lines.next() {
            self.is_copy = self.is_copy || (line.contains(NULL) && line.split('\t').any(|cell| cell == NULL));
            let cells = line.contains('"').then(|| line.split('\t')).into_iter().flatten();
            for rest in cells.filter_map(|cell| cell.strip_prefix('"')) {
                let closed = rest.trim_end().strip_suffix('"').filter(|inner| !inner.replace("\"\"", "").contains('"'));
                self.votes += match (closed, lines.peek()) {
                    (Some(inner), _) => inner.contains('"').into(),
                    (None, None) if !text.is_complete() => 0,
                    // A cell that truly holds a tab or a line break leaves a line with another number of tabs.
                    (None, next) if fits(line) && next.is_none_or(|next| fits(next)) => -1,
                    (None, _) => 1,
                };
            }
        }
        self.shown().unwrap_or(!self.is_copy)
    }
}

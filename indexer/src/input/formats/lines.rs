//! A text file with one value on each line.

use std::sync::Arc;

use super::decode::Text;
use super::sniff::{self, Content, TableFile};
use crate::dataset::Texts;
use crate::input::source::Source;
use crate::input::{InputArgs, InputError};

/// The longest line.
const LINE_BYTES: usize = 1 << 20;

/// Each line that is not empty, as it is written.
pub fn read_lines(source: &Source, args: &InputArgs) -> Result<Texts, InputError> {
    let Content::Table(TableFile::Text(bytes)) = sniff::open(source, Arc::default())? else {
        return Err(InputError::at(source, "it is not a text file; write one id on each line"));
    };
    let mut text = Text::new(bytes, args, source.to_string(), Default::default())?;
    let mut lines = Texts::default();
    loop {
        let unread = text.unread();
        let whole = if text.is_complete() { unread.len() } else { unread.rfind('\n').map_or(0, |end| end + 1) };
        text.take(whole).lines().filter(|line| !line.is_empty()).for_each(|line| lines.push(line));
        if text.is_complete() {
            return Ok(lines);
        }
        text.read_more(LINE_BYTES)?;
    }
}

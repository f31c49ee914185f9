//! JSON Lines, a JSON array, and objects that simply follow one another.

mod document;
mod member;
mod mongo;
mod record;
mod split;

use std::io::Cursor;

use super::chunk::{Chunks, chunks_from};
use super::decode::Text;
use crate::input::InputError;
pub use member::member;
pub use mongo::VECTOR as BSON_VECTOR;
use split::{Splitter, is_padding, is_remark};

/// Whether text starts as JSON does, and not as a header such as `[id],[vector]`.
pub fn is_json(text: &str) -> bool {
    let remarks = text.split_inclusive('\n').take_while(|line| line.trim().is_empty() || is_remark(line.trim_start()));
    let text = text[remarks.map(str::len).sum()..].trim_start_matches(is_padding);
    let inner = text.get(1..).unwrap_or("").trim_start();
    let opens_value = inner.is_empty() || inner.starts_with(|c: char| "{[]\"-".contains(c) || c.is_ascii_digit());
    text.starts_with('{') || text.starts_with('[') && opens_value || text.lines().next() == Some("null")
}

/// The word for what the rows are counted in, and the chunks.
pub fn chunks(text: Text) -> Result<(&'static str, Chunks), InputError> {
    let name = text.name.clone();
    let mut splitter = Splitter::new(text);
    let mut ahead = vec![splitter.next_chunk()?];
    if ahead[0].as_ref().is_some_and(|first| first.only_record().is_some()) {
        ahead.insert(0, splitter.next_chunk()?);
    }
    if let [None, Some(only)] = &ahead[..]
        && let Some(rows) = only.only_record().and_then(document::rows)
    {
        let mut splitter =
            Splitter::new(Text::new(Box::new(Cursor::new(rows)), &Default::default(), name, Default::default())?);
        return Ok(("record", chunks_from(move || splitter.next_chunk())));
    }
    Ok(("line", chunks_from(move || ahead.pop().map_or_else(|| splitter.next_chunk(), Ok))))
}

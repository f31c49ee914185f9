//! Finds where JSON records start and end, without parsing them.

use std::ops::Range;

use fiber_common::quoted::quoted;

use super::record;
use crate::input::InputError;
use crate::input::formats::Chunk;
use crate::input::formats::decode::{Text, lines_in};
use crate::input::limits::MAX_JSON_BYTES;
use crate::input::rows::Batch;

/// Whole records.
pub struct Records {
    text: String,
    first_line: u64,
    spans: Vec<Range<usize>>,
}

impl Records {
    /// The record, if there is just one.
    pub fn only_record(&self) -> Option<&str> {
        let [span] = &self.spans[..] else { return None };
        Some(&self.text[span.clone()])
    }
}

impl Chunk for Records {
    fn parse(&self, batch: &mut Batch) -> Result<(), String> {
        let mut line = self.first_line;
        let mut counted = 0;
        let mut name = String::new();
        for span in &self.spans {
            line += lines_in(&self.text[counted..span.start]);
            counted = span.start;
            let parsed = record::parse(&self.text[span.clone()], line, &mut name, batch);
            batch.end_row(line, parsed);
            if batch.is_full() {
                break;
            }
        }
        Ok(())
    }
}

/// Cuts a file into chunks.
pub struct Splitter {
    text: Text,
    /// Absent where each line is a record, which is quicker to find and confines a broken record to its line.
    brackets: Option<Brackets>,
    /// Bytes of the window that hold no record's end.
    searched: usize,
}

impl Splitter {
    /// Tells the layout from the first lines.
    pub fn new(text: Text) -> Self {
        let mut lines = text.unread().lines().map(str::trim).filter(|line| !line.is_empty() && !is_remark(line));
        let first = lines.next().unwrap_or("");
        let second = lines.next();
        let by_line = match first.strip_prefix('[') {
            Some(inner) => inner.trim_start().starts_with(|c: char| c == '-' || c.is_ascii_digit()),
            None => {
                second.is_none_or(|second| first.ends_with('}') || second.starts_with('{')) && !first.ends_with('[')
            }
        };
        let brackets = (!by_line).then(|| Brackets { arrays: first.starts_with('['), ..Brackets::default() });
        Self { text, brackets, searched: 0 }
    }

    /// At least one record, or `None` at the end.
    pub fn next_chunk(&mut self) -> Result<Option<Records>, InputError> {
        loop {
            let (spans, end) = match &mut self.brackets {
                Some(brackets) => brackets.spans(&self.text, self.searched)?,
                None => line_spans(&self.text, self.searched),
            };
            let first_line = self.text.line();
            let text = if end > 0 { self.text.take(end) } else { String::new() };
            self.searched = self.text.unread().len();
            if !spans.is_empty() {
                return Ok(Some(Records { text, first_line, spans }));
            }
            if self.text.is_complete() {
                return match &self.brackets {
                    Some(brackets) if brackets.in_array || brackets.depth > 0 => {
                        Err(self.text.refuse(0, "the file ends before its brackets close; copy or export it again"))
                    }
                    _ => Ok(None),
                };
            }
            self.text.read_more(MAX_JSON_BYTES)?;
        }
    }
}

/// What may stand around a record: space, the byte-order marks of joined files, and the end mark of DOS.
pub fn is_padding(c: char) -> bool {
    c.is_whitespace() || matches!(c, '\u{feff}' | '\u{1a}' | '\u{1e}')
}

/// Whether a comment, or the fence of pasted Markdown, starts here and takes up the rest of its line.
pub fn is_remark(text: &str) -> bool {
    ["//", "#", "```"].iter().any(|mark| text.starts_with(mark))
}

/// The records in the window, and how much of it they account for.
fn line_spans(text: &Text, searched: usize) -> (Vec<Range<usize>>, usize) {
    let window = text.unread();
    let breaks = memchr::memchr_iter(b'\n', &window.as_bytes()[searched..]).map(|at| searched + at + 1);
    let mut spans = Vec::new();
    let mut start = 0;
    for end in breaks.chain(text.is_complete().then_some(window.len())) {
        let line = window[start..end].trim_start_matches(is_padding);
        let record = line.trim_end_matches(|c| is_padding(c) || c == ',');
        if !record.is_empty() && !is_remark(record) {
            spans.push(end - line.len()..end - line.len() + record.len());
        }
        start = end;
    }
    (spans, start)
}

/// The state of a search for records by their brackets. An unfinished record starts the window.
#[derive(Default)]
struct Brackets {
    /// Whether the records are the elements of arrays.
    arrays: bool,
    in_array: bool,
    depth: usize,
    in_string: bool,
    escaped: bool,
    in_remark: bool,
    /// Letters seen of a `null` that stands for a record.
    null: usize,
}

impl Brackets {
    fn spans(&mut self, text: &Text, searched: usize) -> Result<(Vec<Range<usize>>, usize), InputError> {
        let window = text.unread();
        let mut spans = Vec::new();
        let mut start = 0;
        for (at, &byte) in window.as_bytes().iter().enumerate().skip(searched) {
            match byte {
                _ if self.in_remark => self.in_remark = byte != b'\n',
                _ if self.escaped => self.escaped = false,
                b'\\' if self.in_string => self.escaped = true,
                b'\n' if self.in_string => {
                    return Err(text.refuse(at, "a string is still open at the end of the line; close its quote"));
                }
                b'"' if self.depth > 0 => self.in_string = !self.in_string,
                _ if self.in_string => {}
                b'{' | b'[' if self.depth > 0 => self.depth += 1,
                b'}' | b']' if self.depth > 0 => {
                    self.depth -= 1;
                    spans.extend((self.depth == 0).then_some(start..at + 1));
                }
                _ if self.depth > 0 => {}
                _ if byte == b"null"[self.null] => {
                    start = at - self.null;
                    self.null = (self.null + 1) % 4;
                    spans.extend((self.null == 0).then_some(start..at + 1));
                }
                _ if self.null > 0 => return Err(stray(text, start)),
                b'[' if self.arrays && !self.in_array => self.in_array = true,
                b']' if self.in_array => self.in_array = false,
                b'{' | b'[' => (self.depth, start) = (1, at),
                _ if window.get(at..).is_none_or(|rest| rest.starts_with(|c| is_padding(c) || c == ',')) => {}
                _ if is_remark(&window[at..]) => self.in_remark = true,
                _ => return Err(stray(text, at)),
            }
        }
        Ok((spans, if self.depth > 0 || self.null > 0 { start } else { window.len() }))
    }
}

fn stray(text: &Text, at: usize) -> InputError {
    let found = quoted(text.unread()[at..].lines().next().unwrap_or(""));
    text.refuse(at, format!("found {found} where an object should start; each point is an object in braces"))
}

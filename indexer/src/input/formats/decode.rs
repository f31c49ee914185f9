//! A stream of bytes in any encoding, as a window of UTF-8 that knows its line number.

use std::io::Read;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use fiber_common::quoted::quoted;

use crate::input::InputError;
use crate::input::error::warn;
use crate::input::limits::CHUNK_BYTES;

/// A file's bytes from its start, decompressed.
pub type Bytes = Box<dyn Read + Send + Sync>;

/// The encoding that a byte-order mark names, or that the zeros of UTF-16 give away.
pub(super) fn marked_encoding(head: &[u8]) -> Option<&'static Encoding> {
    let zeros = |side: usize| head.iter().skip(side).step_by(2).take(64).filter(|&&b| b == 0).count();
    let units = head.len().min(128) / 2;
    let legible = || 2 * head.iter().take(128).filter(|b| matches!(b, 9 | 10 | 13 | 32..=126)).count() > units;
    let unmarked = || match (zeros(0), zeros(1)) {
        (0, high) if 2 * high > units && legible() => Some(UTF_16LE),
        (high, 0) if 2 * high > units && legible() => Some(UTF_16BE),
        _ => None,
    };
    Encoding::for_bom(head).map(|(encoding, _)| encoding).or_else(unmarked)
}

/// Decoded text, from the first byte that has not been taken to the last that has been read.
pub struct Text {
    /// The file, as messages name it.
    pub name: String,
    source: Bytes,
    /// Absent until a byte outside ASCII shows the encoding.
    decoder: Option<Decoder>,
    window: String,
    line: u64,
    ended: bool,
    /// Whether lines end in a carriage return alone.
    bare_returns: bool,
}

impl Text {
    /// Reads the first block.
    pub fn new(source: Bytes, encoding: Option<&'static Encoding>, name: String) -> Result<Self, InputError> {
        let mut text =
            Self { name, source, decoder: None, window: String::new(), line: 1, ended: false, bare_returns: false };
        let block = text.read_block()?;
        let marked = marked_encoding(&block).filter(|_| encoding.is_none() || Encoding::for_bom(&block).is_some());
        text.decoder = marked.or(encoding).map(Encoding::new_decoder_with_bom_removal);
        text.decode(&block)?;
        let first_break = text.window.find(['\r', '\n']).map(|at| &text.window[at..]);
        let returns = text.window.matches('\r').count();
        if first_break.is_some_and(|rest| !rest.trim_start_matches('\r').starts_with('\n'))
            && returns > text.window.matches("\r\n").count() + 1
        {
            text.bare_returns = true;
            text.window = text.window.replace('\r', "\n");
        }
        Ok(text)
    }

    /// The window.
    pub fn unread(&self) -> &str {
        &self.window
    }

    /// The line on which the window starts, from 1.
    pub fn line(&self) -> u64 {
        self.line
    }

    /// Whether the window reaches the end of the file.
    pub fn is_complete(&self) -> bool {
        self.ended
    }

    /// Removes the window's first `bytes`.
    pub fn take(&mut self, bytes: usize) -> String {
        let rest = self.window.split_off(bytes);
        self.line += lines_in(&self.window);
        std::mem::replace(&mut self.window, rest)
    }

    /// Widens the window by a block. It holds one unfinished record, which must be within `limit` bytes.
    pub fn read_more(&mut self, limit: usize) -> Result<(), InputError> {
        if self.window.len() > limit {
            let problem = format!(
                "the record that starts here, {}, is longer than the limit of {} MiB. Look for an unclosed quote or \
                 bracket, or write one point to a line",
                quoted(&self.window),
                limit >> 20
            );
            return Err(self.refuse(0, problem));
        }
        let known = self.window.len();
        let block = self.read_block()?;
        self.decode(&block)?;
        if self.bare_returns {
            let fresh = self.window.split_off(known);
            self.window += &fresh.replace('\r', "\n");
        }
        Ok(())
    }

    /// An error at a byte of the window.
    pub fn refuse(&self, at: usize, problem: impl std::fmt::Display) -> InputError {
        InputError::at(self.place(at), problem)
    }

    /// The file and line of a byte of the window.
    pub fn place(&self, at: usize) -> String {
        format!("{}, line {}", self.name, self.line + lines_in(&self.window.as_bytes()[..at]))
    }

    fn read_block(&mut self) -> Result<Vec<u8>, InputError> {
        let mut block = Vec::with_capacity(CHUNK_BYTES + 1024);
        let mut limit = CHUNK_BYTES as u64;
        loop {
            let read = self.source.by_ref().take(limit).read_to_end(&mut block).map_err(|error| {
                InputError::at(&self.name, format!("it is damaged or cut short ({error}); copy it again"))
            })?;
            self.ended = (read as u64) < limit;
            // The encoding is judged by this block, which should not stop at the first byte of the evidence.
            if self.ended || self.decoder.is_some() || limit < CHUNK_BYTES as u64 || block[read - 8..].is_ascii() {
                return Ok(block);
            }
            limit = 1024;
        }
    }

    fn decode(&mut self, block: &[u8]) -> Result<(), InputError> {
        let mut guessed = false;
        if self.decoder.is_none() && !block.is_ascii() {
            let encoding = guess(block, self.ended);
            guessed = encoding != UTF_8;
            self.decoder = Some(encoding.new_decoder_without_bom_handling());
        }
        let Some(decoder) = &mut self.decoder else {
            self.window += str::from_utf8(block).unwrap_or_default();
            return Ok(());
        };
        let encoding = decoder.encoding().name();
        let known = self.window.len();
        let mut block = block;
        loop {
            self.window.reserve(block.len() + 16);
            let (result, read) = decoder.decode_to_string_without_replacement(block, &mut self.window, self.ended);
            match result {
                DecoderResult::InputEmpty => break,
                DecoderResult::OutputFull => block = &block[read..],
                DecoderResult::Malformed(..) => {
                    let before = self.window.rsplit('\n').next().unwrap_or("");
                    let before = &before[before.floor_char_boundary(before.len().saturating_sub(30))..];
                    let problem = format!(
                        "the bytes after {} are not {encoding}; save the whole file as UTF-8, or name its encoding \
                         with --encoding",
                        quoted(before)
                    );
                    return Err(self.refuse(self.window.len(), problem));
                }
            }
        }
        if guessed && let Some(at) = self.window[known..].find(|c: char| !c.is_ascii()).map(|at| known + at) {
            let is_edge = |c: char| c.is_ascii() && !c.is_ascii_alphanumeric();
            let start = self.window[..at].rfind(is_edge).map_or(0, |edge| edge + 1);
            let word = quoted(self.window[start..].split(is_edge).next().unwrap_or(""));
            let remark =
                format!("the text is not UTF-8 and is read as {encoding}; if {word} is wrong, pass --encoding");
            warn(self.place(at), remark);
        }
        Ok(())
    }
}

/// How many lines end in this text.
pub fn lines_in(text: impl AsRef<[u8]>) -> u64 {
    memchr::memchr_iter(b'\n', text.as_ref()).count() as u64
}

/// UTF-8 with a few bad bytes stays UTF-8, and is refused: a code page would garble all the rest.
fn guess(block: &[u8], last: bool) -> &'static Encoding {
    let mut sound = 0;
    let mut broken = 0;
    for run in block.utf8_chunks() {
        sound += run.valid().bytes().filter(|&b| b >= 0xc0).count();
        broken += usize::from(!run.invalid().is_empty());
    }
    if 2 * sound >= broken {
        return UTF_8;
    }
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(block, last);
    match detector.guess(None, Utf8Detection::Deny) {
        western if western == WINDOWS_1252 && sound > 0 => UTF_8,
        encoding => encoding,
    }
}

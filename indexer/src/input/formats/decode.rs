//! A stream of bytes in any encoding, as a window of UTF-8 that knows its line number.

use std::io::Read;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Decoder, DecoderResult, Encoding, ISO_2022_JP, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use fiber_common::archive::TextForm;
use fiber_common::quoted::quoted;

use crate::input::error::warn;
use crate::input::limits::CHUNK_BYTES;
use crate::input::{InputArgs, InputError};

/// A file's bytes from its start, decompressed.
pub type Bytes = Box<dyn Read + Send + Sync>;

/// Fewer characters outside ASCII than this may be valid UTF-8 by chance.
const CONVINCING: usize = 4;

/// What a file has shown of its form. Its readers add to it as they go.
#[derive(Clone, Default)]
pub struct Shown(Arc<Mutex<TextForm>>);

impl Shown {
    /// To read it, or to add to it.
    pub fn lock(&self) -> MutexGuard<'_, TextForm> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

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
    /// Its form so far.
    pub shown: Shown,
    source: Bytes,
    /// The encoding of the build's input, unless that was a form of Unicode.
    earlier: Option<&'static Encoding>,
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
    pub fn new(source: Bytes, args: &InputArgs, name: String, shown: Shown) -> Result<Self, InputError> {
        let earlier =
            args.earlier.conventions.text.encoding.as_ref().and_then(|name| Encoding::for_label(name.as_bytes()));
        let window = String::new();
        let mut text =
            Self { name, shown, source, earlier, decoder: None, window, line: 1, ended: false, bare_returns: false };
        let block = text.read_block()?;
        // This one has no byte outside ASCII to show itself by.
        let encoding = args.encoding.or(earlier.filter(|&earlier| earlier == ISO_2022_JP && block.contains(&0x1b)));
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

    /// Whether a block is UTF-8, though the build's input had another encoding. A few letters that the other encoding
    /// lacks could be either.
    fn is_utf8_despite(&self, earlier: &'static Encoding, block: &[u8]) -> Result<bool, InputError> {
        let text = match str::from_utf8(block) {
            Ok(text) => text,
            Err(cut) if cut.error_len().is_none() && !self.ended => return Ok(guess(block, false) == UTF_8),
            Err(_) => return Ok(false),
        };
        let letters = String::from_iter(text.chars().filter(|letter| !letter.is_ascii()));
        let is_json =
            self.window.chars().chain(text.chars()).find(|c| !c.is_whitespace()).is_some_and(|c| "{[".contains(c));
        let fits_earlier = || earlier.decode_without_bom_handling_and_without_replacement(block).is_some();
        if is_json || letters.chars().count() >= CONVINCING || !earlier.encode(&letters).2 || !fits_earlier() {
            return Ok(true);
        }
        let name = earlier.name();
        let problem = format!(
            "it could be {name}, as the build's input was, or UTF-8 with {}; choose with --encoding {name} or --encoding utf-8",
            quoted(&letters)
        );
        Err(InputError::at(&self.name, problem))
    }

    fn decode(&mut self, block: &[u8]) -> Result<(), InputError> {
        let mut remark = None;
        if self.decoder.is_none() && !block.is_ascii() {
            let encoding = match (guess(block, self.ended), self.earlier) {
                (guessed, None) => {
                    remark =
                        (guessed != UTF_8).then(|| format!("the text is not UTF-8 and is read as {}", guessed.name()));
                    guessed
                }
                (_, Some(earlier)) if self.is_utf8_despite(earlier, block)? => {
                    remark = Some(format!("the text is read as UTF-8, though the build's was {}", earlier.name()));
                    UTF_8
                }
                (_, Some(earlier)) => earlier,
            };
            self.decoder = Some(encoding.new_decoder_without_bom_handling());
        }
        let Some(decoder) = &mut self.decoder else {
            self.window += str::from_utf8(block).unwrap_or_default();
            return Ok(());
        };
        let encoding = decoder.encoding().name();
        self.shown.lock().encoding = (decoder.encoding().output_encoding() != UTF_8).then(|| encoding.to_owned());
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
        if let Some(remark) = remark
            && let Some(at) = self.window[known..].find(|c: char| !c.is_ascii()).map(|at| known + at)
        {
            let is_edge = |c: char| c.is_ascii() && !c.is_ascii_alphanumeric();
            let start = self.window[..at].rfind(is_edge).map_or(0, |edge| edge + 1);
            let word = quoted(self.window[start..].split(is_edge).next().unwrap_or(""));
            warn(self.place(at), format!("{remark}; if {word} is wrong, pass --encoding"));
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

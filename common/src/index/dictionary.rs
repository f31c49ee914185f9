//! Compresses each value of a long text field alone, so that a hit costs one small read.
//!
//! A single value is too short to compress well. Zstandard is therefore given a sample of the field as its dictionary.

use std::cell::RefCell;
use std::{fmt, io};

use zstd::bulk::Compressor;
use zstd::zstd_safe::{self, DCtx, DDict};

/// The dictionary takes one byte in so many of the field, up to the most, in pieces of a few sentences.
const BYTES_PER_SAMPLED: usize = 32;
const MOST_SAMPLED: usize = 64 << 10;
const PIECE: usize = 256;
const LEVEL: i32 = 3;
/// No frame grows by more, since each block of 128 KiB takes at least four bytes.
const MOST_RATIO: usize = 32 << 10;

thread_local! {
    /// To make one costs as much as a short value does.
    static CONTEXT: RefCell<DCtx<'static>> = RefCell::new(DCtx::create());
}

/// Evenly spaced pieces of a field's text. They begin as UTF-8 does, and so never with the mark of a trained dictionary.
pub(super) fn sample(text: &[u8]) -> Vec<u8> {
    let pieces = (text.len() / BYTES_PER_SAMPLED).min(MOST_SAMPLED) / PIECE;
    (0..pieces).flat_map(|piece| &text[text.len() / pieces * piece..][..PIECE]).copied().collect()
}

pub(super) fn compressor(dictionary: &[u8]) -> io::Result<Compressor<'static>> {
    Compressor::with_dictionary(LEVEL, dictionary)
}

/// A field's dictionary, ready for use.
pub(crate) struct Dictionary(DDict<'static>);

impl fmt::Debug for Dictionary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Dictionary")
    }
}

impl Dictionary {
    pub(crate) fn new(sample: &[u8]) -> Option<Self> {
        DDict::try_create(sample).map(Self)
    }

    /// The archive's checksum has vouched for the frame. One that is broken all the same gives nothing.
    pub(crate) fn decompress(&self, frame: &[u8]) -> Vec<u8> {
        let len = zstd_safe::get_frame_content_size(frame).ok().flatten().unwrap_or(0);
        let mut text = Vec::with_capacity((len as usize).min(frame.len().saturating_mul(MOST_RATIO)));
        let done = CONTEXT.with_borrow_mut(|context| context.decompress_using_ddict(&mut text, frame, &self.0));
        if done.is_ok() { text } else { Vec::new() }
    }
}

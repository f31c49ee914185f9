//! The points that have one term, each with how often, in one of two forms.
//!
//! - A *sparse* term has blocks of 128 postings. Each is two bytes with the widths of its gaps and of its counts, and then
//!   those at so many bits. The last few postings are [varints](super::varint::write_posting).
//! - A *dense* term has a block for each *window* of 4,096 points, so that a point is looked up without decoding. That is a
//!   bitmap, the number of postings before each of its words, a byte with the width of the counts, and the counts.
//!
//! A packed count is one less than the true one.

use bitpacking::{BitPacker, BitPacker4x};
use bytemuck::{Pod, Zeroable};

use super::varint;

/// The postings in a block of a sparse term.
pub(crate) const BLOCK: usize = BitPacker4x::BLOCK_LEN;
/// The points in a window.
pub(crate) const WINDOW: usize = 4096;
pub(crate) const WINDOW_WORDS: usize = WINDOW / 64;
/// A term is dense if one point in so many has it.
const DENSE_ONE_IN: u64 = 16;
/// A count is read as eight bytes, so the last is followed by these.
const PADDING: [u8; 7] = [0; 7];

/// Where a block lies, and what bounds the scores in it whatever the mean length of a text.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Block {
    /// It has no later point.
    pub(crate) last: u32,
    /// Counted from the start of its term's postings.
    start: u32,
    /// The largest count, which is 0 in an empty window.
    most: u16,
    /// The least of a text's length over its count, in quarters and rounded down.
    quarters: u16,
}

impl Block {
    /// Stands for the one block of a term that has too few postings to store one.
    pub(crate) const ONLY: Self = Self { last: u32::MAX, start: 0, most: u16::MAX, quarters: 0 };

    fn of(postings: &[(u32, u32)], last: u32, start: usize, lengths: &[u32]) -> Self {
        let narrow = |number: u64| number.min(u16::MAX.into()) as u16;
        let most = postings.iter().map(|&(_, count)| count).max().unwrap_or(0);
        let quarters = postings.iter().map(|&(point, count)| 4 * u64::from(lengths[point as usize]) / u64::from(count));
        Self { last, start: start as u32, most: narrow(most.into()), quarters: narrow(quarters.min().unwrap_or(0)) }
    }

    /// The least of `(fixed + per_word × length) / count` over its postings, or a little less. Without any it is infinite.
    #[inline]
    pub(crate) fn least_damping(&self, fixed: f32, per_word: f32) -> f32 {
        let of_count = if self.most == u16::MAX { 0.0 } else { fixed / f32::from(self.most) };
        of_count + per_word * 0.25 * f32::from(self.quarters)
    }
}

fn is_dense(holders: u32, points: u32) -> bool {
    holders as usize >= BLOCK && u64::from(holders) * DENSE_ONE_IN >= points.into()
}

/// How many blocks are stored of a term that so many of the points have.
#[inline]
pub(super) fn block_count(holders: u32, points: u32) -> usize {
    match holders as usize {
        ..BLOCK => 0,
        _ if is_dense(holders, points) => (points as usize).div_ceil(WINDOW),
        holders => holders.div_ceil(BLOCK),
    }
}

/// Appends a term's rising points, each with its count. `lengths` has those of all points.
pub(super) fn write(postings: &[(u32, u32)], lengths: &[u32], bytes: &mut Vec<u8>, blocks: &mut Vec<Block>) {
    let base = bytes.len();
    if is_dense(postings.len() as u32, lengths.len() as u32) {
        let mut rest = postings;
        for first in (0..lengths.len()).step_by(WINDOW) {
            let last = (first + WINDOW - 1) as u32;
            let own;
            (own, rest) = rest.split_at(rest.partition_point(|&(point, _)| point <= last));
            blocks.push(Block::of(own, last, bytes.len() - base, lengths));
            if !own.is_empty() {
                write_window(own, bytes);
            }
        }
        return bytes.extend(PADDING);
    }
    let mut before = None;
    for own in postings.chunks(BLOCK) {
        let last = own[own.len() - 1].0;
        if postings.len() >= BLOCK {
            blocks.push(Block::of(own, last, bytes.len() - base, lengths));
        }
        write_block(own, before.replace(last), bytes);
    }
}

fn write_block(postings: &[(u32, u32)], before: Option<u32>, bytes: &mut Vec<u8>) {
    if postings.len() < BLOCK {
        let mut before = before.unwrap_or(0);
        for &(point, count) in postings {
            varint::write_posting(bytes, point - std::mem::replace(&mut before, point), count);
        }
        return;
    }
    let packer = BitPacker4x::new();
    let (points, counts): (Vec<u32>, Vec<u32>) = postings.iter().map(|&(point, count)| (point, count - 1)).unzip();
    let widths = [packer.num_bits_strictly_sorted(before, &points), packer.num_bits(&counts)];
    bytes.extend(widths);
    let packed = &mut [0; 4 * BLOCK];
    let len = packer.compress_strictly_sorted(before, &points, packed, widths[0]);
    bytes.extend_from_slice(&packed[..len]);
    let len = packer.compress(&counts, packed, widths[1]);
    bytes.extend_from_slice(&packed[..len]);
}

fn write_window(postings: &[(u32, u32)], bytes: &mut Vec<u8>) {
    let mut words = [0u64; WINDOW_WORDS];
    postings.iter().for_each(|&(point, _)| crate::bits::set(&mut words, point % WINDOW as u32));
    bytes.extend(words.iter().flat_map(|word| word.to_le_bytes()));
    let ranks = words.iter().scan(0, |sum, word| Some(std::mem::replace(sum, *sum + word.count_ones() as u16)));
    bytes.extend(ranks.flat_map(u16::to_le_bytes));
    let width = u32::BITS - postings.iter().fold(0, |all, &(_, count)| all | (count - 1)).leading_zeros();
    bytes.push(width as u8);
    let (mut pending, mut bits) = (0u64, 0);
    for &(_, count) in postings {
        (pending, bits) = (pending | u64::from(count - 1) << bits, bits + width);
        while bits >= 8 {
            bytes.push(pending as u8);
            (pending, bits) = (pending >> 8, bits - 8);
        }
    }
    bytes.extend((bits > 0).then_some(pending as u8));
}

/// One term's postings in place. Their bytes may lie on disk and change, so a point that is read from them may be any
/// number.
#[derive(Clone, Copy)]
pub(crate) struct Postings<'a> {
    /// How many there are, those of deleted points included.
    pub(crate) holders: u32,
    /// How many points the index has.
    pub(super) points: u32,
    pub(crate) bytes: &'a [u8],
    pub(super) blocks: &'a [Block],
}

/// A block of a sparse term. Its points are padded with `u32::MAX`.
pub(crate) struct Decoded {
    pub(crate) len: usize,
    pub(crate) points: [u32; BLOCK],
    /// Each is one less than the true one.
    pub(crate) counts: [u32; BLOCK],
}

impl Default for Decoded {
    fn default() -> Self {
        Self { len: 0, points: [0; BLOCK], counts: [0; BLOCK] }
    }
}

/// A block of a dense term.
#[derive(Clone, Copy)]
pub(crate) struct Window<'a> {
    words: &'a [[u8; 8]; WINDOW_WORDS],
    ranks: &'a [[u8; 2]; WINDOW_WORDS],
    width: u8,
    counts: &'a [u8],
}

impl Window<'_> {
    #[inline]
    pub(crate) fn word(&self, at: usize) -> u64 {
        u64::from_le_bytes(self.words[at % WINDOW_WORDS])
    }

    /// The count of the posting at a position.
    #[inline]
    fn count_at(&self, rank: u32) -> u32 {
        let first_bit = rank as usize * usize::from(self.width);
        let packed = self
            .counts
            .get(first_bit / 8..)
            .and_then(<[u8]>::first_chunk)
            .map_or(0, |&eight| u64::from_le_bytes(eight));
        ((packed >> (first_bit % 8) & !(u64::MAX << self.width)) as u32).wrapping_add(1)
    }

    /// Writes its points that pass a mask, with their counts, and gives how many they are. It starts with the point `first`.
    pub(crate) fn list(
        &self,
        first: u32,
        mask: Option<&[u64; WINDOW_WORDS]>,
        points: &mut [u32],
        counts: &mut [u32],
    ) -> usize {
        let mut len = 0;
        for at in 0..WINDOW_WORDS {
            let mut word = self.word(at) & mask.map_or(u64::MAX, |mask| mask[at]);
            while word != 0 {
                points[len] = first + 64 * at as u32 + word.trailing_zeros();
                (word, len) = (word & (word - 1), len + 1);
            }
        }
        for (rank, (count, &point)) in (0..).zip(counts.iter_mut().zip(&points[..len])) {
            *count = if mask.is_some() { self.count(point) } else { self.count_at(rank) };
        }
        len
    }

    /// How often a point in it has the term.
    #[inline]
    pub(crate) fn count(&self, point: u32) -> u32 {
        let (at, bit) = (point as usize / 64 % WINDOW_WORDS, point % 64);
        let word = self.word(at);
        let rank = u32::from(u16::from_le_bytes(self.ranks[at])) + (word & !(u64::MAX << bit)).count_ones();
        self.count_at(rank) & ((word >> bit & 1) as u32).wrapping_neg()
    }
}

impl<'a> Postings<'a> {
    #[inline]
    pub(crate) fn is_dense(&self) -> bool {
        is_dense(self.holders, self.points)
    }

    /// At least one.
    #[inline]
    pub(crate) fn blocks(&self) -> &'a [Block] {
        if self.blocks.is_empty() { &[Block::ONLY] } else { self.blocks }
    }

    /// Of a dense term, unless no point in it has that.
    #[inline]
    pub(crate) fn window(&self, at: usize) -> Option<Window<'a>> {
        let block = self.blocks.get(at).filter(|block| block.most > 0)?;
        let (words, rest) = self.bytes.get(block.start as usize..)?.split_at_checked(8 * WINDOW_WORDS)?;
        let (ranks, rest) = rest.split_at_checked(2 * WINDOW_WORDS)?;
        let (&width, counts) = rest.split_first()?;
        let (words, ranks) = (words.as_chunks().0.try_into().ok()?, ranks.as_chunks().0.try_into().ok()?);
        Some(Window { words, ranks, width: width.min(32), counts })
    }

    /// Reads a block of a sparse term.
    pub(crate) fn decode(&self, at: usize, out: &mut Decoded) {
        let before = at.checked_sub(1).map(|before| self.blocks()[before].last);
        let mut bytes = self.bytes.get(self.blocks()[at].start as usize..).unwrap_or_default();
        out.len = (self.holders as usize).saturating_sub(at * BLOCK).min(BLOCK);
        if out.len < BLOCK {
            let mut point = before.unwrap_or(0);
            for at in 0..out.len {
                let (gap, count) = varint::read_posting(&mut bytes);
                point = point.wrapping_add(gap);
                (out.points[at], out.counts[at]) = (point, count.wrapping_sub(1));
            }
        } else if let &[gaps @ ..=32, counts @ ..=32, ref packed @ ..] = bytes
            && packed.len() >= BitPacker4x::compressed_block_size(gaps + counts)
        {
            let packer = BitPacker4x::new();
            let len = packer.decompress_strictly_sorted(before, packed, &mut out.points, gaps);
            packer.decompress(&packed[len..], &mut out.counts, counts);
        } else {
            out.len = 0;
        }
        out.points[out.len..].fill(u32::MAX);
    }

    /// Its points, which rise.
    pub(crate) fn list(&self) -> Vec<u32> {
        if self.is_dense() {
            return crate::bits::ones(&self.bitmap()).collect();
        }
        let (mut points, decoded) =
            (Vec::with_capacity(self.holders.min(self.points) as usize), &mut Decoded::default());
        for at in 0..self.blocks().len() {
            self.decode(at, decoded);
            let own = &decoded.points[..decoded.len];
            if own.iter().fold(true, |fits, &point| fits & (point < self.points)) {
                points.extend_from_slice(own);
            }
        }
        points
    }

    /// Those of a dense term as a bitmap.
    pub(crate) fn bitmap(&self) -> Vec<u64> {
        let mut words = vec![0; (self.points as usize).div_ceil(64)];
        for (at, own) in words.chunks_mut(WINDOW_WORDS).enumerate() {
            if let Some(window) = self.window(at) {
                own.iter_mut().zip(window.words).for_each(|(own, &word)| *own = u64::from_le_bytes(word));
            }
        }
        if let Some(last) = words.last_mut() {
            *last &= crate::bits::up_to(self.points as usize - 1);
        }
        words
    }
}

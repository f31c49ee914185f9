//! Making, joining and listing bitmaps.

use crate::kernels::Buffer;

/// For each byte, the places of its set bits.
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
pub static PLACES: [[u8; 8]; 256] = {
    let (mut places, mut byte) = ([[0; 8]; 256], 0);
    while byte < 256 {
        let (mut left, mut count) = (byte, 0);
        while left != 0 {
            places[byte][count] = left.trailing_zeros() as u8;
            (left, count) = (left & (left - 1), count + 1);
        }
        byte += 1;
    }
    places
};

#[inline(always)]
pub fn set_bits(
    words: &[u64],
    ranges: &[std::ops::Range<u32>],
    out: &mut Buffer<u32>,
    word_bits: impl Fn(u64, u32, &mut [u32]),
) {
    let (spare, mut kept) = (out.spare(ranges.iter().map(|range| range.len()).sum::<usize>() + 64), 0);
    let mut take = |word: u64, at: usize| {
        word_bits(word, at as u32 * 64, &mut spare[kept..kept + 64]);
        kept += word.count_ones() as usize;
    };
    for range in ranges.iter().filter(|range| !range.is_empty()) {
        let (mut at, last) = (range.start as usize / 64, (range.end as usize - 1) / 64);
        let mut mask = u64::MAX << (range.start % 64);
        while at + 32 < last {
            let mut filled =
                (0..32).fold(0u32, |filled, step| filled | u32::from(words[at..at + 32][step] != 0) << step);
            take(words[at] & std::mem::replace(&mut mask, u64::MAX), at);
            filled &= !1;
            if filled.count_ones() > 20 {
                (at + 1..at + 32).for_each(|next| take(words[next], next));
                filled = 0;
            }
            while filled != 0 {
                let next = at + filled.trailing_zeros() as usize;
                take(words[next], next);
                filled &= filled - 1;
            }
            at += 32;
        }
        for at in at..last {
            take(words[at] & std::mem::replace(&mut mask, u64::MAX), at);
        }
        take(words[last] & mask & u64::MAX >> (63 - (range.end - 1) % 64), last);
    }
    out.advance(kept);
}

#[inline(always)]
pub fn within(
    values: &[u32],
    ranges: &[std::ops::Range<u32>],
    words: &mut [u64],
    in_range: impl Fn(&[u32; 64], u32, u32) -> u64,
) {
    for (word, values) in words.iter_mut().zip(values.as_chunks::<64>().0) {
        *word = ranges.iter().fold(0, |word, range| word | in_range(values, range.start, range.end - range.start));
    }
}

#[inline(always)]
pub fn combine(words: &mut [u64], other: &[u64], join: impl Fn(u64, u64) -> u64) -> usize {
    let mut count = 0;
    for (word, &other) in words.iter_mut().zip(other) {
        *word = join(*word, other);
        count += word.count_ones() as usize;
    }
    count
}

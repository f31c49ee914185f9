//! Bitmaps as words of 64 bits: bit `i` is bit `i % 64` of word `i / 64`.

use std::ops::Range;

#[inline]
pub(crate) fn get(words: &[u64], at: u32) -> bool {
    words[at as usize / 64] >> (at % 64) & 1 == 1
}

#[inline]
pub(crate) fn set(words: &mut [u64], at: u32) {
    words[at as usize / 64] |= 1 << (at % 64);
}

/// Within the word that holds bit `first`, that bit and all later ones.
#[inline]
pub(crate) fn from(first: usize) -> u64 {
    u64::MAX << (first % 64)
}

/// Within the word that holds bit `last`, that bit and all earlier ones.
#[inline]
pub(crate) fn up_to(last: usize) -> u64 {
    u64::MAX >> (63 - last % 64)
}

/// The words that hold a range of bits.
#[inline]
pub(crate) fn words_of(range: &Range<u32>) -> Range<usize> {
    range.start as usize / 64..(range.end as usize).div_ceil(64)
}

/// Whether a bit is set within a range that is not empty.
pub(crate) fn any(words: &[u64], range: Range<u32>) -> bool {
    debug_assert!(!range.is_empty());
    let head = from(range.start as usize);
    let tail = up_to(range.end as usize - 1);
    match &words[words_of(&range)] {
        [only] => only & head & tail != 0,
        [first, middle @ .., last] => middle.iter().fold(first & head | last & tail, |any, word| any | word) != 0,
        [] => false,
    }
}

/// Calls `take` with each position in a range whose bit is clear, in order.
#[inline]
pub(crate) fn each_clear(words: &[u64], range: Range<usize>, mut take: impl FnMut(usize)) {
    let held = range.start / 64..range.end.div_ceil(64);
    for (at, word) in held.clone().zip(&words[held]) {
        let mut clear = !word;
        if at == range.start / 64 {
            clear &= from(range.start);
        }
        if at == range.end / 64 {
            clear &= !from(range.end);
        }
        while clear != 0 {
            take(64 * at + clear.trailing_zeros() as usize);
            // Drops the lowest set bit.
            clear &= clear - 1;
        }
    }
}

/// The positions of the bits that are set, rising.
pub(crate) fn ones(words: &[u64]) -> impl Iterator<Item = u32> {
    words.iter().enumerate().flat_map(|(at, &word)| {
        let without_lowest = |word: &u64| Some(word & word.wrapping_sub(1));
        let rests = std::iter::successors(Some(word), without_lowest).take_while(|&rest| rest != 0);
        rests.map(move |rest| 64 * at as u32 + rest.trailing_zeros())
    })
}

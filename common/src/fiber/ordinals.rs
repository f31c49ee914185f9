//! Finds the distinct values of a field that pass one test.

use std::ops::Range;

use super::interrupt::Interrupt;
use super::values::Ranges;
use super::words;
use crate::filter::Predicate;
use crate::index::Index;
use crate::kernels;
use crate::schema::FieldId;
use crate::words::{Tokenizer, Words};

/// To fetch a value costs about as much as to match so many bytes of it.
const BYTES_PER_VALUE: usize = 16;

/// Their ordinals, in ranges that may be empty or overlap. The index must hold the test's field.
#[inline]
pub(super) fn ordinals(index: &Index, test: &Predicate, interrupt: &Interrupt<'_>) -> Ranges {
    match test {
        Predicate::All(_) | Predicate::Any(_) | Predicate::Not(_) | Predicate::Ids(_) | Predicate::Element(_) => {
            Ranges::new()
        }
        Predicate::Exists(field) => Ranges::from_elem(0..index.distinct(*field) as u32, 1),
        Predicate::Texts(field, wanted) => {
            let texts = index.texts(*field);
            wanted.iter().filter_map(|text| texts.find(text)).map(|at| at..at + 1).collect()
        }
        Predicate::Prefix(field, prefix) => Ranges::from_elem(starting_with(index, *field, prefix), 1),
        Predicate::SortValues(field, ranges) => {
            let sort_values = index.column(*field).sort_values();
            let ordinals = ranges.iter().map(|range| {
                let start = count_passing(sort_values, |sort_value| sort_value < range.start().0);
                start..count_passing(sort_values, |sort_value| sort_value <= range.end().0)
            });
            ordinals.collect()
        }
        Predicate::Place(field, region) => {
            let mut ranges = Ranges::new();
            index.column(*field).places_in(*region, &mut |range| ranges.push(range));
            ranges
        }
        Predicate::Like(field, pattern) => {
            let candidates = starting_with(index, *field, &pattern.prefix());
            passing(index, *field, candidates, |text| pattern.matches(text), interrupt)
        }
        Predicate::Words(field, words) => with_words(index, *field, words, interrupt),
    }
}

/// How many of some sorted values pass a test that the first pass and the last fail.
///
/// It asks for both of the values that it may read next, since it would otherwise wait for memory at every step.
#[inline]
fn count_passing(sorted: &[i128], passes: impl Fn(i128) -> bool) -> u32 {
    // One end of a range is mostly open.
    let Some(&first) = sorted.first().filter(|&&first| passes(first)) else { return 0 };
    if passes(sorted.last().copied().unwrap_or(first)) {
        return sorted.len() as u32;
    }
    let (mut passing, mut len) = (0, sorted.len());
    while len > 1 {
        let half = len / 2;
        len -= half;
        kernels::prefetch(&sorted[passing + len / 2]);
        kernels::prefetch(&sorted[passing + half + len / 2]);
        passing = std::hint::select_unpredictable(passes(sorted[passing + half]), passing + half, passing);
    }
    passing as u32 + 1
}

fn starting_with(index: &Index, field: FieldId, prefix: &str) -> Range<u32> {
    let prefix = prefix.as_bytes();
    let start = index.texts(field).partition_point(|held| held < prefix);
    let end = index.texts(field).partition_point(|held| held < prefix || held.starts_with(prefix));
    start as u32..end as u32
}

/// Reads the texts of some rising ordinals.
fn passing(
    index: &Index,
    field: FieldId,
    candidates: impl IntoIterator<Item = u32>,
    mut passes: impl FnMut(&str) -> bool,
    interrupt: &Interrupt<'_>,
) -> Ranges {
    let texts = index.texts(field);
    let mut ranges = Ranges::new();
    for at in candidates {
        let text = texts.bytes(at as usize);
        if interrupt.skips_bytes(BYTES_PER_VALUE + text.len()) {
            break;
        }
        if str::from_utf8(&text).is_ok_and(&mut passes) {
            match ranges.last_mut() {
                Some(last) if last.end == at => last.end += 1,
                _ => ranges.push(at..at + 1),
            }
        }
    }
    ranges
}

/// With a word index, it reads only the values of the points that have all the terms.
fn with_words(index: &Index, field: FieldId, wanted: &Words, interrupt: &Interrupt<'_>) -> Ranges {
    let mut tokenizer = Tokenizer::new(wanted.analysis);
    let has_all = |text: &str| wanted.are_in(text, &mut tokenizer);
    let Some(holding) = words::with_terms(index, field, wanted) else {
        return passing(index, field, 0..index.distinct(field) as u32, has_all, interrupt);
    };
    let mut is_candidate = vec![0; index.distinct(field).div_ceil(64)];
    for point in holding.into_list() {
        if interrupt.skips_bytes(BYTES_PER_VALUE) {
            break;
        }
        index.column(field).held(point).iter().for_each(|&ordinal| crate::bits::set(&mut is_candidate, ordinal));
    }
    passing(index, field, crate::bits::ones(&is_candidate), has_all, interrupt)
}

//! Indexes one field: its sorted values, the points that hold each, and the clusters and regions where each occurs.
//!
//! A value's *ordinal* is its position among the field's distinct values.

use std::io;

use fiber_common::index::Array;
use fiber_common::index::{self, ColumnKinds, Contents, Holders, Lists, MISSING, Presence, arrange_places};
use fiber_common::schema::{FieldType, SortValue};
use rayon::prelude::*;

use crate::dataset::{Column, Dictionary};

/// A value that one point in this many holds gets a bitmap, which is then at most four times the size of its postings.
const FREQUENT_ONE_IN: usize = 128;
/// A value with fewer postings gets no bitmap, however small the index.
const MIN_FREQUENT_POSTINGS: usize = 8;

/// A column is sparse if at most one point in this many has a value. No range of its values is then broad enough for
/// a filter to read it point by point, so only a filter on a denser column gains from a row for every point.
const SPARSE_ONE_IN: usize = 32;

/// Returns the distinct values that `entries` refer to, sorted, and the ordinal of each of the dictionary's values.
/// A value that no entry refers to has the ordinal [`MISSING`].
fn sort_dictionary<T: Ord + Copy + Send>(
    dictionary: impl ExactSizeIterator<Item = T>,
    entries: &[u32],
) -> (Vec<T>, Vec<u32>) {
    let mut ordinals = vec![MISSING; dictionary.len()];
    // Any ordinal but `MISSING` marks a value as used, until it gets its own below.
    for &entry in entries {
        ordinals[entry as usize] = 0;
    }
    let mut used: Vec<(T, usize)> = dictionary.zip(0..).filter(|&(_, entry)| ordinals[entry] != MISSING).collect();
    used.par_sort_unstable();
    let mut distinct = Vec::new();
    for (value, entry) in used {
        if distinct.last() != Some(&value) {
            distinct.push(value);
        }
        ordinals[entry] = distinct.len() as u32 - 1;
    }
    (distinct, ordinals)
}

/// Moves sorted places into the order in which geo filters search them, and changes the ordinals to match.
fn arrange_geo(sort_values: &mut [SortValue], ordinals: &mut [u32]) {
    debug_assert!(sort_values.is_sorted());
    let sorted = sort_values.to_vec();
    arrange_places(sort_values);
    let mut new_ordinals = vec![0; sort_values.len()];
    for (sort_value, new_ordinal) in sort_values.iter().zip(0..) {
        new_ordinals[sorted.partition_point(|other| other < sort_value)] = new_ordinal;
    }
    for ordinal in ordinals.iter_mut().filter(|ordinal| **ordinal != MISSING) {
        *ordinal = new_ordinals[*ordinal as usize];
    }
}

/// A bitmap of `len` bits in which the given positions are set. Position `i` is bit `i % 64` of word `i / 64`.
fn bitmap(len: usize, positions: impl Iterator<Item = u32>) -> Vec<u64> {
    let mut words = vec![0; len.div_ceil(64)];
    for position in positions {
        debug_assert!((position as usize) < len);
        words[position as usize / 64] |= 1 << (position % 64);
    }
    words
}

/// Records where values occur in one level of the atlas, whose groups are either the clusters or the regions.
///
/// `frequent` gives the postings of the frequent values, `by_point` each point's ordinals if spans are wanted, and
/// `starts` each group's first point.
fn presence<'a>(frequent: impl Iterator<Item = &'a [u32]>, by_point: Option<&Lists>, starts: &[u32]) -> Presence {
    let group_count = starts.len() - 1;
    let group_of = |point: &u32| starts.partition_point(|start| start <= point) as u32 - 1;
    let groups_holding = |postings: &[u32]| {
        // One posting shows that a group holds the value, so the rest of that group's postings are skipped.
        let next_group = |&group: &u32| {
            let end = starts[group as usize + 1];
            postings.get(postings.partition_point(|&point| point < end)).map(group_of)
        };
        let first_group = postings.first().filter(|_| group_count > 0).map(group_of);
        bitmap(group_count, std::iter::successors(first_group, next_group))
    };
    // A group's span is the least half-open range that holds all of its points' ordinals.
    let span = |by_point: &Lists, bounds: &[u32]| {
        let start = by_point.starts[bounds[0] as usize] as usize;
        let end = by_point.starts[bounds[1] as usize] as usize;
        let ordinals = by_point.items[start..end].iter();
        ordinals.fold([MISSING, 0], |[low, high], &ordinal| [low.min(ordinal), high.max(ordinal + 1)])
    };
    let spans = by_point.map(|by_point| starts.windows(2).map(|bounds| span(by_point, bounds)).collect());
    Presence { maps: frequent.flat_map(groups_holding).collect(), spans: spans.unwrap_or_default() }
}

/// The points that hold each of `distinct` values, in ascending order.
fn postings(by_point: &Lists, distinct: usize, is_list: bool) -> Lists {
    let points = by_point.starts.len() as u32 - 1;
    Lists::from_pairs(distinct, || {
        let pairs =
            (0..points).flat_map(|point| by_point.get(point as usize).iter().map(move |&ordinal| (ordinal, point)));
        // A list may repeat a value, but its point is posted only once.
        let mut last_posted = vec![MISSING; if is_list { distinct } else { 0 }];
        pairs.filter(move |&(ordinal, point)| {
            !is_list || std::mem::replace(&mut last_posted[ordinal as usize], point) != point
        })
    })
}

/// The sections of a column, which has none if it has no value. `order` gives each point's input row, and `tiers` the
/// first point of each cluster and region.
pub fn index(kinds: &ColumnKinds, column: Column, order: &[u32], tiers: [&[u32]; 2]) -> io::Result<Contents> {
    let Column { name, kind, list, indexed, dictionary, starts: row_starts, entries, .. } = column;
    if entries.is_empty() {
        return Ok(Contents::default());
    }
    let points = order.len();
    let mut built = index::Column::default();
    let (distinct, ordinals) = match &dictionary {
        Dictionary::Texts(texts) => {
            let (texts, ordinals) = sort_dictionary(texts.iter(), &entries);
            built.texts = texts.iter().copied().collect();
            (texts.len(), ordinals)
        }
        Dictionary::SortValues(sort_values) => {
            let (mut sort_values, mut ordinals) = sort_dictionary(sort_values.iter().copied(), &entries);
            if kind == FieldType::Geo {
                arrange_geo(&mut sort_values, &mut ordinals);
            }
            built.sort_values = sort_values.iter().map(|sort_value| sort_value.0).collect();
            // The stored texts are built from an empty list, so that they have the same form as any others.
            built.texts = std::iter::empty::<&str>().collect();
            (sort_values.len(), ordinals)
        }
    };

    let mut by_point = Lists::default();
    for &row in order {
        let row_entries = &entries[row_starts[row as usize] as usize..row_starts[row as usize + 1] as usize];
        by_point.push(row_entries.iter().map(|&entry| ordinals[entry as usize]));
    }
    let holders = Vec::from_iter((0..points as u32).filter(|&point| !by_point.get(point as usize).is_empty()));
    let is_dense = holders.len() * SPARSE_ONE_IN > points;

    if indexed {
        if is_dense {
            built.present = Array(bitmap(points, holders.iter().copied()));
        }
        built.postings = postings(&by_point, distinct, list);
        let min_postings = (points / FREQUENT_ONE_IN).max(MIN_FREQUENT_POSTINGS);
        let is_frequent = |&ordinal: &u32| built.postings.get(ordinal as usize).len() >= min_postings;
        built.frequent = (0..distinct as u32).filter(is_frequent).collect();
        let frequent = || built.frequent.iter().map(|&ordinal| built.postings.get(ordinal as usize));
        built.bitmaps = frequent().flat_map(|postings| bitmap(points, postings.iter().copied())).collect();
        built.presence = tiers.map(|starts| presence(frequent(), is_dense.then_some(&by_point), starts));
    }
    match (is_dense, list) {
        (true, true) => built.lists = by_point,
        (true, false) => {
            built.ordinals = (0..points).map(|point| by_point.get(point).first().copied().unwrap_or(MISSING)).collect();
            // The kernels test 64 ordinals at a time, for one word of a bitmap.
            built.ordinals.0.resize(points.next_multiple_of(64), MISSING);
        }
        (false, true) => {
            holders.iter().for_each(|&point| built.lists.push(by_point.get(point as usize).iter().copied()))
        }
        (false, false) => built.ordinals = holders.iter().map(|&point| by_point.get(point as usize)[0]).collect(),
    }
    kinds.sections(&name, built, (!is_dense).then(|| Holders::new(&holders, points)))
}

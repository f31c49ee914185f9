//! Indexes one field: the atlas's members by value, and its inverted index at each level.

use fiber_common::archive::Array;
use fiber_common::index::{self, Lists, MISSING, Presence, arrange_places};
use fiber_common::schema::{Field, FieldType, Key};
use rayon::prelude::*;

use crate::dataset::{Column, Dictionary};

/// A value that one point in this many holds gets a bitmap, which is then at most four times its postings.
const FREQUENT: usize = 128;

/// Sorts the values that `entries` name and merges repeats. Writes the ordinal of each given value.
fn rank<T: Ord + Copy + Send>(
    values: impl ExactSizeIterator<Item = T>,
    entries: &[u32],
    ordinals: &mut Vec<u32>,
) -> Vec<T> {
    *ordinals = vec![MISSING; values.len()];
    entries.iter().for_each(|&entry| ordinals[entry as usize] = 0);
    let mut used: Vec<(T, usize)> = values.zip(0..).filter(|&(_, at)| ordinals[at] != MISSING).collect();
    used.par_sort_unstable();
    let mut distinct = Vec::new();
    for (value, at) in used {
        if distinct.last() != Some(&value) {
            distinct.push(value);
        }
        ordinals[at] = distinct.len() as u32 - 1;
    }
    distinct
}

fn bitmap(bits: usize, set: impl Iterator<Item = u32>) -> Vec<u64> {
    let mut words = vec![0; bits.div_ceil(64)];
    set.for_each(|at| words[at as usize / 64] |= 1 << (at % 64));
    words
}

/// From the postings of the frequent values, each point's ordinals, and each cell's first point.
fn presence<'a>(frequent: impl Iterator<Item = &'a [u32]>, held: &Lists, starts: &[u32]) -> Presence {
    let cell_of = |point: &u32| starts.partition_point(|start| start <= point) as u32 - 1;
    let map = |postings: &[u32]| {
        let after = |cell: &u32| postings.get(postings.partition_point(|&point| point < starts[*cell as usize + 1]));
        let first = postings.first().filter(|_| starts.len() > 1);
        bitmap(starts.len() - 1, std::iter::successors(first.map(cell_of), |cell| after(cell).map(cell_of)))
    };
    let span = |range: &[u32]| {
        let ordinals = &held.items[held.starts[range[0] as usize] as usize..held.starts[range[1] as usize] as usize];
        ordinals.iter().fold([MISSING, 0], |[low, high], &ordinal| [low.min(ordinal), high.max(ordinal + 1)])
    };
    Presence { maps: frequent.flat_map(map).collect(), spans: starts.windows(2).map(span).collect() }
}

/// `order` gives each point's input row, and `tiers` the first point of each cluster and region.
pub fn index(column: Column, order: &[u32], tiers: [&[u32]; 2]) -> (Field, index::Column) {
    let Column { name, kind, list, indexed, dictionary, starts: rows, entries } = column;
    let (mut texts, mut keys, mut ordinal_of): (Vec<&str>, Vec<Key>, _) = (Vec::new(), Vec::new(), Vec::new());
    match &dictionary {
        Dictionary::Texts(given) => texts = rank(given.iter(), &entries, &mut ordinal_of),
        Dictionary::Keys(given) => keys = rank(given.iter().copied(), &entries, &mut ordinal_of),
    }
    if kind == FieldType::Geo {
        let (sorted, mut arranged_at) = (keys.clone(), vec![0; keys.len()]);
        arrange_places(&mut keys);
        keys.iter().zip(0..).for_each(|(key, at)| arranged_at[sorted.partition_point(|other| other < key)] = at);
        ordinal_of.iter_mut().filter(|at| **at != MISSING).for_each(|at| *at = arranged_at[*at as usize]);
    }

    let (points, mut held) = (order.len(), Lists::default());
    for &row in order {
        let run = &entries[rows[row as usize] as usize..rows[row as usize + 1] as usize];
        held.push(run.iter().map(|&entry| ordinal_of[entry as usize]));
    }
    let holders = || (0..points as u32).filter(|&point| !held.get(point as usize).is_empty());
    let field = Field { name, kind, list, indexed, present: holders().count() as u64 };
    let mut built = index::Column {
        texts: texts.iter().copied().collect(),
        keys: keys.iter().map(|key| key.0).collect(),
        ..index::Column::default()
    };

    if indexed {
        let distinct = texts.len() + keys.len();
        built.present = Array(bitmap(points, holders()));
        built.postings = Lists::from_pairs(distinct, || {
            // A list may repeat a value, and its point is posted once.
            let mut last_holder = vec![MISSING; if list { distinct } else { 0 }];
            let pairs =
                (0..points as u32).flat_map(|point| held.get(point as usize).iter().map(move |&at| (at, point)));
            pairs.filter(move |&(at, point)| !list || std::mem::replace(&mut last_holder[at as usize], point) != point)
        });
        let is_frequent = |&ordinal: &u32| built.postings.get(ordinal as usize).len() >= (points / FREQUENT).max(8);
        built.frequent = (0..distinct as u32).filter(is_frequent).collect();
        let frequent = || built.frequent.iter().map(|&ordinal| built.postings.get(ordinal as usize));
        built.bitmaps = frequent().flat_map(|postings| bitmap(points, postings.iter().copied())).collect();
        built.presence = tiers.map(|starts| presence(frequent(), &held, starts));
    }
    if list {
        built.lists = held;
    } else {
        built.ordinals = (0..points).map(|point| held.get(point).first().copied().unwrap_or(MISSING)).collect();
        built.ordinals.0.resize(points.next_multiple_of(64), MISSING);
    }
    (field, built)
}

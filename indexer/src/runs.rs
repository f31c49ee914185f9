//! Chooses the postings that get runs of short codes, within a budget of bytes.
//!
//! The rarer a value, the farther apart its points lie among all short codes, and the more a run saves for each byte.

use std::ops::Range;

use fiber_common::index::{Contents, Index, Runs, Temperature, VALUES};
use fiber_common::kernels::ShortCode;
use fiber_common::schema::FieldType;

/// Fewer matches are not chosen among by short codes.
const LEAST_POSTINGS: usize = 256;
/// The points of a value that one in so many holds lie close enough together among all short codes.
const COMMON_ONE_IN: usize = 3;
/// A field that is asked for by ranges gets one run of all its postings. That is as urgent as a value that one point in
/// so many holds.
const RANGE_ONE_IN: usize = 100;

struct Column<'a> {
    name: &'a str,
    postings: &'a [u32],
    chosen: Vec<Range<usize>>,
}

/// Some postings of a column that would gain from a run. Those with the fewest `holders` go first.
struct Candidate {
    holders: usize,
    column: usize,
    postings: Range<usize>,
}

/// The sections of the runs, which take no more than `budget` bytes of codes.
pub fn within(index: &Index, budget: usize) -> Contents {
    let (mut columns, mut candidates) = (Vec::new(), Vec::new());
    for (id, field) in index.schema().each_field().filter(|&(id, _)| index.holds(id)) {
        let (starts, postings) = index.postings(id);
        let column = columns.len();
        if matches!(field.kind, FieldType::Text | FieldType::Boolean) {
            let values = starts.windows(2).map(|bounds| bounds[0] as usize..bounds[1] as usize);
            let values =
                values.filter(|value| (LEAST_POSTINGS..=index.points() / COMMON_ONE_IN).contains(&value.len()));
            candidates.extend(values.map(|postings| Candidate { holders: postings.len(), column, postings }));
        } else if postings.len() >= LEAST_POSTINGS {
            candidates.push(Candidate { holders: index.points() / RANGE_ONE_IN, column, postings: 0..postings.len() });
        }
        columns.push(Column { name: &field.name, postings, chosen: Vec::new() });
    }
    candidates.sort_by_key(|candidate| candidate.holders);
    let mut room = budget / size_of::<ShortCode>();
    for Candidate { column, postings, .. } in candidates {
        if let Some(left) = room.checked_sub(postings.len()) {
            room = left;
            columns[column].chosen.push(postings);
        }
    }

    let mut contents = Contents::default();
    for Column { name, postings, mut chosen } in columns {
        chosen.sort_unstable_by_key(|range| range.start);
        if let Some(kind) = VALUES.runs.as_ref().filter(|_| !chosen.is_empty()) {
            contents.add(kind, name, Temperature::Warm, Runs::new(postings, &chosen, index.short_code_of_each()));
        }
    }
    contents
}

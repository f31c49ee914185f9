//! Answers MATCHES from a word index.

use crate::index::Index;
use crate::index::words::Postings;
use crate::schema::FieldId;
use crate::words::Words;
use crate::{bits, kernels};

/// Some points.
pub(super) enum Holding {
    /// Rising.
    Listed(Vec<u32>),
    /// A bitmap, and how many bits it has set.
    Marked(Vec<u64>, usize),
}

impl Holding {
    pub(super) fn into_list(self) -> Vec<u32> {
        match self {
            Self::Listed(points) => points,
            Self::Marked(words, _) => bits::ones(&words).collect(),
        }
    }

    /// Those that have any form of a word.
    fn of(forms: &[Postings<'_>]) -> Self {
        if let [only] = forms {
            if !only.is_dense() {
                return Self::Listed(only.list());
            }
            return Self::Marked(only.bitmap(), only.holders as usize);
        }
        let mut points = Vec::from_iter(forms.iter().flat_map(Postings::list));
        points.sort();
        points.dedup();
        Self::Listed(points)
    }

    fn and(self, other: Self) -> Self {
        match (self, other) {
            (Self::Marked(mut words, _), Self::Marked(others, _)) => {
                let count = kernels::intersect(&mut words, &others);
                Self::Marked(words, count)
            }
            (Self::Listed(mut points), Self::Marked(words, _)) | (Self::Marked(words, _), Self::Listed(mut points)) => {
                points.retain(|&point| bits::get(&words, point));
                Self::Listed(points)
            }
            (Self::Listed(mut points), Self::Listed(others)) => {
                let mut rest = &others[..];
                points.retain(|point| {
                    rest = &rest[rest.iter().take_while(|other| *other < point).count()..];
                    rest.first() == Some(point)
                });
                Self::Listed(points)
            }
        }
    }
}

/// The points that have all the terms, in whatever values, if a word index is at hand.
pub(super) fn with_terms(index: &Index, field: FieldId, wanted: &Words) -> Option<Holding> {
    let words = index.words(field)?.at_hand()?;
    let found = |forms: &Vec<String>| Vec::from_iter(forms.iter().filter_map(|form| words.postings(form)));
    let mut required = Vec::from_iter(wanted.required.iter().map(found));
    required.sort_by_key(|forms| forms.iter().map(|postings| u64::from(postings.holders)).sum::<u64>());
    let mut holding = Holding::of(required.first()?);
    for forms in &required[1..] {
        if matches!(&holding, Holding::Listed(points) if points.is_empty()) {
            break;
        }
        holding = holding.and(Holding::of(forms));
    }
    Some(holding)
}

/// The same, where those are the answer. In a list field the terms of one point may stand in different values.
pub(super) fn matching(index: &Index, field: FieldId, wanted: &Words) -> Option<Holding> {
    let is_enough = wanted.sequences.is_empty() && (wanted.required.len() == 1 || !index.column(field).is_list());
    is_enough.then(|| with_terms(index, field, wanted))?
}

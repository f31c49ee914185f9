//! Counts what a query's weights need, over the live points of one shard.

use crate::index::Index;
use crate::index::words::Postings;
use crate::kernels;
use crate::schema::{FieldId, Metric};
use crate::search::cascade::checked_norm;
use crate::search::text_query::{Statistics, Text};
use crate::search::{Origin, Query, SearchError};
use crate::segments::Segments;

/// For each term of a text, and each of that one's fields, the field and the term's postings in a segment.
pub(super) fn postings<'a>(part: &'a Index, text: &Text) -> Vec<(FieldId, Option<Postings<'a>>)> {
    let indexes = Vec::from_iter(text.fields.iter().map(|&(field, _)| part.word_index(field)));
    let pairs = text.terms.iter().flat_map(|term| term.fields.iter().map(move |&at| (term, at)));
    pairs.map(|(term, at)| (text.fields[at].0, indexes[at].and_then(|index| index.postings(&term.text)))).collect()
}

/// Those of one shard, for a query that has a text.
pub fn statistics(index: &Segments, query: &Query) -> Result<Statistics, SearchError> {
    let Some(text) = &query.text else { return Ok(Statistics::default()) };
    let found = Vec::from_iter(index.parts().iter().map(|part| postings(part, text)));
    match &query.origin {
        Origin::Vector(vector) => statistics_for(index, text, &found, Some(vector)),
        Origin::Like(point) => statistics_for(index, text, &found, Some(&index.vector(*point))),
        Origin::Text => statistics_for(index, text, &found, None),
    }
}

/// `found` has the [`postings`] of each segment.
pub(super) fn statistics_for(
    index: &Segments,
    text: &Text,
    found: &[Vec<(FieldId, Option<Postings<'_>>)>],
    vector: Option<&[f32]>,
) -> Result<Statistics, SearchError> {
    let mut totals = vec![[0; 2]; text.fields.len()];
    let mut holders = vec![0; text.terms.iter().map(|term| term.fields.len()).sum()];
    for (part, found) in index.parts().iter().zip(found) {
        for (&(field, _), totals) in text.fields.iter().zip(&mut totals) {
            if let Some((words, stored)) = part.words(field).zip(part.word_index(field)) {
                totals
                    .iter_mut()
                    .zip(words.totals(stored, part.live()))
                    .for_each(|(sum, own): (&mut u64, _)| *sum = sum.saturating_add(own));
            }
        }
        for ((field, postings), holders) in found.iter().zip(&mut holders) {
            if let Some((words, postings)) = part.words(*field).zip(postings.as_ref()) {
                *holders += u64::from(words.holders(postings, part.live()));
            }
        }
    }
    let sample = vector.map(|vector| sample_scores(index, vector)).transpose()?.unwrap_or_default();
    Ok(Statistics { totals, holders, sample })
}

fn sample_scores(index: &Segments, vector: &[f32]) -> Result<Vec<(u64, f32)>, SearchError> {
    let metric = index.schema().metric;
    let factor = metric.factor(checked_norm(index.schema(), vector)?);
    let score = |drawn: &[f32]| match metric {
        Metric::Cosine | Metric::Dot => factor * kernels::dot(vector, drawn),
        Metric::L2 => kernels::squared_distance(vector, drawn).sqrt(),
    };
    Ok(index.sample().iter().map(|(place, drawn)| (*place, score(drawn))).collect())
}

//! The part of a query that ranks by words, and what it must know of the whole index.

use std::collections::BTreeMap;

use crate::filter::find_field;
use crate::quoted::Quoted;
use crate::schema::{FieldId, Schema};
use crate::segments::SAMPLE;
use crate::words::weighted_terms;

/// The most bytes in a query's text.
const MAX_BYTES: usize = 16 << 10;
/// The most distinct terms that it may be cut into.
const MAX_TERMS: usize = 1024;
/// The least and the largest weight of a field.
const WEIGHTS: [f32; 2] = [0.001, 1000.0];

/// How a hybrid search makes one score of two.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Fusion {
    /// The weighted mean of both scores, each scaled so that its best is 1.
    #[default]
    Scores,
    /// The sum of the reciprocals of both ranks.
    Ranks,
}

/// One of the terms by which a text ranks.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Term {
    pub(super) text: String,
    /// How often the query has it.
    pub(super) weight: f32,
    /// The positions of the fields whose analysis gives it.
    pub(super) fields: Vec<usize>,
}

/// A text that is bound to a schema.
#[derive(Clone, Debug, PartialEq)]
pub struct Text {
    /// Each with its weight.
    pub(super) fields: Vec<(FieldId, f32)>,
    pub(super) terms: Vec<Term>,
    /// For a hybrid search.
    pub fusion: Fusion,
    /// Its share in that, from 0 to 1.
    pub weight: f32,
    /// Those of all shards. Without them, the index that is searched is the whole.
    pub(super) statistics: Option<Statistics>,
    /// Likewise.
    pub leading: Option<Leading>,
}

/// What the weights of one query need to know of some live points.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Statistics {
    /// For each of its fields, the points that have a word there, and the words of them all.
    pub totals: Vec<[u64; 2]>,
    /// For each of its terms, and each of that one's fields, the points that have it.
    pub holders: Vec<u64>,
    /// The vector's scores on a sample, each after its point's place in the shuffled order. It is in that order.
    pub sample: Vec<(u64, f32)>,
}

/// The best scores among the matches, best first, by which a fusion scales or ranks all others.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Leading {
    /// In the metric's units.
    pub vector: Vec<f32>,
    /// By BM25.
    pub text: Vec<f32>,
}

impl Statistics {
    /// Takes in those of another shard, unless they are of another query.
    pub fn joined(mut self, other: Self) -> Option<Self> {
        if (self.totals.len(), self.holders.len()) != (other.totals.len(), other.holders.len()) {
            return None;
        }
        let own = self.totals.as_flattened_mut().iter_mut().chain(&mut self.holders);
        own.zip(other.totals.as_flattened().iter().chain(&other.holders))
            .for_each(|(own, more)| *own = own.saturating_add(*more));
        self.sample.extend(other.sample);
        self.sample.sort_by_key(|&(place, _)| place);
        self.sample.truncate(SAMPLE);
        Some(self)
    }
}

impl Text {
    /// The share of the text in a hybrid search, unless the query names another.
    pub const DEFAULT_WEIGHT: f32 = 0.5;

    /// Searches the `named` fields with their weights, or else all that have a word index. An error is for the user.
    pub fn new(schema: &Schema, text: &str, named: &BTreeMap<String, f32>) -> Result<Self, String> {
        if text.len() > MAX_BYTES {
            return Err(format!("text has {} bytes: give {MAX_BYTES} at most", text.len()));
        }
        let fields = searched_fields(schema, named)?;
        let mut terms = BTreeMap::<String, (f32, Vec<usize>)>::new();
        for (at, &(field, _)) in fields.iter().enumerate() {
            for (term, weight) in weighted_terms(text, schema.field(field).words.unwrap_or_default()) {
                let (most, fields) = terms.entry(term).or_default();
                *most = most.max(weight);
                fields.push(at);
            }
            if terms.len() > MAX_TERMS {
                return Err(format!("text has {} distinct words: give {MAX_TERMS} at most", terms.len()));
            }
        }
        let terms = terms.into_iter().map(|(text, (weight, fields))| Term { text, weight, fields }).collect();
        Ok(Self {
            fields,
            terms,
            fusion: Fusion::Scores,
            weight: Self::DEFAULT_WEIGHT,
            statistics: None,
            leading: None,
        })
    }

    /// Takes those of all shards, and says whether they are of this text.
    pub fn set_statistics(&mut self, statistics: Statistics) -> bool {
        let pairs = self.terms.iter().map(|term| term.fields.len()).sum();
        let fits = (statistics.totals.len(), statistics.holders.len()) == (self.fields.len(), pairs);
        self.statistics = fits.then_some(statistics);
        fits
    }

    /// About how much memory it takes, in bytes.
    pub fn footprint(&self) -> usize {
        self.terms.iter().map(|term| size_of::<Term>() + term.text.len() + 16 * term.fields.len()).sum()
    }
}

fn searched_fields(schema: &Schema, named: &BTreeMap<String, f32>) -> Result<Vec<(FieldId, f32)>, String> {
    if named.is_empty() || schema.is_blank() {
        let all =
            Vec::from_iter(schema.each_field().filter(|(_, field)| field.words.is_some()).map(|(id, _)| (id, 1.0)));
        if all.is_empty() && !schema.is_blank() {
            return Err(
                "text needs a field with a word index, and the index has none: build it with --type FIELD=text:words"
                    .into(),
            );
        }
        return Ok(all);
    }
    let checked = |(name, &weight): (&String, &f32)| {
        let field = find_field(schema, name).map_err(|error| format!("text_fields: {error}"))?;
        let ([least, most], name) = (WEIGHTS, Quoted(name));
        if schema.field(field).words.is_none() {
            return Err(format!(
                "text_fields: {name} has no word index: build the index with --type {name}=text:words"
            ));
        }
        if !(least..=most).contains(&weight) {
            return Err(format!("text_fields: the weight of {name} is {weight}: it must be from {least} to {most}"));
        }
        Ok((field, weight))
    };
    named.iter().map(checked).collect()
}

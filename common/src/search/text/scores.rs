//! The arithmetic of BM25, in whole *units* of score.
//!
//! A term adds `weight × count / (count + fixed + per_word × length)`. Over several fields, the counts are divided by their
//! fields' dampings and added up first, so that a term in two fields does not count as two terms (BM25F).

use crate::search::text_query::{Statistics, Text};

/// How soon more of one word stop counting, and how much a text's length does. They are the usual values.
const K1: f64 = 1.2;
const B: f64 = 0.75;
/// No score has more units than about this, so each is exact as an `f32`.
const MOST_UNITS: f32 = (1 << 23) as f32;
/// The units by which rounding may put a term's score past a bound on it.
pub(super) const ROUNDING: u32 = 4;

/// What a field's count is held against.
#[derive(Clone, Copy)]
pub(super) struct Damping {
    pub(super) fixed: f32,
    pub(super) per_word: f32,
}

impl Damping {
    #[inline]
    pub(super) fn at(self, length: u32) -> f32 {
        self.fixed + self.per_word * length as i32 as f32
    }
}

pub(super) struct Weights {
    /// The score of one unit, which is a power of two.
    pub(super) unit: f32,
    /// For each term, the units that it approaches as its count grows.
    pub(super) terms: Vec<f32>,
    pub(super) fields: Vec<Damping>,
}

impl Weights {
    pub(super) fn new(text: &Text, statistics: &Statistics) -> Self {
        let points = statistics.totals.iter().map(|&[points, _]| points).max().unwrap_or(0) as f64;
        let mut holders = statistics.holders.iter();
        let weights = text.terms.iter().map(|term| {
            // As in Lucene, the field that has a term most often stands for all.
            let held = (holders.by_ref().take(term.fields.len()).copied().max().unwrap_or(0) as f64).min(points);
            let rarity = (1.0 + (points - held + 0.5) / (held + 0.5)).ln();
            if held == 0.0 { 0.0 } else { (f64::from(term.weight) * rarity * (K1 + 1.0)) as f32 }
        });
        let mut terms = Vec::from_iter(weights);
        let total = terms.iter().sum::<f32>().max(1e-20);
        let power_above = f32::from_bits((total.to_bits() & f32::INFINITY.to_bits()) + f32::MIN_POSITIVE.to_bits());
        let unit = power_above / MOST_UNITS;
        terms.iter_mut().for_each(|weight| *weight /= unit);
        let damping = |(&(_, weight), &[points, words]): (&(_, f32), &[u64; 2])| {
            let (k1, mean_length) = (K1 / f64::from(weight), words.max(1) as f64 / points.max(1) as f64);
            Damping { fixed: (k1 * (1.0 - B)) as f32, per_word: (k1 * B / mean_length) as f32 }
        };
        Self { unit, terms, fields: text.fields.iter().zip(&statistics.totals).map(damping).collect() }
    }
}

/// The nearest whole number, in a way that compiles to vector instructions.
#[inline]
pub(super) fn rounded(units: f32) -> u32 {
    (units + MOST_UNITS).to_bits().wrapping_sub(MOST_UNITS.to_bits()) & 0xff_ffff
}

/// A term that is there at all adds at least one unit.
#[inline]
pub(super) fn units(weight: f32, count: f32, damping: f32) -> u32 {
    rounded(weight * count / (count + damping)) + u32::from(count > 0.0)
}

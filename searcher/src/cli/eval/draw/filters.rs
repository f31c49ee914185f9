//! Filters for each bin of selectivity in turn. The pool suggests one, and an exact count accepts it.

use std::collections::VecDeque;

use fiber_common::filter::Filter;
use fiber_proto::v1;
use rand::RngExt;
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;

use crate::bins::{BINS, Bin};
use crate::cli::eval::draw::column::Column;
use crate::cli::eval::draw::pool::Pool;
use crate::cli::eval::test_file::Side;
use crate::cli::source::Source;

/// A near query is left out of its own answer, so it needs another match to find.
const LEAST_MATCHES: u64 = 2;
/// The narrowest selectivity aimed at.
const LEAST_SHARE: f64 = 1e-4;
/// Tests joined by AND.
const MOST_TERMS: usize = 3;
/// Filters that each type of field may try before the next type has its turn.
const TRIES_PER_TYPE: usize = 8;
/// After this many filters in a row outside a bin, its fields are taken not to reach it.
const PATIENCE: usize = 300;
/// One in this many of the broadest tests has no filter. Odd, so that near and far tests give way alike.
const PLAIN_EVERY: usize = 11;
/// The longest list of ids that stands in for a filter on fields.
const MOST_IDS: usize = 1000;

/// A filter, and a point that satisfies it.
pub struct Anchored {
    pub filter: Filter,
    pub anchor: String,
    /// Where its query is to lie, if the filter has a place at all.
    pub side: Option<Side>,
}

struct Turn {
    bin: &'static Bin,
    drawn: usize,
    is_past_fields: bool,
}

pub struct Filters<'a> {
    source: &'a Source,
    pool: &'a Pool,
    points: f64,
    /// The bins that can still be reached, the next one first. The broadest always can.
    turns: VecDeque<Turn>,
}

impl<'a> Filters<'a> {
    pub fn new(source: &'a Source, pool: &'a Pool, points: u64) -> Self {
        let reachable = BINS.iter().filter(|bin| LEAST_MATCHES as f64 / (points as f64) < bin.shares.end);
        let turns = reachable.map(|bin| Turn { bin, drawn: 0, is_past_fields: false }).collect();
        Self { source, pool, points: points as f64, turns }
    }

    pub fn next(&mut self, rng: &mut SmallRng) -> anyhow::Result<Anchored> {
        loop {
            let mut turn = self.turns.pop_front().expect("the broadest bin never leaves");
            // Some broad tests have no filter at all.
            let is_plain = turn.bin.shares.contains(&1.0) && turn.drawn % PLAIN_EVERY == PLAIN_EVERY - 1;
            let mut found = None;
            if !turn.is_past_fields && !is_plain {
                found = self.on_fields(&turn, rng)?;
                turn.is_past_fields = found.is_none();
            }
            if let Some(found) = found.or_else(|| self.without_fields(turn.bin, rng)) {
                self.turns.push_back(Turn { drawn: turn.drawn + 1, ..turn });
                return Ok(found);
            }
        }
    }

    /// Evenly over the bin on a logarithmic scale.
    fn aim(&self, bin: &Bin, rng: &mut SmallRng) -> f64 {
        let most = bin.shares.end.min(1.0);
        let least = bin.shares.start.max(LEAST_SHARE).max(LEAST_MATCHES as f64 / self.points).min(most);
        least * (most / least).powf(rng.random())
    }

    fn on_fields(&self, turn: &Turn, rng: &mut SmallRng) -> anyhow::Result<Option<Anchored>> {
        let types = &self.pool.columns;
        for attempt in (0..PATIENCE).take_while(|_| !types.is_empty()) {
            // Each type of field leads a near test and then a far one.
            let columns = &types[(turn.drawn / 2 + attempt / TRIES_PER_TYPE) % types.len()];
            let lead = &columns[rng.random_range(0..columns.len())];
            let anchor = lead.holders[rng.random_range(0..lead.holders.len())];
            if let Some(filter) = self.narrow(turn.bin, lead, anchor, rng)? {
                let side = Some(Side::BOTH[turn.drawn % 2]);
                return Ok(Some(Anchored { filter, anchor: self.pool.ids[anchor].clone(), side }));
            }
        }
        Ok(None)
    }

    /// Starts with a test on `lead`, and adds tests on other fields while too many points match.
    fn narrow(&self, bin: &Bin, lead: &Column, anchor: usize, rng: &mut SmallRng) -> anyhow::Result<Option<Filter>> {
        let aim = self.aim(bin, rng);
        let others = Vec::from_iter(self.pool.columns.iter().flatten().filter(|column| column.name != lead.name));
        let columns = Vec::from_iter([lead].into_iter().chain(others.sample(rng, MOST_TERMS - 1).copied()));
        // Some start too wide on purpose, so that fields which could reach any bin alone are also combined.
        let mut share = if rng.random_bool(0.25) { aim.sqrt() } else { aim };
        let mut terms = Vec::new();
        for column in columns {
            terms.push(column.test(anchor, share, rng));
            let filter = Filter::all(terms.clone());
            let matches = self.source.matches(&v1::Query { r#where: filter.to_string(), ..Default::default() })?;
            let selectivity = matches as f64 / self.points;
            if matches < LEAST_MATCHES || selectivity < bin.shares.start {
                break;
            }
            if selectivity < bin.shares.end {
                return Ok(Some(filter));
            }
            share = aim / selectivity;
        }
        Ok(None)
    }

    /// What any index can be asked: no filter, or a list of ids. Neither has a place to be near or far from.
    fn without_fields(&self, bin: &Bin, rng: &mut SmallRng) -> Option<Anchored> {
        let filter = if bin.shares.contains(&1.0) {
            Filter::EVERYTHING
        } else {
            let count = ((self.aim(bin, rng) * self.points).ceil() as usize).min(MOST_IDS).min(self.pool.ids.len());
            let count =
                [count, count - 1].into_iter().find(|&count| bin.shares.contains(&(count as f64 / self.points)))?;
            Filter::Ids(self.pool.ids.sample(rng, count).cloned().collect())
        };
        Some(Anchored { filter, anchor: self.pool.ids.choose(rng)?.clone(), side: None })
    }
}

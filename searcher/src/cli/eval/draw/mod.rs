//! Tests drawn from an index, through its RPCs alone: stored points under filters on their real values, and harder queries.

mod column;
mod filters;
pub mod hard;
mod pool;

use std::collections::HashSet;
use std::path::PathBuf;

use anyhow::{Context, ensure};
use fiber_common::filter::Filter;
use fiber_common::quoted::Quoted;
use fiber_proto::v1::{self, Diagnostics, filter::Kind};
use rand::SeedableRng;
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;

use crate::cli::eval::draw::filters::{Anchored, Filters};
use crate::cli::eval::draw::pool::Pool;
use crate::cli::eval::test_file::{Side, Test};
use crate::cli::source::Source;
use crate::limits;

/// The fewest points that queries and values are drawn from. Two of them stand for a selectivity of 0.1%.
const POOL: u32 = 2000;
/// A far query is the farthest of this many points.
const FAR_CANDIDATES: usize = 16;
/// A small index has few different tests, so the draw gives up after this many per test wanted.
const DRAWS_PER_TEST: usize = 4;
/// Each kind of hard query has one for so many tests, up to so many.
const TESTS_PER_HARD_QUERY: usize = 5;
const MOST_HARD_QUERIES: usize = 200;

#[derive(clap::Args)]
#[group(conflicts_with = "tests")]
#[command(next_help_heading = "Tests drawn from the index, without --tests")]
pub struct Drawing {
    /// Examine this one filter [default: filters of every selectivity and field type]
    #[arg(long = "where", value_name = "TEXT", allow_hyphen_values = true)]
    filter: Option<String>,
    /// Tests to draw
    #[arg(long, value_name = "N", default_value_t = 500)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=limits::POINTS as i64))]
    queries: u32,
    /// The same seed draws the same tests from the same points
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// Write them in the form that --tests reads
    #[arg(long, value_name = "FILE")]
    pub save_tests: Option<PathBuf>,
}

impl Drawing {
    pub fn describe(&self) -> String {
        format!("drawn from the index with seed {}", self.seed)
    }

    /// Measures each kind of hard query, under `--where` or with no filter.
    pub fn try_hard_queries(
        &self,
        source: &Source,
        index: &v1::DescribeIndexResponse,
        options: &v1::Query,
    ) -> anyhow::Result<Vec<hard::Kind>> {
        let options = v1::Query { r#where: self.filter.clone().unwrap_or_default(), ..options.clone() };
        let count = (self.queries as usize).div_ceil(TESTS_PER_HARD_QUERY).min(MOST_HARD_QUERIES);
        hard::measure(source, index, &options, count, self.seed)
    }

    /// Each test's query is `options` with an origin and a filter.
    pub fn draw(
        &self,
        source: &Source,
        index: &v1::DescribeIndexResponse,
        options: &v1::Query,
    ) -> anyhow::Result<Vec<Test>> {
        let sample = |filter: &Filter| pool::sample(source, self.queries.max(POOL), self.seed, filter);
        let Some(text) = &self.filter else {
            let pool = Pool::fetch(source, index, sample(&Filter::EVERYTHING)?, self.seed)?;
            let mut filters = Filters::new(source, &pool, index.points);
            return self.collect(source, &pool.ids, options, |rng| filters.next(rng));
        };
        let filter: Filter = text.parse().context("--where")?;
        let inside = sample(&filter).context("--where")?;
        ensure!(!inside.is_empty(), "no point satisfies --where {}: give a wider filter", Quoted(text));
        let outside = sample(&filter.clone().negated())?;
        let mut drawn = 0;
        self.collect(source, &outside, options, |_| {
            let anchor = inside[drawn / 2 % inside.len()].clone();
            let side = Side::BOTH[drawn % 2];
            drawn += 1;
            Ok(Anchored { filter: filter.clone(), anchor, side: Some(side) })
        })
    }

    /// Gives each filter its query, until there are enough different tests. Far queries come from `others`.
    fn collect(
        &self,
        source: &Source,
        others: &[String],
        options: &v1::Query,
        mut next: impl FnMut(&mut SmallRng) -> anyhow::Result<Anchored>,
    ) -> anyhow::Result<Vec<Test>> {
        let rng = &mut SmallRng::seed_from_u64(self.seed);
        let wanted = self.queries as usize;
        let mut tests = Vec::new();
        let mut known = HashSet::new();
        for _ in 0..DRAWS_PER_TEST * wanted {
            let Anchored { filter, anchor, side } = next(rng)?;
            let side = side.filter(|_| filter != Filter::EVERYTHING);
            let (like, side) = match side {
                Some(Side::Far) => {
                    let candidates = others.sample(rng, FAR_CANDIDATES).cloned().collect();
                    let far = farthest_outside(source, &anchor, &filter, candidates)?;
                    far.map_or((anchor, Some(Side::Near)), |far| (far, side))
                }
                _ => (anchor, side),
            };
            let text = if filter == Filter::EVERYTHING { String::new() } else { filter.to_string() };
            if known.insert((like.clone(), text.clone())) {
                let query = v1::Query { like_id: Some(like), r#where: text, ..options.clone() };
                tests.push(Test { line: tests.len() + 1, query, side, ..Default::default() });
            }
            if tests.len() == wanted {
                break;
            }
        }
        Ok(tests)
    }
}

/// Of the candidates that fail the filter, the one farthest from the anchor.
fn farthest_outside(
    source: &Source,
    anchor: &str,
    filter: &Filter,
    ids: Vec<String>,
) -> anyhow::Result<Option<String>> {
    let query = v1::Query {
        like_id: Some(anchor.to_owned()),
        k: Some(FAR_CANDIDATES as u32),
        filter: Some(v1::Filter { kind: Some(Kind::Ids(v1::Ids { ids })) }),
        r#where: filter.clone().negated().to_string(),
        strategy: v1::Strategy::Exact.into(),
        ..Default::default()
    };
    Ok(source.search(query, Diagnostics::None)?.hits.pop().map(|hit| hit.id))
}

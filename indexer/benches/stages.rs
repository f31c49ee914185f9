//! Times each stage of a query alone, and counts its allocations, on a synthetic index that is built first.

use std::io::Seek;
use std::sync::LazyLock;

use divan::Bencher;
use fiber_common::archive;
use fiber_common::fiber::{Fiber, FilterScratch};
use fiber_common::filter::Predicate;
use fiber_common::index::{DEFAULT_TARGET, Index, Precision, ScanEffort};
use fiber_common::kernels::QuantizedVector;
use fiber_common::schema::{FieldId, FieldType, Metric, SortValue};
use fiber_common::search::stages::{
    Accuracy, ClusterPlan, ClusterRanker, Estimator, ExactScorer, Gatherer, MissBudget, QueryVector, Rescorer, TopK,
    Walking,
};
use fiber_common::search::{self, Origin, Progress, Query, Scratch, Silent};
use fiber_indexer::build::{Graph, GraphShape, Levels, Settings, build};
use fiber_indexer::dataset::{Column, Dataset, Dictionary};
use fiber_indexer::finish::{Measured, finish};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

#[global_allocator]
static ALLOCATOR: divan::AllocProfiler = divan::AllocProfiler::system();

const POINTS: usize = 20_000;
const DIMENSIONS: usize = 384;
/// The directions along which the points vary.
const FACTORS: usize = 24;
const K: usize = 25;
/// Selectivities, in percent.
const PERCENTS: [i64; 3] = [2, 20, 100];

/// The points, and after them the query.
static VECTORS: LazyLock<Vec<f32>> = LazyLock::new(|| {
    let mut rng = SmallRng::seed_from_u64(0);
    let mut factors = || -> [f32; FACTORS] { std::array::from_fn(|_| rng.random_range(-1.0..1.0)) };
    let directions: Vec<_> = (0..DIMENSIONS).map(|_| factors()).collect();
    let point = |weights: [f32; FACTORS]| {
        directions.iter().map(move |direction| direction.iter().zip(weights).map(|(a, b)| a * b).sum::<f32>())
    };
    (0..=POINTS).flat_map(|_| point(factors())).collect()
});

/// Its one field holds a number from 0 to 99.
static INDEX: LazyLock<Index> = LazyLock::new(|| {
    let percent = Column {
        words: None,
        name: "percent".into(),
        kind: FieldType::Integer,
        list: false,
        indexed: true,
        dictionary: Dictionary::SortValues((0..100).map(SortValue::integer).collect()),
        starts: (0..=POINTS as u32).collect(),
        entries: (0..POINTS as u32).map(|row| row % 100).collect(),
    };
    let dataset = Dataset {
        dimensions: DIMENSIONS,
        vectors: VECTORS[..POINTS * DIMENSIONS].to_vec(),
        ids: (0..POINTS).map(|row| row.to_string()).collect(),
        columns: vec![percent],
        pairing: Default::default(),
    };
    let settings = Settings {
        metric: Metric::Cosine,
        clusters: None,
        levels: Levels::Flat,
        graph: Graph::AlphaKnn(GraphShape { neighbours: 64, max_degree: 128, alpha: 1.2 }),
        precision: Precision::F32,
        seed: 0,
    };
    let mut file = tempfile::tempfile().expect("a temporary file");
    let built = build(dataset, &[], settings).expect("memory to build");
    let written = archive::write(&file, built, Default::default(), None, |index| {
        finish(index, &[], &Default::default(), Measured::All)
    });
    let identity = written.expect("room to write").identity;
    let len = file.metadata().expect("the file's size").len();
    file.rewind().expect("a file that can seek");
    archive::read(file, len, identity).expect("a sound archive")
});

fn given() -> &'static [f32] {
    &VECTORS[POINTS * DIMENSIONS..]
}

fn vector(buffer: &mut QuantizedVector) -> QueryVector<'_> {
    QueryVector::new(&INDEX, given(), buffer, Box::leak(Box::default())).expect("a valid query")
}

fn filter(percent: i64) -> Predicate {
    Predicate::SortValues(FieldId(0), vec![SortValue::integer(0)..=SortValue::integer(percent - 1)])
}

fn effort(fiber: &Fiber<'_>) -> ScanEffort {
    INDEX.calibration().effort(fiber.matches(), K, DEFAULT_TARGET).expect("a calibrated effort")
}

/// Points spread over the whole index.
fn scattered(count: usize) -> Vec<u32> {
    (0..count).map(|at| (at * POINTS / count) as u32).collect()
}

#[divan::bench(args = PERCENTS)]
fn list_the_fiber(bencher: Bencher, percent: i64) {
    let filter = filter(percent);
    let scratch = &mut FilterScratch::default();
    bencher.bench_local(|| {
        let mut fiber = Fiber::new(&INDEX, &filter, 0, scratch);
        divan::black_box(fiber.list(scratch));
        fiber.recycle(scratch);
    });
}

#[divan::bench]
fn quantize(bencher: Bencher) {
    let buffer = &mut QuantizedVector::default();
    bencher.bench_local(|| divan::black_box_drop(vector(buffer)));
}

#[divan::bench]
fn project(bencher: Bencher) {
    let buffer = &mut QuantizedVector::default();
    let vector = vector(buffer);
    let mut estimator = Estimator::default();
    bencher.bench_local(|| divan::black_box_drop(estimator.project(vector)));
}

#[divan::bench(args = PERCENTS)]
fn rank_clusters(bencher: Bencher, percent: i64) {
    let buffer = &mut QuantizedVector::default();
    let scratch = &mut FilterScratch::default();
    let mut estimator = Estimator::default();
    let projection = &mut estimator.project(vector(buffer));
    let mut fiber = Fiber::new(&INDEX, &filter(percent), 0, scratch);
    let fiber = fiber.masked(scratch);
    let mut ranker = ClusterRanker::default();
    bencher.bench_local(|| ranker.rank(projection, fiber, 0.0).take(projection, 8, f32::NEG_INFINITY).len());
}

fn aim() -> TopK {
    TopK { k: K, budget: MissBudget::new(DEFAULT_TARGET), left_out: None, to_beat: f32::NEG_INFINITY }
}

#[divan::bench(args = [10 * K, 100 * K])]
fn shortlist(bencher: Bencher, count: usize) {
    let buffer = &mut QuantizedVector::default();
    let mut estimator = Estimator::default();
    let projection = &mut estimator.project(vector(buffer));
    let points = scattered(count);
    let mut gatherer = Gatherer::default();
    bencher.bench_local(|| gatherer.read_codes(projection, &points, aim(), &mut Progress::new(&mut Silent)));
}

#[divan::bench(args = PERCENTS)]
fn scan(bencher: Bencher, percent: i64) {
    time_clusters(bencher, percent, Walking::Never);
}

#[divan::bench(args = PERCENTS)]
fn walk(bencher: Bencher, percent: i64) {
    time_clusters(bencher, percent, Walking::Always(INDEX.walk_calibration().effort(K, DEFAULT_TARGET)));
}

fn time_clusters(bencher: Bencher, percent: i64, walking: Walking) {
    let buffer = &mut QuantizedVector::default();
    let scratch = &mut FilterScratch::default();
    let mut fiber = Fiber::new(&INDEX, &filter(percent), 0, scratch);
    let effort = effort(&fiber);
    let mut estimator = Estimator::default();
    let projection = &mut estimator.project(vector(buffer));
    let fiber = fiber.masked(scratch);
    let mut gatherer = Gatherer::default();
    bencher.bench_local(|| {
        gatherer.read_clusters(
            projection,
            fiber,
            aim(),
            ClusterPlan { effort, walking, by_short_codes: f32::INFINITY },
            &mut Progress::new(&mut Silent),
        )
    });
}

#[divan::bench(args = [K, 4 * K])]
fn rescore(bencher: Bencher, count: usize) {
    let buffer = &mut QuantizedVector::default();
    let vector = vector(buffer);
    let points = scattered(count);
    let mut rescorer = Rescorer::default();
    bencher.bench_local(|| {
        divan::black_box_drop(rescorer.rank(vector, &points, K, Accuracy::default(), &mut Progress::new(&mut Silent)));
    });
}

#[divan::bench(args = [K, 40 * K])]
fn score_exactly(bencher: Bencher, count: usize) {
    let buffer = &mut QuantizedVector::default();
    let vector = vector(buffer);
    let points = scattered(count);
    let mut scorer = ExactScorer::default();
    bencher.bench_local(|| divan::black_box_drop(scorer.rank(vector, &points, K, &mut Progress::new(&mut Silent))));
}

#[divan::bench(args = PERCENTS)]
fn whole_query(bencher: Bencher, percent: i64) {
    let query = Query { filter: filter(percent), k: K, ..Query::new(Origin::Vector(given().to_vec())) };
    let scratch = &mut Scratch::default();
    // The first search grows the buffers. Later ones allocate only their hits.
    let index = INDEX.clone().into();
    divan::black_box_drop(search::search(&index, &query, scratch, &mut Silent));
    bencher.bench_local(|| search::search(&index, &query, scratch, &mut Silent));
}

fn main() {
    LazyLock::force(&INDEX);
    divan::main();
}

//! Times each kernel alone, on operands that stay in the cache.
//!
//! ```sh
//! cargo bench -p fiber-common --bench kernels                            # every kernel, in a few seconds
//! FIBER_KERNELS=avx2 cargo bench -p fiber-common --bench kernels -- dot  # some kernels, on a chosen backend
//! ```

use std::hint::black_box;
use std::time::Duration;

use divan::counter::ItemsCount;
use divan::{Bencher, Divan};
use fiber_common::index::Panels;
use fiber_common::kernels::{
    self, Buffer, CODE_COLUMNS, Code, CodeQuery, Line, Pool, QuantizedVector, ShortCode, ShortQuery, TILE_COLUMNS,
    TILE_ROWS, Tile,
};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

/// The lengths of a short vector, a sentence embedding and an image embedding.
const DIMENSIONS: [usize; 3] = [128, 384, 2048];
/// The bits of each plane, in codes of two, four and eight planes.
const LAYOUTS: [&[u8]; 3] = [&[5, 3], &[3, 2, 2, 1], &[1; 8]];
/// The rows, columns or scores that one call works on.
const BATCH: usize = 256;
/// The points of the index that codes and bitmaps belong to.
const POINTS: usize = 1 << 14;
const CLUSTERS: u16 = 128;

fn main() {
    eprintln!("backend: {}", kernels::name());
    Divan::default().max_time(Duration::from_millis(100)).config_with_args().main();
}

fn rng() -> SmallRng {
    SmallRng::seed_from_u64(0)
}

/// Floats between −1 and 1.
fn floats(rng: &mut SmallRng, len: usize) -> Vec<f32> {
    (0..len).map(|_| rng.random_range(-1.0..1.0)).collect()
}

fn quantized(rng: &mut SmallRng, dimensions: usize) -> QuantizedVector {
    let mut out = QuantizedVector::default();
    kernels::quantize(&floats(rng, dimensions), 1.0, &[], &mut out);
    out
}

fn panels(rng: &mut SmallRng, dimensions: usize, count: usize) -> Panels {
    let vectors: Vec<QuantizedVector> = (0..count).map(|_| quantized(rng, dimensions)).collect();
    Panels::new(dimensions, vectors.iter().map(|vector| (vector.row(), 0.0)))
}

/// A bitmap of the points, with about `percent` of its bits set.
fn bitmap(rng: &mut SmallRng, percent: u32) -> Vec<u64> {
    let mut word = || (0..64).fold(0, |word, bit| word | u64::from(rng.random_ratio(percent, 100)) << bit);
    (0..POINTS / 64).map(|_| word()).collect()
}

fn plane_weights(rng: &mut SmallRng, planes: usize) -> Vec<[f32; CODE_COLUMNS]> {
    (0..planes).map(|_| std::array::from_fn(|_| rng.random_range(-1.0..1.0))).collect()
}

fn layout(planes: usize) -> &'static [u8] {
    LAYOUTS.into_iter().find(|widths| widths.len() == planes).expect("a layout has this many planes")
}

#[divan::bench(args = DIMENSIONS)]
fn dot(bencher: Bencher, dimensions: usize) {
    let rng = &mut rng();
    let a = floats(rng, dimensions);
    let b = floats(rng, dimensions);
    bencher.bench_local(|| kernels::dot(black_box(&a), black_box(&b)));
}

#[divan::bench(args = DIMENSIONS)]
fn squared_distance(bencher: Bencher, dimensions: usize) {
    let rng = &mut rng();
    let a = floats(rng, dimensions);
    let b = floats(rng, dimensions);
    bencher.bench_local(|| kernels::squared_distance(black_box(&a), black_box(&b)));
}

#[divan::bench(args = DIMENSIONS)]
fn add_scaled(bencher: Bencher, dimensions: usize) {
    let term = floats(&mut rng(), dimensions);
    let mut sum = vec![0.0; dimensions];
    bencher.bench_local(|| kernels::add_scaled(black_box(&mut sum), 0.5, black_box(&term)));
}

#[divan::bench(args = DIMENSIONS)]
fn widen(bencher: Bencher, dimensions: usize) {
    let rng = &mut rng();
    // These are the bits of the positive normal halves.
    let halves: Vec<u16> = (0..dimensions).map(|_| rng.random_range(0x0400..0x7c00)).collect();
    let mut out = vec![0.0; dimensions];
    bencher.bench_local(|| kernels::widen(black_box(&halves), 0.25, black_box(&mut out)));
}

#[divan::bench(args = DIMENSIONS)]
fn quantize(bencher: Bencher, dimensions: usize) {
    let rng = &mut rng();
    let vector = floats(rng, dimensions);
    let center = floats(rng, dimensions);
    let mut out = quantized(rng, dimensions);
    bencher.bench_local(|| kernels::quantize(black_box(&vector), 0.5, &center, black_box(&mut out)));
}

#[divan::bench(args = DIMENSIONS)]
fn row_dots(bencher: Bencher, dimensions: usize) {
    let rng = &mut rng();
    let rows: Vec<Line> = (0..BATCH).flat_map(|_| quantized(rng, dimensions).coarse).collect();
    let ids: Vec<u32> = (0..BATCH).map(|_| rng.random_range(0..BATCH as u32)).collect();
    let query = quantized(rng, dimensions);
    let mut out = vec![0.0; BATCH];
    let plane = kernels::RowPlane { lines: &rows, stride: dimensions.div_ceil(64) };
    bencher.counter(ItemsCount::new(BATCH)).bench_local(|| kernels::row_dots(plane, &ids, &query, black_box(&mut out)));
}

#[divan::bench(args = DIMENSIONS)]
fn column_dots(bencher: Bencher, dimensions: usize) {
    let rng = &mut rng();
    let panels = panels(rng, dimensions, BATCH);
    let query = quantized(rng, dimensions);
    let mut out = vec![0.0; BATCH];
    bencher
        .counter(ItemsCount::new(BATCH))
        .bench_local(|| kernels::column_dots(query.row(), panels.columns(), black_box(&mut out)));
}

#[divan::bench(args = DIMENSIONS)]
fn tile(bencher: Bencher, dimensions: usize) {
    let rng = &mut rng();
    let panels = panels(rng, dimensions, TILE_COLUMNS);
    let vectors: [QuantizedVector; TILE_ROWS] = std::array::from_fn(|_| quantized(rng, dimensions));
    let rows = vectors.each_ref().map(QuantizedVector::row);
    let mut out = Tile::default();
    bencher
        .counter(ItemsCount::new(TILE_ROWS * TILE_COLUMNS))
        .bench_local(|| kernels::tile(&rows, panels.columns(), &[0.0; TILE_ROWS], black_box(&mut out)));
}

#[divan::bench(args = LAYOUTS.map(<[u8]>::len))]
fn weigh(bencher: Bencher, planes: usize) {
    let weights = plane_weights(&mut rng(), planes);
    let widths = layout(planes);
    let mut query = CodeQuery::default();
    bencher.bench_local(|| kernels::weigh(black_box(&weights), widths, black_box(&mut query)));
}

#[divan::bench]
fn tabulate(bencher: Bencher) {
    let weights = plane_weights(&mut rng(), 8);
    let mut query = CodeQuery::default();
    bencher.bench_local(|| kernels::tabulate(black_box(&weights), layout(8), black_box(&mut query)));
}

#[divan::bench(args = LAYOUTS.map(<[u8]>::len))]
fn estimate(bencher: Bencher, planes: usize) {
    time_estimates(bencher, planes, kernels::weigh, kernels::estimate);
}

#[divan::bench]
fn look_up(bencher: Bencher) {
    time_estimates(bencher, 8, kernels::tabulate, kernels::look_up);
}

fn time_estimates(
    bencher: Bencher,
    planes: usize,
    prepare: impl Fn(&[[f32; CODE_COLUMNS]], &[u8], &mut CodeQuery),
    estimate: impl Fn(&[Code], &[u32], &CodeQuery, f32, &mut Pool),
) {
    let rng = &mut rng();
    let code = |_| Code {
        bytes: std::array::from_fn(|_| rng.random()),
        error: Code::narrow(0.1),
        bias: Code::narrow(0.0),
        cluster: rng.random_range(0..CLUSTERS),
        scale: Code::narrow(1.0),
    };
    let codes: Vec<Code> = (0..POINTS).map(code).collect();
    let ids: Vec<u32> = (0..POINTS as u32).step_by(POINTS / BATCH - 1).take(BATCH).collect();
    let mut query = CodeQuery { bases: floats(rng, CLUSTERS.into()), level: 1.0, ..CodeQuery::default() };
    prepare(&plane_weights(rng, planes), layout(planes), &mut query);
    let mut pool = Pool::default();
    bencher.counter(ItemsCount::new(BATCH)).bench_local(|| {
        pool.clear();
        estimate(&codes, &ids, &query, 0.0, black_box(&mut pool));
    });
}

/// Short codes in a run, or picked by id.
#[divan::bench(args = [true, false])]
fn short_codes(bencher: Bencher, is_run: bool) {
    let rng = &mut rng();
    let codes: Vec<ShortCode> = (0..POINTS).map(|_| bytemuck::cast::<[u8; 16], _>(rng.random())).collect();
    let ids: Vec<u32> = (0..POINTS as u32).step_by(POINTS / BATCH - 1).take(BATCH).collect();
    let (query, mut out) = (ShortQuery::default(), vec![0.0; BATCH]);
    bencher.counter(ItemsCount::new(BATCH)).bench_local(|| match is_run {
        true => kernels::estimate_run(&codes[..BATCH], black_box(&query), black_box(&mut out)),
        false => kernels::estimate_short(&codes, &ids, black_box(&query), black_box(&mut out)),
    });
}

#[divan::bench]
fn chances(bencher: Bencher) {
    let keys = floats(&mut rng(), BATCH);
    let bounds: Vec<f32> = keys.iter().map(|key| key + 1.0).collect();
    let mut out = vec![0.0; BATCH];
    bencher.counter(ItemsCount::new(BATCH)).bench_local(|| kernels::chances(&keys, &bounds, 0.5, [0.2, 0.1], &mut out));
}

#[divan::bench]
fn prune(bencher: Bencher) {
    let rng = &mut rng();
    let mut pool = Pool::default();
    let (_, _, bounds) = pool.spare(BATCH);
    bounds[..BATCH].copy_from_slice(&floats(rng, BATCH));
    pool.advance(BATCH);
    bencher
        .counter(ItemsCount::new(BATCH))
        .with_inputs(|| pool.clone())
        .bench_local_refs(|pool| kernels::prune(pool, 0.0));
}

#[divan::bench(args = [10, 100])]
fn kth_largest(bencher: Bencher, k: usize) {
    let values = floats(&mut rng(), BATCH);
    bencher.counter(ItemsCount::new(BATCH)).bench_local(|| kernels::kth_largest(black_box(&values), k, 0, f32::MIN));
}

#[divan::bench]
fn positions_at_least(bencher: Bencher) {
    let values = floats(&mut rng(), BATCH);
    let mut out = Buffer::default();
    bencher.counter(ItemsCount::new(BATCH)).bench_local(|| {
        out.clear();
        kernels::positions_at_least(black_box(&values), 0.8, black_box(&mut out));
    });
}

#[divan::bench(args = [10, 32, 256])]
fn sort_distinct(bencher: Bencher, len: usize) {
    let rng = &mut rng();
    bencher
        .with_inputs(|| (0..len).map(|_| rng.random()).collect::<Vec<u64>>())
        .bench_local_refs(|values| kernels::sort_distinct(values));
}

#[divan::bench(args = [1, 10, 50])]
fn set_bits(bencher: Bencher, percent: u32) {
    let words = bitmap(&mut rng(), percent);
    let every_point = 0..POINTS as u32;
    let mut out = Buffer::default();
    bencher.counter(ItemsCount::new(POINTS)).bench_local(|| {
        out.clear();
        kernels::set_bits(black_box(&words), std::slice::from_ref(&every_point), black_box(&mut out));
    });
}

#[divan::bench(args = [1, 4])]
fn within(bencher: Bencher, range_count: u32) {
    let rng = &mut rng();
    let values: Vec<u32> = (0..POINTS).map(|_| rng.random_range(0..1000)).collect();
    let ranges: Vec<_> = (0..range_count).map(|range| 200 * range..200 * range + 50).collect();
    let mut words = vec![0; POINTS / 64];
    bencher.counter(ItemsCount::new(POINTS)).bench_local(|| kernels::within(&values, &ranges, black_box(&mut words)));
}

#[divan::bench]
fn intersect(bencher: Bencher) {
    let rng = &mut rng();
    let mut words = bitmap(rng, 50);
    let other = bitmap(rng, 50);
    bencher.counter(ItemsCount::new(POINTS)).bench_local(|| kernels::intersect(black_box(&mut words), &other));
}

#[divan::bench]
fn unite(bencher: Bencher) {
    let rng = &mut rng();
    let mut words = bitmap(rng, 50);
    let other = bitmap(rng, 50);
    bencher.counter(ItemsCount::new(POINTS)).bench_local(|| kernels::unite(black_box(&mut words), &other));
}

#[divan::bench]
fn count_bits(bencher: Bencher) {
    let words = bitmap(&mut rng(), 50);
    bencher.counter(ItemsCount::new(POINTS)).bench_local(|| kernels::count_bits(black_box(&words)));
}

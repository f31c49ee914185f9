//! Every backend that this processor runs, against plain loops.

use std::io::Write;

use bytemuck::{cast_slice, cast_slice_mut};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use super::*;

const LENGTHS: [usize; 12] = [1, 2, 3, 15, 16, 17, 63, 64, 65, 129, 385, 2049];

fn each_case(mut check: impl FnMut(&Backend, usize, &mut SmallRng)) {
    for backend in available() {
        for len in LENGTHS {
            check(&backend, len, &mut SmallRng::seed_from_u64(len as u64));
        }
    }
}

fn reals(rng: &mut SmallRng, len: usize) -> Vec<f32> {
    (0..len).map(|_| rng.random_range(-1.0..1.0)).collect()
}

fn lines(rng: &mut SmallRng, len: usize) -> Vec<Line> {
    let extreme = |rng: &mut SmallRng| [-127, 127, rng.random_range(-127..=127)][rng.random_range(0..3)];
    (0..len).map(|_| Line(std::array::from_fn(|_| extreme(rng)))).collect()
}

fn narrowed(backend: &Backend, vector: &[f32]) -> QuantizedVector {
    let mut out = QuantizedVector::default();
    backend.quantize(vector, 1.0, &[], &mut out);
    out
}

fn product(a: &[i8], b: &[i8]) -> i32 {
    a.iter().zip(b).map(|(&a, &b)| i32::from(a) * i32::from(b)).sum()
}

/// The other tests pass without a backend that the processor lacks, so this one says which they left out.
#[test]
fn skipped_backends_are_reported() {
    let tested: Vec<&str> = available().iter().map(|backend| backend.name).collect();
    assert!(tested.contains(&"portable"));
    let optional: &[_] = match std::env::consts::ARCH {
        "x86_64" => &[("avx2", "AVX2"), ("avx512", "AVX-512")],
        "aarch64" => &[("neon_dotprod", "NEON dot product")],
        _ => &[],
    };
    for &(name, instructions) in optional {
        if !tested.contains(&name) {
            // The test harness captures `eprintln!`, but not what is written to the stream itself.
            let notice =
                format!("skipped: the {instructions} kernels were not tested, as this processor cannot run them\n");
            std::io::stderr().write_all(notice.as_bytes()).unwrap();
        }
    }
}

#[test]
fn sums_of_reals_match_plain_loops_and_each_other() {
    each_case(|backend, len, rng| {
        let (a, b) = (reals(rng, len), reals(rng, len));
        let plain = |term: fn(f64, f64) -> f64| a.iter().zip(&b).map(|(&a, &b)| term(a.into(), b.into())).sum::<f64>();
        assert!((f64::from(backend.dot(&a, &b)) - plain(|a, b| a * b)).abs() < 1e-4);
        assert!((f64::from(backend.squared_distance(&a, &b)) - plain(|a, b| (a - b).powi(2))).abs() < 1e-3);
        assert_eq!(backend.dot(&a, &b), portable::dot(&a, &b));
        let mut sum = a.clone();
        backend.add_scaled(&mut sum, 3.0, &b);
        assert!((0..len).all(|at| sum[at] == a[at] + 3.0 * b[at]));
    });
}

#[test]
fn halves_widen_to_their_values() {
    // One, the most negative, the smallest normal, the smallest of all, and zero.
    let known = [(0x3c00, 1.0), (0xfbff, -65504.0), (0x0400, 0.5f32.powi(14)), (0x8001, -0.5f32.powi(24)), (0, 0.0)];
    each_case(|backend, len, _| {
        let (halves, values): (Vec<u16>, Vec<f32>) = known.into_iter().cycle().take(len).unzip();
        let mut out = vec![9.0; len];
        backend.widen(&halves, 0.25, &mut out);
        assert!(out.iter().zip(values).all(|(&widened, value)| widened == 0.25 * value));
    });
}

#[test]
fn a_split_vector_keeps_sixteen_bits() {
    each_case(|backend, len, rng| {
        let (vector, center, mut out) = (reals(rng, len), reals(rng, len), narrowed(backend, &[1.0; 3000]));
        backend.quantize(&vector, 2.0, &center, &mut out);
        let (coarse, fine): (&[i8], &[i8]) = (cast_slice(&out.coarse), cast_slice(&out.fine));
        for at in 0..coarse.len() {
            let expected = if at < len { 2.0 * vector[at] - center[at] } else { 0.0 };
            let kept = out.scale * (f32::from(coarse[at]) + f32::from(fine[at]) / FINE_STEPS);
            assert!((kept - expected).abs() <= 0.51 * out.scale / FINE_STEPS && coarse[at] != -128 && fine[at] != -128);
        }
        assert_eq!(out.sums, [coarse, fine].map(|plane| product(plane, &[1; 4096])));
    });
}

#[test]
fn row_products_are_exact() {
    each_case(|backend, len, rng| {
        let query = narrowed(backend, &reals(rng, len));
        let (width, ids) = (query.coarse.len(), (0..len % 23).map(|_| rng.random_range(0..9)).collect::<Vec<u32>>());
        let (plane, mut out) = (lines(rng, 18 * width), vec![0.0; ids.len()]);
        let stride = width * (1 + len % 2);
        backend.row_dots(RowPlane { lines: &plane, stride }, &ids, &query, &mut out);
        for (&id, found) in ids.iter().zip(out) {
            let with = |other: &[Line]| product(cast_slice(&plane[id as usize * stride..][..width]), cast_slice(other));
            assert_eq!(found, lanes::join_planes(with(&query.coarse), with(&query.fine)));
        }
    });
}

#[test]
fn column_products_are_exact() {
    each_case(|backend, len, rng| {
        let (depth, panels) = (len.div_ceil(4), 4 + len % 11);
        let (all, scales, biases) =
            (lines(rng, panels * depth), reals(rng, panels * PANEL), reals(rng, panels * PANEL));
        let splits: [QuantizedVector; TILE_ROWS] = std::array::from_fn(|_| narrowed(backend, &reals(rng, len)));
        let rows = splits.each_ref().map(QuantizedVector::row);
        let plain = |row: Row<'_>, column: usize| {
            let held = (0..4 * depth).map(|at| all[column / PANEL * depth + at / 4].0[column % PANEL * 4 + at % 4]);
            product(&held.collect::<Vec<_>>(), cast_slice(row.lines)) as f32 * row.scale * scales[column]
                + biases[column]
        };
        let mut out = vec![0.0; panels * PANEL];
        backend.column_dots(rows[0], Columns { lines: &all, scales: &scales, biases: &biases }, &mut out);
        assert!(out.iter().enumerate().all(|(column, &found)| found == plain(rows[0], column)));

        let (floors, mut tile) = (std::array::from_fn(|row| plain(rows[row], row)), Tile::default());
        let four = Columns { lines: &all[..4 * depth], scales: &scales[..64], biases: &biases[..64] };
        backend.tile(&rows, four, &floors, &mut tile);
        for (row, column) in (0..TILE_ROWS).flat_map(|row| (0..TILE_COLUMNS).map(move |column| (row, column))) {
            assert_eq!(tile.scores[row][column], plain(rows[row], column));
            assert_eq!(tile.reached[row] >> column & 1 == 1, tile.scores[row][column] >= floors[row]);
        }
    });
}

/// As long as a sketch may be, along a random direction or along one that all share up to its sign.
fn sketch(rng: &mut SmallRng, len: usize) -> Vec<Line> {
    let sign = [-1, 1, 0][rng.random_range(0..3)];
    let step = f64::from(SKETCH_SQUARED_NORM / len as i32).sqrt().min(SKETCH_COORDINATE.into()) as i8;
    let mut lines = vec![Line::default(); len.div_ceil(64)];
    for byte in &mut cast_slice_mut::<Line, i8>(&mut lines)[..len] {
        *byte = if sign == 0 { rng.random_range(-step..=step) } else { sign * step };
    }
    lines
}

#[test]
fn products_of_sketches_are_exact_up_to_the_longest() {
    each_case(|backend, len, rng| {
        let count = 1 + len % TILE_COLUMNS;
        let sketches: Vec<Vec<Line>> = (0..TILE_ROWS.max(count)).map(|_| sketch(rng, len)).collect();
        let bytes = |at: usize| cast_slice::<Line, i8>(&sketches[at]);
        let row = |at: usize| Row { lines: &sketches[at], sum: product(bytes(at), &[1; 4096]), scale: 0.5 };

        let ids: Vec<u32> = (0..count as u32).rev().collect();
        let mut products = vec![0; count];
        backend.sketch_dots(&sketches.concat(), &ids, row(0), &mut products);
        assert!(ids.iter().zip(products).all(|(&id, found)| found == product(bytes(0), bytes(id as usize))));

        let depth = len.div_ceil(4);
        let mut panels = vec![Line::default(); TILE_COLUMNS / PANEL * depth];
        for (column, at) in (0..count).flat_map(|column| (0..len).map(move |at| (column, at))) {
            panels[column / PANEL * depth + at / 4].0[column % PANEL * 4 + at % 4] = bytes(column)[at];
        }
        let biases: [f32; TILE_COLUMNS] = std::array::from_fn(|at| if at < count { 1.0 } else { f32::NEG_INFINITY });
        let columns = Columns { lines: &panels, scales: &[0.5; TILE_COLUMNS], biases: &biases };
        let mut tile = Tile::default();
        backend.sketch_tile(&std::array::from_fn(row), columns, &[1.0; TILE_ROWS], &mut tile);
        for at in 0..TILE_ROWS {
            let plain: Vec<i32> = (0..count).map(|column| product(bytes(at), bytes(column))).collect();
            assert!(plain.iter().zip(tile.scores[at]).all(|(&plain, found)| found == plain as f32 / 4.0 + 1.0));
            assert_eq!(tile.reached[at], plain.iter().rev().fold(0, |bits, &plain| bits << 1 | u64::from(plain >= 0)));
        }
    });
}

#[test]
fn reals_round_to_the_nearest_bytes_and_back() {
    each_case(|backend, len, rng| {
        let vector = reals(rng, len);
        let mut bytes = vec![0; len];
        let sums = backend.round_to_bytes(&vector, 127.0, &mut bytes);
        assert!(vector.iter().zip(&bytes).all(|(value, &byte)| (value * 127.0).round_ties_even() == f32::from(byte)));
        assert_eq!(sums, [product(&bytes, &[1; 4096]), product(&bytes, &bytes)]);
        let mut sum = vector.clone();
        backend.add_scaled_bytes(&mut sum, 3.0, &bytes);
        assert!((0..len).all(|at| sum[at] == vector[at] + 3.0 * f32::from(bytes[at])));
    });
}

#[test]
fn estimates_follow_their_formula() {
    each_case(|backend, len, rng| {
        let widths: &[u8] = [&[7, 1][..], &[4, 2, 1, 1], &[1; 8], &[6, 2], &[4, 2, 2]][len % 5];
        let mut shift = 0;
        let planes = widths.iter().map(|width| {
            let mut weights = lines(rng, 1)[0];
            cast_slice_mut::<i8, u8>(&mut weights.0)[CODE_COLUMNS..].fill(0);
            shift += width;
            Plane { weights, shift: shift - width, mask: (1 << width) - 1, gain: rng.random_range(1..=256) }
        });
        let planes = planes.collect();
        let tables = Tables::default();
        let query = CodeQuery {
            planes,
            tables,
            unit: 1e-6,
            offset: 0.1,
            bias_gain: 0.7,
            bases: reals(rng, 41),
            slope: -0.5,
            level: 0.2,
        };
        let codes: Vec<Code> = (0..40)
            .map(|at| {
                let [error, bias, scale] = [(); 3].map(|()| Code::narrow(rng.random()));
                Code { bytes: std::array::from_fn(|_| rng.random()), error, bias, cluster: at, scale }
            })
            .collect();
        let ids: Vec<u32> =
            (0..len as u32).map(|at| if at < 100 { at % 40 } else { rng.random_range(0..40) }).collect();
        let plain = ids.iter().map(|&id| {
            let (code, mut sum) = (&codes[id as usize], 0);
            for plane in &query.planes {
                let levels = code.bytes.map(|byte| (byte >> plane.shift & plane.mask) as i8);
                sum += product(&levels, &plane.weights.0) * i32::from(plane.gain);
            }
            let base = query.bases[usize::from(code.cluster)];
            let key = (1e-6 * sum as f32 + 0.1) * Code::widen(code.scale) + Code::widen(code.bias) * 0.7 + base;
            (id, key, key + Code::widen(code.error) * (-0.5 * base + 0.2).max(0.0).sqrt())
        });
        let (plain, mut pool) = (plain.collect::<Vec<_>>(), Pool::default());
        let assert_holds = |pool: &Pool, floor: f32| {
            let held = (0..pool.ids.len()).map(|at| (pool.ids[at], pool.keys[at], pool.bounds[at]));
            assert!(held.eq(plain.iter().copied().filter(|member| member.2 >= floor)), "{}", backend.name);
        };
        backend.estimate(&codes, &ids, &query, 0.2, &mut pool);
        assert_holds(&pool, 0.2);
        backend.prune(&mut pool, 0.7);
        assert_holds(&pool, 0.7);
    });
}

#[test]
fn table_look_ups_give_the_weighted_levels_within_their_rounding() {
    each_case(|backend, len, rng| {
        let widths: &[u8] = [&[2, 2, 1, 1, 1, 1][..], &[1; 8], &[3, 2, 1, 1, 1], &[1; 5]][len % 4];
        let worths: Vec<[f32; CODE_COLUMNS]> =
            widths.iter().map(|_| std::array::from_fn(|_| rng.random_range(-1.0..1.0))).collect();
        let [error, bias, scale] = [0.5, 0.25, 2.0].map(Code::narrow);
        let codes: Vec<Code> = (0..40)
            .map(|cluster| Code { bytes: std::array::from_fn(|_| rng.random()), error, bias, cluster, scale })
            .collect();
        let ids: Vec<u32> = (0..len).map(|_| rng.random_range(0..40)).collect();
        let mut query = CodeQuery { bases: reals(rng, 40), level: 4.0, bias_gain: 1.0, ..CodeQuery::default() };
        let [mut pool, mut portable] = [(); 2].map(|()| Pool::default());
        backend.tabulate(&worths, widths, &mut query);
        backend.look_up(&codes, &ids, &query, f32::NEG_INFINITY, &mut pool);
        available()[0].tabulate(&worths, widths, &mut query);
        available()[0].look_up(&codes, &ids, &query, f32::NEG_INFINITY, &mut portable);
        assert_eq!(
            (&pool.ids[..], &pool.keys[..], &pool.bounds[..]),
            (&ids[..], &portable.keys[..], &portable.bounds[..])
        );

        for ((&id, key), bound) in ids.iter().zip(&pool.keys[..]).zip(&pool.bounds[..]) {
            let mut sum = 0.0;
            let mut shift = 0;
            for (worths, width) in worths.iter().zip(widths) {
                let top = (1 << width) - 1;
                let levels = codes[id as usize].bytes.map(|byte| f32::from(byte >> shift & top) - f32::from(top) / 2.0);
                sum += worths.iter().zip(levels).map(|(worth, level)| worth * level).sum::<f32>();
                shift += width;
            }
            // Each of 112 entries is off by up to half a unit, so their sum has a standard deviation of 3 units.
            let exact = 2.0 * sum + 0.25 + query.bases[id as usize];
            assert!((key - exact).abs() < 2.0 * 13.0 * query.unit, "{key} for {exact}");
            assert!((bound - key - 1.0).abs() < 1e-4);
        }
    });
}

#[test]
fn chances_are_those_of_a_normal_error() {
    // Standard deviations under the threshold, and the normal tail beyond each.
    let tails = [(-40.0, 1.0), (-1.0, 0.8413), (0.0, 0.5), (1.0, 0.1587), (2.0, 0.02275), (3.0, 0.00135), (40.0, 0.0)];
    each_case(|backend, len, rng| {
        let cases: Vec<(f32, f32)> = (0..len).map(|_| tails[rng.random_range(0..tails.len())]).collect();
        // The standard deviation is 0.25 * 4 + 1.
        let keys: Vec<f32> = cases.iter().map(|(under, _)| 7.0 - 2.0 * under).collect();
        let bounds: Vec<f32> = keys.iter().map(|key| key + 4.0).collect();
        let mut chances = vec![0.0; len.next_multiple_of(16)];
        let [sum, squares] = backend.chances(&keys, &bounds, 7.0, [0.25, 1.0], &mut chances);
        assert_eq!([sum, squares], available()[0].chances(&keys, &bounds, 7.0, [0.25, 1.0], &mut chances.clone()));
        for (chance, (_, tail)) in chances.iter().zip(&cases) {
            assert!((chance - tail).abs() <= 0.12 * tail + 1e-9, "{chance} for {tail}");
        }
        let power_sum = |power| chances[..len].iter().map(|chance| chance.powi(power)).sum::<f32>();
        assert!((sum - power_sum(1)).abs() < 0.01 && (squares - power_sum(2)).abs() < 0.01);
    });
}

#[test]
fn weights_keep_each_plane_to_a_byte_of_its_own_size() {
    each_case(|backend, _, rng| {
        let sizes = [1.0, 0.1, 0.02];
        let worths = sizes.map(|size| std::array::from_fn(|_| size * rng.random_range(-1.0..1.0)));
        let (mut query, mut middle) = (CodeQuery::default(), 0.0);
        backend.weigh(&worths, &[4, 3, 1], &mut query);
        assert!(query.planes.iter().map(|plane| (plane.shift, plane.mask)).eq([(0, 15), (4, 7), (7, 1)]));
        for ((plane, worths), size) in query.planes.iter().zip(worths).zip(sizes) {
            let kept = plane.weights.0.map(|weight| f32::from(weight) * f32::from(plane.gain) * query.unit);
            assert!((0..64).all(|at| (kept[at] - worths.get(at).unwrap_or(&0.0)).abs() < size / 200.0));
            middle += kept.iter().sum::<f32>() * f32::from(plane.mask) / 2.0;
        }
        assert!((query.offset + middle).abs() < 1e-3);
    });
}

#[test]
fn selection_matches_sorting() {
    each_case(|backend, len, rng| {
        let mut values = reals(rng, len);
        values.iter_mut().skip(2).step_by(5).for_each(|value| *value = f32::NEG_INFINITY);
        let mut sorted: Vec<f32> = values.iter().copied().filter(|value| value.is_finite()).collect();
        sorted.sort_by(|a, b| b.total_cmp(a));
        for k in [1, 2, 25, 100] {
            let found = backend.kth_largest(&values, k, k / 32, f32::NEG_INFINITY);
            let reaching = sorted.iter().filter(|&&value| value >= found).count();
            assert!(if k > sorted.len() { found == f32::NEG_INFINITY } else { (k..=k + k / 32).contains(&reaching) });
            assert_eq!(backend.kth_largest(&values, k, k / 32, 2.0), 2.0);
            assert_eq!(backend.kth_largest(&values, k, k, 0.3), available()[0].kth_largest(&values, k, k, 0.3));
            assert_eq!(backend.kth_largest(&vec![0.5; 100 + len], k, k / 32, 0.0), 0.5);
        }
        let mut positions = Buffer::default();
        backend.positions_at_least(&values, values[0], &mut positions);
        assert!(positions.iter().copied().eq((0..len as u32).filter(|&at| values[at as usize] >= values[0])));
        assert_eq!(backend.count_reaching(&values, values[0]), positions.len());

        let mut keys: Vec<u64> = (0..len).map(|_| rng.random()).collect();
        let mut expected = keys.clone();
        expected.sort_unstable();
        backend.sort_distinct(&mut keys);
        assert_eq!(keys, expected);
    });
}

/// Processors differ in what their minimum and maximum make of a NaN.
#[test]
fn selection_passes_over_nan() {
    each_case(|backend, len, rng| {
        let mut values = reals(rng, len);
        values.iter_mut().skip(1).step_by(3).for_each(|value| *value = f32::NAN);
        let lowest = Vec::from_iter(values.iter().map(|&value| value.max(f32::NEG_INFINITY)));
        for (k, floor) in [(1, -2.0), (2, -2.0), (25, -2.0), (25, 0.3), (100, 0.3)] {
            let expected = portable::kth_largest(&lowest, k, k / 4, floor);
            assert_eq!(backend.kth_largest(&values, k, k / 4, floor), expected, "{}", backend.name);
        }
    });
}

#[test]
fn bitmaps_match_a_bit_by_bit_reading() {
    each_case(|backend, len, rng| {
        let word =
            |rng: &mut SmallRng| [0, u64::MAX, rng.random(), 1 << rng.random_range(0..64)][rng.random_range(0..4)];
        let [a, b]: [Vec<u64>; 2] = [(); 2].map(|()| (0..len).map(|_| word(rng)).collect());
        let (bits, has) = (64 * len as u32, |words: &[u64], at: u32| words[at as usize / 64] >> (at % 64) & 1 == 1);
        let ranges = [0..bits, 5..5, 3..9, rng.random_range(0..bits / 2)..rng.random_range(bits / 2..bits)];
        let mut listed = Buffer::default();
        backend.set_bits(&a, &ranges, &mut listed);
        assert!(listed.iter().copied().eq(ranges.into_iter().flatten().filter(|&at| has(&a, at))));

        let (mut both, mut either) = (a.clone(), a.clone());
        assert_eq!(backend.count_bits(&a), (0..bits).filter(|&at| has(&a, at)).count());
        assert_eq!(backend.intersect(&mut both, &b), (0..bits).filter(|&at| has(&a, at) && has(&b, at)).count());
        assert_eq!(backend.unite(&mut either, &b), (0..bits).filter(|&at| has(&a, at) || has(&b, at)).count());
        assert!((0..len).all(|at| both[at] == a[at] & b[at] && either[at] == a[at] | b[at]));

        let values: Vec<u32> = (0..bits).map(|_| rng.random_range(0..20u32).wrapping_sub(1)).collect();
        backend.within(&values, &[0..3, 7..8, 15..u32::MAX], &mut both);
        assert!((0..bits).all(|at| has(&both, at) == matches!(values[at as usize], 0..3 | 7 | 15..20)));
    });
}

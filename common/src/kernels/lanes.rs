//! Kernels written once over arrays of sixteen, which each edition compiles for its own processor.
//!
//! They use loops where `array::map` or `array::from_fn` would read better: those are not always inlined, and then
//! run without the edition's features.

#![allow(clippy::needless_range_loop, reason = "counted loops over arrays are what the compiler vectorises")]

use bytemuck::{cast_slice, cast_slice_mut};

use super::{
    Buffer, CODE_COLUMNS, Code, CodeQuery, Columns, FINE_STEPS, Line, PANEL, Plane, Pool, Split, TILE_COLUMNS, prefetch,
};

/// Defines this module's kernels in an edition, which supplies `at_least`, `pack`, `in_range` and `word_bits`.
macro_rules! compile_lanes {
    ($(#[$features:meta])?) => {
        $crate::kernels::lanes::compile_lanes! { @each [$(#[$features])?]
            dot(a: &[f32], b: &[f32]) -> f32 = lanes::sum_over(a, b, |a, b| a * b);
            squared_distance(a: &[f32], b: &[f32]) -> f32 = lanes::sum_over(a, b, |a, b| (a - b) * (a - b));
            add_scaled(sum: &mut [f32], factor: f32, term: &[f32]) -> () =
                sum.iter_mut().zip(term).for_each(|(sum, term)| *sum += factor * term);
            split(vector: &[f32], factor: f32, center: &[f32], out: &mut Split) -> () =
                lanes::split(vector, factor, center, out);
            weigh(worths: &[[f32; super::CODE_COLUMNS]], widths: &[u8], query: &mut CodeQuery) -> () =
                lanes::weigh(worths, widths, query);
            prune(pool: &mut Pool, floor: f32) -> () =
                lanes::prune(pool, |values| at_least(values, floor), |values, mask| pack(values, mask));
            kth_largest(values: &[f32], k: usize, spare: usize, floor: f32) -> f32 =
                lanes::kth_largest(values, k, spare, floor, |values, floor| at_least(values, floor));
            positions_at_least(values: &[f32], floor: f32, out: &mut Buffer<u32>) -> () =
                lanes::positions(values, out, |values| at_least(values, floor), |values, mask| pack(values, mask));
            sort_distinct(keys: &mut [u64]) -> () = lanes::sort_distinct(keys);
            set_bits(words: &[u64], ranges: &[Range<u32>], out: &mut Buffer<u32>) -> () =
                lanes::set_bits(words, ranges, out, |word, first, out| word_bits(word, first, out));
            within(values: &[u32], ranges: &[Range<u32>], words: &mut [u64]) -> () =
                lanes::within(values, ranges, words, |values, start, len| in_range(values, start, len));
            intersect(words: &mut [u64], other: &[u64]) -> usize = lanes::combine(words, other, |a, b| a & b);
            unite(words: &mut [u64], other: &[u64]) -> usize = lanes::combine(words, other, |a, b| a | b);
            count_bits(words: &[u64]) -> usize = words.iter().map(|word| word.count_ones() as usize).sum();
        }
    };
    (@each $features:tt $($name:ident $arguments:tt -> $out:ty = $body:expr;)*) => {
        $($crate::kernels::lanes::compile_lanes! { @one $features $name $arguments $out, $body })*
    };
    (@one [$($features:tt)*] $name:ident $arguments:tt $out:ty, $body:expr) => {
        $($features)*
        #[allow(clippy::redundant_closure, reason = "a function with target features is no `Fn`")]
        pub(super) fn $name $arguments -> $out {
            $body
        }
    };
}
pub(super) use compile_lanes;

/// Codes asked for ahead of the one being read: enough to cover the latency of memory.
pub(super) const CODES_AHEAD: usize = 48;

/// Added to a small real, leaves it rounded to an integer in the low bits.
const ROUNDER: f32 = 12_582_912.0;

/// The integer in a real that [`ROUNDER`] was added to.
#[inline(always)]
fn integer(rounded: f32) -> i32 {
    rounded.to_bits().wrapping_sub(ROUNDER.to_bits()) as i32
}

#[inline(always)]
fn peak(values: &[f32]) -> f32 {
    f32::from_bits(values.iter().fold(0, |peak, value| peak.max(value.abs().to_bits())))
}

#[inline(always)]
fn fold<const N: usize>(mut lanes: [f32; N], join: impl Fn(f32, f32) -> f32) -> f32 {
    let mut width = N / 2;
    while width > 0 {
        for at in 0..width {
            lanes[at] = join(lanes[at], lanes[at + width]);
        }
        width /= 2;
    }
    lanes[0]
}

/// The last, short chunk of a list, filled up.
#[inline(always)]
pub(super) fn padded<T: Copy, const N: usize>(rest: &[T], filler: T) -> [T; N] {
    let mut chunk = [filler; N];
    for at in 0..N {
        if at < rest.len() {
            chunk[at] = rest[at];
        }
    }
    chunk
}

#[inline(always)]
fn larger(a: f32, b: f32) -> f32 {
    if b > a { b } else { a }
}

#[inline(always)]
pub(super) fn sum_over(a: &[f32], b: &[f32], term: impl Fn(f32, f32) -> f32) -> f32 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<64>(), b.as_chunks::<64>());
    let mut sums = [0.0; 64];
    for (a, b) in a.iter().zip(b) {
        for at in 0..64 {
            sums[at] += term(a[at], b[at]);
        }
    }
    if !a_rest.is_empty() {
        let (a, b): ([f32; 64], [f32; 64]) = (padded(a_rest, 0.0), padded(b_rest, 0.0));
        for at in 0..64 {
            sums[at] += term(a[at], b[at]);
        }
    }
    fold(sums, |a, b| a + b)
}

#[inline(always)]
pub(super) fn split(vector: &[f32], factor: f32, center: &[f32], out: &mut Split) {
    let lines = vector.len().div_ceil(64);
    out.coarse.resize(lines, Line::default());
    out.fine.resize(lines, Line::default());
    out.centered.resize(lines * 64, 0.0);
    let (centered, padding) = out.centered.split_at_mut(vector.len());
    padding.fill(0.0);
    if center.is_empty() {
        centered.iter_mut().zip(vector).for_each(|(slot, value)| *slot = factor * value);
    } else {
        centered.iter_mut().zip(vector).zip(center).for_each(|((slot, value), mid)| *slot = factor * value - mid);
    }
    out.squared_norm = sum_over(&out.centered, &out.centered, |a, b| a * b);
    out.scale = larger(peak(&out.centered) / 127.0, f32::MIN_POSITIVE);
    let (inverse, mut sums) = (1.0 / out.scale, [0, 0]);
    let planes = cast_slice_mut::<Line, i8>(&mut out.coarse).iter_mut().zip(cast_slice_mut::<Line, i8>(&mut out.fine));
    for ((coarse, fine), value) in planes.zip(&out.centered) {
        let steps = value * inverse;
        let rounded = steps + ROUNDER;
        let rest = (steps - (rounded - ROUNDER)) * FINE_STEPS + ROUNDER;
        let (high, low) = (integer(rounded), integer(rest));
        (*coarse, *fine) = (high as i8, low as i8);
        sums = [high.wrapping_add(sums[0]), low.wrapping_add(sums[1])];
    }
    out.sums = sums;
}

#[inline(always)]
pub(super) fn weigh(worths: &[[f32; CODE_COLUMNS]], widths: &[u8], query: &mut CodeQuery) {
    query.unit = larger(peak(worths.as_flattened()) / (127.0 * 255.0), f32::MIN_POSITIVE);
    query.planes.resize(widths.len(), Plane::default());
    let (mut shift, mut middle) = (0, 0);
    for ((plane, worths), &width) in query.planes.iter_mut().zip(worths).zip(widths) {
        let worths: [f32; 64] = padded(worths, 0.0);
        let gain = ((peak(&worths) / (127.0 * query.unit)) as i16).min(255) + 1;
        let (inverse, mask, mut sum) = (1.0 / (query.unit * f32::from(gain)), (1 << width) - 1, 0i32);
        for (weight, worth) in plane.weights.0.iter_mut().zip(worths) {
            let rounded = integer(worth * inverse + ROUNDER);
            (*weight, sum) = (rounded as i8, sum.wrapping_add(rounded));
        }
        (plane.shift, plane.mask, plane.gain) = (shift, mask, gain);
        middle += i64::from(sum) * i64::from(gain) * i64::from(mask);
        shift += width;
    }
    query.offset = -0.5 * middle as f32 * query.unit;
}

/// Joins a row's products with the two planes of a query.
#[inline(always)]
pub(super) fn join_planes(coarse: i32, fine: i32) -> f32 {
    coarse as f32 + fine as f32 * (1.0 / FINE_STEPS)
}

/// `row_dots` from a product of one row with both planes.
#[inline(always)]
pub(super) fn row_dots(
    plane: &[Line],
    ids: &[u32],
    query: &Split,
    out: &mut [f32],
    dots: impl Fn(&[Line]) -> [i32; 2],
) {
    let row = |id: u32| &plane[id as usize * query.coarse.len()..][..query.coarse.len()];
    for (at, (&id, out)) in ids.iter().zip(out).enumerate() {
        if let Some(&ahead) = ids.get(at + 4) {
            row(ahead).iter().take(8).for_each(prefetch);
        }
        let [coarse, fine] = dots(row(id));
        *out = join_planes(coarse, fine);
    }
}

/// Turns the integer products with one panel into scores.
#[inline(always)]
pub(super) fn panel_scores(dots: [i32; PANEL], scale: f32, columns: Columns<'_>, panel: usize) -> [f32; PANEL] {
    let (scales, biases) =
        (&columns.scales.as_chunks::<PANEL>().0[panel], &columns.biases.as_chunks::<PANEL>().0[panel]);
    let mut scores = [0.0; PANEL];
    for at in 0..PANEL {
        scores[at] = dots[at] as f32 * scale * scales[at] + biases[at];
    }
    scores
}

/// One row of a tile, from its integer products with each panel.
#[inline(always)]
pub(super) fn tile_row(
    dots: [[i32; PANEL]; 4],
    scale: f32,
    columns: Columns<'_>,
    scores: &mut [f32; TILE_COLUMNS],
    reaching: impl Fn(&[f32; 16]) -> u16,
) -> u64 {
    let mut reached = 0;
    for (panel, scores) in scores.as_chunks_mut::<PANEL>().0.iter_mut().enumerate() {
        *scores = panel_scores(dots[panel], scale, columns, panel);
        reached |= u64::from(reaching(scores)) << (PANEL * panel);
    }
    reached
}

/// `estimate` from the weighted sum of one code.
#[inline(always)]
pub(super) fn estimate(
    codes: &[Code],
    ids: &[u32],
    query: &CodeQuery,
    floor: f32,
    pool: &mut Pool,
    weighted_sum: impl Fn(&Code) -> i32,
) {
    let ((kept_ids, keys, bounds), mut kept) = (pool.spare(ids.len()), 0);
    for (at, &id) in ids.iter().enumerate() {
        if let Some(&ahead) = ids.get(at + CODES_AHEAD) {
            prefetch(&codes[ahead as usize]);
        }
        let code = &codes[id as usize];
        let base = query.bases[usize::from(code.cluster).min(query.bases.len() - 1)];
        let sum = query.unit * weighted_sum(code) as f32 + query.offset;
        let key = sum * Code::widen(code.scale) + Code::widen(code.bias) + base;
        let bound = key + Code::widen(code.error) * larger(0.0, query.slope * base + query.level).sqrt();
        (kept_ids[kept], keys[kept], bounds[kept]) = (id, key, bound);
        kept += usize::from(bound >= floor);
    }
    pool.advance(kept);
}

#[inline(always)]
pub(super) fn prune(pool: &mut Pool, reaching: impl Fn(&[f32; 16]) -> u16, pack: impl Fn([u32; 16], u16) -> [u32; 16]) {
    let (len, mut kept) = (pool.ids.len(), 0);
    pool.spare(0).2[..16].fill(f32::NAN);
    pool.advance(16);
    let mut lists = [&mut pool.ids[..], cast_slice_mut(&mut pool.keys), cast_slice_mut(&mut pool.bounds)];
    for at in (0..len).step_by(16) {
        let mask = reaching(&cast_slice::<u32, f32>(&lists[2][at..at + 16]).as_chunks().0[0]);
        for list in &mut lists {
            let packed = pack(list[at..at + 16].as_chunks().0[0], mask);
            list[kept..kept + 16].copy_from_slice(&packed);
        }
        kept += mask.count_ones() as usize;
    }
    pool.ids.truncate(kept);
    pool.keys.truncate(kept);
    pool.bounds.truncate(kept);
}

/// Closes in on the value from both sides, counting a vector at a time: no data moves and few branches depend on it.
#[inline(always)]
pub(super) fn kth_largest(
    values: &[f32],
    k: usize,
    spare: usize,
    floor: f32,
    at_least: impl Fn(&[f32; 16], f32) -> u16,
) -> f32 {
    let (chunks, rest) = values.as_chunks::<16>();
    let rest = padded(rest, f32::NEG_INFINITY);
    let count = |value| {
        let start = at_least(&rest, value).count_ones() as usize;
        chunks.iter().fold(start, |count, chunk| count + at_least(chunk, value).count_ones() as usize)
    };
    let least = larger(floor, f32::MIN);
    let mut reaching = count(least);
    if reaching < k {
        return floor;
    }
    let (mut lows, mut highs) = ([f32::MAX; 16], [f32::MIN; 16]);
    let mut widen = |chunk: &[f32; 16]| {
        for at in 0..16 {
            lows[at] = if (chunk[at] >= least) & (chunk[at] < lows[at]) { chunk[at] } else { lows[at] };
            highs[at] = larger(highs[at], chunk[at]);
        }
    };
    chunks.iter().for_each(&mut widen);
    widen(&rest);
    let (mut low, mut high) = (fold(lows, |a, b| if b < a { b } else { a }), fold(highs, larger));
    if k == 1 {
        return high;
    }
    // Counts in a tail fall about exponentially, and a float's bits are close to its logarithm.
    let log = |count: f32| count.to_bits() as i32;
    let (aim, mut above) = (log(k as f32 + 0.5 * spare as f32), 1);
    for _ in 0..40 {
        let share = (log(reaching as f32) - aim) as f32 / (log(reaching as f32) - log(above as f32)) as f32;
        let middle = low + (high - low) * larger(0.2, -larger(-0.8, -share));
        if reaching <= k.saturating_add(spare) || !(low < middle && middle < high) {
            break;
        }
        match count(middle) {
            found if found >= k => (low, reaching) = (middle, found),
            found => (high, above) = (middle, found.max(1)),
        }
    }
    low
}

#[inline(always)]
pub(super) fn positions(
    values: &[f32],
    out: &mut Buffer<u32>,
    reaching: impl Fn(&[f32; 16]) -> u16,
    pack: impl Fn([u32; 16], u16) -> [u32; 16],
) {
    let ((chunks, rest), spare, mut kept) = (values.as_chunks::<16>(), out.spare(values.len() + 16), 0);
    let mut take = |first: usize, chunk: &[f32; 16]| {
        let mask = reaching(chunk);
        let mut places = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15];
        places.iter_mut().for_each(|place| *place += first as u32);
        spare[kept..kept + 16].copy_from_slice(&pack(places, mask));
        kept += mask.count_ones() as usize;
    };
    chunks.iter().enumerate().for_each(|(at, chunk)| take(at * 16, chunk));
    take(chunks.len() * 16, &padded(rest, f32::NAN));
    out.advance(kept);
}

/// A short list is sorted by counting each key's rank, which takes no branch on the keys.
#[inline(always)]
pub(super) fn sort_distinct(keys: &mut [u64]) {
    #[inline(always)]
    fn by_rank<const N: usize>(keys: &mut [u64]) {
        let (given, mut ranks): ([u64; N], _) = (padded(keys, 0), [0u64; N]);
        for &key in keys.iter() {
            for at in 0..N {
                ranks[at] += u64::from(key < given[at]);
            }
        }
        for at in 0..keys.len() {
            keys[ranks[at] as usize] = given[at];
        }
    }
    match keys.len() {
        0..=16 => by_rank::<16>(keys),
        17..=32 => by_rank::<32>(keys),
        33..=64 => by_rank::<64>(keys),
        _ => keys.sort_unstable(),
    }
}

#[inline(always)]
pub(super) fn set_bits(
    words: &[u64],
    ranges: &[std::ops::Range<u32>],
    out: &mut Buffer<u32>,
    word_bits: impl Fn(u64, u32, &mut [u32]),
) {
    let (spare, mut kept) = (out.spare(ranges.iter().map(|range| range.len()).sum::<usize>() + 64), 0);
    let mut take = |word: u64, at: usize| {
        word_bits(word, at as u32 * 64, &mut spare[kept..kept + 64]);
        kept += word.count_ones() as usize;
    };
    for range in ranges.iter().filter(|range| !range.is_empty()) {
        let (mut at, last) = (range.start as usize / 64, (range.end as usize - 1) / 64);
        let mut mask = u64::MAX << (range.start % 64);
        while at + 32 < last {
            let mut filled =
                (0..32).fold(0u32, |filled, step| filled | u32::from(words[at..at + 32][step] != 0) << step);
            take(words[at] & std::mem::replace(&mut mask, u64::MAX), at);
            filled &= !1;
            if filled.count_ones() > 20 {
                (at + 1..at + 32).for_each(|next| take(words[next], next));
                filled = 0;
            }
            while filled != 0 {
                let next = at + filled.trailing_zeros() as usize;
                take(words[next], next);
                filled &= filled - 1;
            }
            at += 32;
        }
        for at in at..last {
            take(words[at] & std::mem::replace(&mut mask, u64::MAX), at);
        }
        take(words[last] & mask & u64::MAX >> (63 - (range.end - 1) % 64), last);
    }
    out.advance(kept);
}

#[inline(always)]
pub(super) fn within(
    values: &[u32],
    ranges: &[std::ops::Range<u32>],
    words: &mut [u64],
    in_range: impl Fn(&[u32; 64], u32, u32) -> u64,
) {
    for (word, values) in words.iter_mut().zip(values.as_chunks::<64>().0) {
        *word = ranges.iter().fold(0, |word, range| word | in_range(values, range.start, range.end - range.start));
    }
}

#[inline(always)]
pub(super) fn combine(words: &mut [u64], other: &[u64], join: impl Fn(u64, u64) -> u64) -> usize {
    let mut count = 0;
    for (word, &other) in words.iter_mut().zip(other) {
        *word = join(*word, other);
        count += word.count_ones() as usize;
    }
    count
}

/// Moves the marked values to the front, one at a time.
#[inline(always)]
pub(super) fn pack_singly(values: [u32; 16], mask: u16) -> [u32; 16] {
    let (mut packed, mut kept) = ([0; 16], 0);
    for (at, value) in values.into_iter().enumerate() {
        packed[kept % 16] = value;
        kept += usize::from(mask >> at & 1);
    }
    packed
}

/// Lists a word's set bits, one at a time.
#[inline(always)]
pub(super) fn word_bits_singly(mut word: u64, first: u32, out: &mut [u32]) {
    for group in out.as_chunks_mut::<4>().0 {
        for slot in group {
            *slot = first.wrapping_add(word.trailing_zeros());
            word &= word.wrapping_sub(1);
        }
        if word == 0 {
            break;
        }
    }
}

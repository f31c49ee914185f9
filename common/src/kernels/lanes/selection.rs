//! Choosing the best by thresholds, with no heap.

use bytemuck::{cast_slice, cast_slice_mut};

use super::{fold, larger, padded};
use crate::kernels::{Buffer, Pool};

#[inline(always)]
pub fn prune(pool: &mut Pool, reaching: impl Fn(&[f32; 16]) -> u16, pack: impl Fn([u32; 16], u16, &mut [u32])) {
    let (len, mut kept) = (pool.ids.len(), 0);
    pool.spare(0).2[..16].fill(f32::NAN);
    pool.advance(16);
    let mut lists = [&mut pool.ids[..], cast_slice_mut(&mut pool.keys), cast_slice_mut(&mut pool.bounds)];
    for at in (0..len).step_by(16) {
        let mask = reaching(&cast_slice::<u32, f32>(&lists[2][at..at + 16]).as_chunks().0[0]);
        for list in &mut lists {
            pack(list[at..at + 16].as_chunks().0[0], mask, &mut list[kept..]);
        }
        kept += mask.count_ones() as usize;
    }
    pool.ids.truncate(kept);
    pool.keys.truncate(kept);
    pool.bounds.truncate(kept);
}

/// Closes in on the value from both sides, counting a vector at a time: no data moves and few branches depend on it.
#[inline(always)]
pub fn kth_largest(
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
pub fn positions(
    values: &[f32],
    out: &mut Buffer<u32>,
    reaching: impl Fn(&[f32; 16]) -> u16,
    pack: impl Fn([u32; 16], u16, &mut [u32]),
) {
    let ((chunks, rest), spare, mut kept) = (values.as_chunks::<16>(), out.spare(values.len() + 16), 0);
    let mut take = |first: usize, chunk: &[f32; 16]| {
        let mask = reaching(chunk);
        let mut places = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15];
        places.iter_mut().for_each(|place| *place += first as u32);
        pack(places, mask, &mut spare[kept..]);
        kept += mask.count_ones() as usize;
    };
    chunks.iter().enumerate().for_each(|(at, chunk)| take(at * 16, chunk));
    take(chunks.len() * 16, &padded(rest, f32::NAN));
    out.advance(kept);
}

/// A short list is sorted by counting each key's rank, which takes no branch on the keys.
#[inline(always)]
pub fn sort_distinct(keys: &mut [u64]) {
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

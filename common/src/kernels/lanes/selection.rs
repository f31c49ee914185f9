//! Choosing the best by thresholds, with no heap.

use bytemuck::{cast_slice, cast_slice_mut};

use super::arrays::{larger, padded};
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

/// The groups whose maxima give a long list's first guess.
pub const GROUPS: usize = 64;

/// Closes in on the value from both sides, counting a vector at a time: no data moves and few branches depend on it.
///
/// `extremes` gives the least and the most of the values that reach a floor. `group_maxima` gives the most at each place
/// of the whole chunks of [`GROUPS`]. All three passes ignore NaN.
#[inline(always)]
pub fn kth_largest(
    values: &[f32],
    [k, spare]: [usize; 2],
    floor: f32,
    count_at_least: impl Fn(&[f32], f32) -> usize,
    extremes: impl Fn(&[f32], f32) -> [f32; 2],
    group_maxima: impl Fn(&[f32]) -> [f32; GROUPS],
) -> f32 {
    let least = larger(floor, f32::MIN);
    if k > 1 && k <= GROUPS * 3 / 4 && values.len() >= 4 * GROUPS {
        // What k of the groups' maxima reach, k values reach, and seldom many more.
        let maxima = group_maxima(values);
        if let Some([low, high]) = close_in(&maxima, [k, k / 8], least, &count_at_least, &extremes) {
            let high = larger(high, extremes(&values[values.len() / GROUPS * GROUPS..], least)[1]);
            return narrow(values, [k, spare], [low, high], count_at_least(values, low), &count_at_least);
        }
    }
    close_in(values, [k, spare], least, &count_at_least, &extremes).map_or(floor, |[kth, _]| kth)
}

/// The k-th largest and the largest value, unless fewer than k reach the `least`.
#[inline(always)]
fn close_in(
    values: &[f32],
    [k, spare]: [usize; 2],
    least: f32,
    count_at_least: &impl Fn(&[f32], f32) -> usize,
    extremes: &impl Fn(&[f32], f32) -> [f32; 2],
) -> Option<[f32; 2]> {
    let reaching = count_at_least(values, least);
    if reaching < k {
        return None;
    }
    let [low, high] = extremes(values, least);
    Some([if k == 1 { high + 0.0 } else { narrow(values, [k, spare], [low, high], reaching, count_at_least) }, high])
}

/// Raises `low`, which so many values are `reaching`, towards the largest value.
#[inline(always)]
fn narrow(
    values: &[f32],
    [k, spare]: [usize; 2],
    [mut low, mut high]: [f32; 2],
    mut reaching: usize,
    count_at_least: &impl Fn(&[f32], f32) -> usize,
) -> f32 {
    // Counts in a tail fall about exponentially, and a float's bits are close to its logarithm.
    let log = |count: f32| count.to_bits() as i32;
    let aim = log(k as f32 + 0.5 * spare as f32);
    let mut above = 1;
    for _ in 0..40 {
        if reaching <= k.saturating_add(spare) {
            break;
        }
        let share = (log(reaching as f32) - aim) as f32 / (log(reaching as f32) - log(above as f32)) as f32;
        let middle = low + (high - low) * larger(0.05, -larger(-0.8, -share));
        if !(low < middle && middle < high) {
            break;
        }
        match count_at_least(values, middle) {
            found if found >= k => (low, reaching) = (middle, found),
            found => (high, above) = (middle, found.max(1)),
        }
    }
    // Zeros of either sign tie, and the backends may have met them in another order.
    low + 0.0
}

#[inline(always)]
pub fn positions(
    values: &[f32],
    out: &mut Buffer<u32>,
    reaching: impl Fn(&[f32; 16]) -> u16,
    word_bits: impl Fn(u64, u32, &mut [u32]),
) {
    let ((chunks, rest), spare, mut kept) = (values.as_chunks::<64>(), out.spare(values.len() + 64), 0);
    for (at, chunk) in chunks.iter().enumerate() {
        let sixteens = chunk.as_chunks::<16>().0;
        let mut word = 0;
        for (part, sixteen) in sixteens.iter().enumerate() {
            word |= u64::from(reaching(sixteen)) << (16 * part);
        }
        word_bits(word, 64 * at as u32, &mut spare[kept..kept + 64]);
        kept += word.count_ones() as usize;
    }
    let (sixteens, last) = rest.as_chunks::<16>();
    let mut word = u64::from(reaching(&padded(last, f32::NAN))) << (16 * sixteens.len());
    for (part, sixteen) in sixteens.iter().enumerate() {
        word |= u64::from(reaching(sixteen)) << (16 * part);
    }
    word_bits(word, 64 * chunks.len() as u32, &mut spare[kept..kept + 64]);
    out.advance(kept + word.count_ones() as usize);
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

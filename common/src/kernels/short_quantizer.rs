//! Trains and applies the quantizers of short codes. These loops are the same on every processor.

use super::short_layout::{SHORT_AXES, ShortCode, ShortCodebook};

/// The rounds of Lloyd's algorithm.
const ROUNDS: usize = 12;

/// The sixteen entries of one table, by axis.
type Entries = [[f32; 16]; 4];

fn part_of(point: &[f32; SHORT_AXES], table: usize) -> [f32; 4] {
    ShortCode::axes_of(table).map(|axis| point[axis])
}

/// The first of the entries that are nearest to a part of a point.
#[inline]
fn nearest(entries: &Entries, part: [f32; 4]) -> usize {
    let mut distances = [0.0f32; 16];
    for (coordinates, value) in entries.iter().zip(part) {
        distances.iter_mut().zip(coordinates).for_each(|(sum, own)| *sum += (own - value) * (own - value));
    }
    // Reals that are not negative are ordered as their bits are, and the entry's number takes the four lowest.
    let numbered = distances.iter().zip(0..16).map(|(distance, at)| distance.to_bits() & !15 | at);
    (numbered.fold(u32::MAX, u32::min) & 15) as usize
}

/// The entries of one table that suit some points, of which there is at least one.
pub fn train_table(points: &[[f32; SHORT_AXES]], table: usize) -> Entries {
    let parts = Vec::from_iter(points.iter().map(|point| part_of(point, table)));
    let mut entries: Entries = std::array::from_fn(|axis| std::array::from_fn(|at| parts[at * parts.len() / 16][axis]));
    for _ in 0..ROUNDS {
        let (mut sums, mut counts) = (Entries::default(), [0.0f32; 16]);
        for &part in &parts {
            let at = nearest(&entries, part);
            counts[at] += 1.0;
            sums.iter_mut().zip(part).for_each(|(sums, value)| sums[at] += value);
        }
        for at in (0..16).filter(|&at| counts[at] > 0.0) {
            entries.iter_mut().zip(&sums).for_each(|(entries, sums)| entries[at] = sums[at] / counts[at]);
        }
    }
    entries
}

/// A code with the entries that are nearest to a point, and their product with it.
pub fn quantize_short(point: &[f32; SHORT_AXES], codebook: &ShortCodebook) -> (ShortCode, f32) {
    let (mut code, mut product) = (ShortCode::default(), 0.0);
    for (table, entries) in codebook.iter().enumerate() {
        let part = part_of(point, table);
        let at = nearest(entries, part);
        code.entries[table / 2] |= (at as u8) << (table % 2 * 4);
        product += entries.iter().zip(part).map(|(entries, value)| entries[at] * value).sum::<f32>();
    }
    (code, product)
}

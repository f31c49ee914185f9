//! How far each cluster's points lie from its center, worked out from their codes.

use crate::kernels::{CODE_COLUMNS, Code};

/// For each cluster, a distance from its center that none of its points exceeds.
///
/// A code's error is at right angles to the offset that it stands for, or lies off the axes. So no offset is longer than
/// the root of the summed squares of the error and the decoded offset.
pub fn cluster_radii(widths: &[u8], steps: &[f32], codes: &[Code], cluster_starts: &[u32]) -> Vec<f32> {
    // By column and byte, the squared length of what the byte stands for before the code's scale.
    let mut squares = vec![[0.0f32; 256]; CODE_COLUMNS];
    let mut shift = 0;
    for (&width, steps) in widths.iter().zip(steps.chunks(CODE_COLUMNS)) {
        let top_level = (1 << width) - 1;
        for (table, step) in squares.iter_mut().zip(steps) {
            for (byte, square) in table.iter_mut().enumerate() {
                let offset = ((byte >> shift & top_level) as f32 - 0.5 * top_level as f32) * step;
                *square += offset * offset;
            }
        }
        shift += width;
    }
    let squared_distance = |code: &Code| {
        // Several sums, so that each addition need not wait for the last.
        let mut sums = [0.0; 8];
        for (bytes, tables) in code.bytes.as_chunks::<8>().0.iter().zip(squares.as_chunks::<8>().0) {
            (0..8).for_each(|at| sums[at] += tables[at][usize::from(bytes[at])]);
        }
        let [scale, error] = [code.scale, code.error].map(Code::widen);
        scale * (scale * sums.iter().sum::<f32>()) + error * error
    };
    let radius = |bounds: &[u32]| {
        codes[bounds[0] as usize..bounds[1] as usize].iter().map(squared_distance).fold(0.0, f32::max).sqrt()
    };
    cluster_starts.windows(2).map(radius).collect()
}

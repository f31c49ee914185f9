//! How far each cluster's points lie from its center. It is worked out from the codes when an index is loaded.

use super::codes::ArchivedCodes;
use crate::kernels::{CODE_COLUMNS, Code};

/// A cluster holds an outlier if its radius is this many times the usual one.
const OUTLYING: f32 = 1.5;

/// The radii of an index's clusters.
#[derive(Clone, Debug, Default)]
pub(crate) struct Radii {
    /// For each cluster, a distance from its center that none of its points exceeds.
    pub(crate) of_cluster: Vec<f32>,
    /// Their median.
    pub(crate) usual: f32,
}

impl Radii {
    pub(super) fn of(codes: &ArchivedCodes, cluster_starts: &[u32]) -> Self {
        let of_cluster = radii(codes, cluster_starts);
        let usual = *of_cluster.clone().select_nth_unstable_by(of_cluster.len() / 2, f32::total_cmp).1;
        Self { of_cluster, usual }
    }

    /// Whether some point of a cluster lies far from all others.
    pub(crate) fn holds_outlier(&self, cluster: usize) -> bool {
        self.of_cluster[cluster] > OUTLYING * self.usual
    }
}

/// A code's error is at right angles to the offset that it stands for, or lies off the axes. So no offset is longer than
/// the root of the summed squares of the error and the decoded offset.
fn radii(codes: &ArchivedCodes, cluster_starts: &[u32]) -> Vec<f32> {
    // By column and byte, the squared length of what the byte stands for before the code's scale.
    let mut squares = vec![[0.0f32; 256]; CODE_COLUMNS];
    let mut shift = 0;
    for (&width, steps) in codes.widths.iter().zip(codes.steps.chunks(CODE_COLUMNS)) {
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
        codes.points[bounds[0] as usize..bounds[1] as usize].iter().map(squared_distance).fold(0.0, f32::max).sqrt()
    };
    cluster_starts.windows(2).map(radius).collect()
}

//! The effort that each recall needs on this index, by the size of the fiber and by k.

use rkyv::{Archive, Deserialize, Serialize};

use super::array::Array;
use super::sections::{Kind, Section};

pub(crate) static SCAN_CALIBRATION: Kind<Calibration> = Kind::required("calibration.scan", 1);
/// For each band of the scan's calibration. Without it, short codes are not read.
pub static SHORT_CALIBRATION: Kind<Array<Depths>> = Kind::optional("calibration.short-codes", 1);

/// By [`CALIBRATED_KS`], then by [`MISSES`]: how many matches, in the order of their short codes, hold all the true
/// neighbours but that share.
pub type Depths = [[f32; MISSES.len()]; CALIBRATED_KS.len()];

impl Section for Calibration {}

/// The recall that a query aims for unless it names another.
pub const DEFAULT_TARGET: f32 = 0.95;

/// The values of k that are calibrated. A larger k misses less at the same effort, and takes the last.
pub const CALIBRATED_KS: [usize; 5] = [1, 3, 10, 30, 100];

/// The shares of true neighbours missed that are calibrated.
pub const MISSES: [f32; 11] = [0.35, 0.2, 0.12, 0.07, 0.045, 0.03, 0.02, 0.012, 0.006, 0.003, 0.001];

/// The share of the allowed misses that a scan aims for, and what is taken off it, over k + 1. They are fitted so that
/// the mean of a hundred queries stays above the target on the benchmark kit's sets (`promises.py targets`).
const SHARE_OF_MISSES: f32 = 0.68;
const SMALL_K_MARGIN: f32 = 0.7;
/// The share of those misses that short codes may cause. They add to the codes' own, where a scan of clusters' do not.
const SHORT_SHARE: f32 = 0.5;

/// How far a scan looks.
#[derive(Clone, Copy, Debug, PartialEq, Archive, Serialize, Deserialize)]
pub struct ScanEffort {
    /// A cluster is read if a point this many spreads better than its level would be a hit.
    pub reach: f32,
    /// The share of the matches that a scan is expected to read. It sets no limit.
    pub read: f32,
    /// The points that a scan is expected to rescore for each hit. It shows a user how well the codes fit.
    pub rescored: f32,
}

/// The efforts for fibers of about one size.
#[derive(Clone, Debug, PartialEq, Archive, Serialize, Deserialize)]
pub struct Band {
    /// The typical size.
    pub matches: f32,
    /// By [`CALIBRATED_KS`], then by [`MISSES`]. An effort is absent if the codes cannot reach that recall.
    pub levels: [[Option<ScanEffort>; MISSES.len()]; CALIBRATED_KS.len()],
}

/// A segment of very few points may have no bands. Every match is then read on its row.
#[derive(Clone, Debug, Default, PartialEq, Archive, Serialize, Deserialize)]
pub struct Calibration {
    /// From the narrowest.
    pub bands: Vec<Band>,
    /// Queries of the user's that it was measured on; with none, stored points stood in.
    pub given_queries: u32,
}

/// The two neighbours of `value` among `len` rising ones, with their weights; close to logarithmic for close steps.
pub(super) fn between(value: f32, len: usize, step: impl Fn(usize) -> f32) -> [(usize, f32); 2] {
    match (0..len).position(|at| step(at) >= value) {
        None => [(len - 1, 1.0), (len - 1, 0.0)],
        Some(0) => [(0, 1.0), (0, 0.0)],
        Some(upper) => {
            let (low, high) = (step(upper - 1), step(upper));
            let share = (value - low) / (value + low) * (high + low) / (high - low);
            [(upper - 1, 1.0 - share), (upper, share)]
        }
    }
}

fn aimed_miss(target_recall: f32, k: usize) -> f32 {
    (1.0 - target_recall) * (SHARE_OF_MISSES - SMALL_K_MARGIN / (1.0 + k as f32).max(2.0))
}

impl Calibration {
    /// A scan's effort for a fiber of `matches`, interpolated so that it has no steps.
    ///
    /// It aims to miss less than the target allows. The mean over a user's hundred queries scatters around the mean
    /// over all of them, the more so the smaller k is, and it should stay above the target too.
    pub fn effort(&self, matches: usize, k: usize, target_recall: f32) -> Option<ScanEffort> {
        let at = |band: usize, k: usize, miss: usize| {
            self.bands[band].levels[k][miss].map(|ScanEffort { reach, read, rescored }| [reach, read, rescored])
        };
        let [reach, read, rescored] = self.interpolated(matches, k, aimed_miss(target_recall, k), at)?;
        Some(ScanEffort { reach, read, rescored })
    }

    /// How many of a fiber's `matches` go on from their short codes. There are `depths` for each band.
    pub(super) fn depth(&self, depths: &[Depths], matches: usize, k: usize, target_recall: f32) -> Option<f32> {
        let miss = SHORT_SHARE * aimed_miss(target_recall, k);
        let [depth] = self.interpolated(matches, k, miss, |band, k, miss| Some([depths.get(band)?[k][miss]]))?;
        let beyond_the_table = (k as f32 / CALIBRATED_KS[CALIBRATED_KS.len() - 1] as f32).max(1.0);
        Some((depth * beyond_the_table).max(k as f32).min(matches as f32))
    }

    /// A weighted mean of the nearest entries of a table, which `at` gives by the positions of band, k and miss.
    #[inline]
    fn interpolated<const N: usize>(
        &self,
        matches: usize,
        k: usize,
        miss: f32,
        at: impl Fn(usize, usize, usize) -> Option<[f32; N]>,
    ) -> Option<[f32; N]> {
        if self.bands.is_empty() || miss < MISSES[MISSES.len() - 1] {
            return None;
        }
        let mut sums = [0.0; N];
        let ks = between(k as f32, CALIBRATED_KS.len(), |at| CALIBRATED_KS[at] as f32);
        let misses = between(miss, MISSES.len(), |at| MISSES[MISSES.len() - 1 - at]);
        for (band, by_band) in between(matches as f32, self.bands.len(), |at| self.bands[at].matches) {
            for (k_at, by_k) in ks {
                for (miss, by_miss) in misses {
                    let weight = by_band * by_k * by_miss;
                    if weight > 0.0 {
                        let entry = at(band, k_at, MISSES.len() - 1 - miss)?;
                        sums.iter_mut().zip(entry).for_each(|(sum, x)| *sum += weight * x);
                    }
                }
            }
        }
        Some(sums)
    }

    /// Whether a scan reaches a recall in a fiber of any size, for this k and any larger one.
    pub(crate) fn always_reaches(&self, target_recall: f32, k: usize) -> bool {
        if self.bands.is_empty() {
            return target_recall < 1.0;
        }
        // The allowed misses grow with k, and whatever reaches one level reaches those with more misses.
        let miss = aimed_miss(target_recall, k);
        let Some(level) = MISSES.iter().position(|&calibrated| calibrated <= miss) else { return false };
        let first_k = CALIBRATED_KS.iter().rposition(|&calibrated| calibrated <= k).unwrap_or(0);
        let reaches = |band: &Band| band.levels[first_k..].iter().all(|levels| levels[level].is_some());
        self.bands.iter().all(reaches)
    }

    pub(super) fn is_sound(&self) -> bool {
        let sizes = || self.bands.iter().map(|band| band.matches);
        sizes().all(|matches| (1.0..=u32::MAX as f32).contains(&matches)) && sizes().is_sorted_by(|a, b| a < b)
    }
}

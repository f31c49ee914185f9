//! Sums the trials of one band, and finds the cheapest efforts that miss few enough of their true neighbours.

use fiber_common::index::{CALIBRATED_KS, Costs, MISSES, ScanEffort};
use fiber_common::search::Trial;

use super::fibers::FAMILIES;

/// Efforts are tried on a grid of sixteen steps to the octave, from 2⁻¹⁰. The last step has no limit.
const STEPS: usize = 16 * 14;
const LEAST: f32 = 1.0 / 1024.0;
const UNLIMITED: f32 = 1e6;
/// How much more than the whole band one family may miss. A search aims that much above its target.
const FAMILY_ALLOWANCE: f32 = 1.3;
/// The weight of a neighbour that was never seen, against one lost to its code. The unseen come many to a query, so
/// they scatter the mean of a user's queries more.
const UNSEEN_WEIGHT: f32 = 1.6;
/// Steps added where the trials are too few to see so rare a miss.
const BLIND_STEPS: usize = 4;

/// The bits of a float rise by this much with each step: an octave is 2²³ of them.
const BITS_PER_STEP: u32 = (1 << 23) / 16;

/// The first step that is at least this effort.
fn step(effort: f32) -> usize {
    ((effort.max(LEAST).to_bits() - LEAST.to_bits()).div_ceil(BITS_PER_STEP) as usize).min(STEPS - 1)
}

fn effort(step: usize) -> f32 {
    if step < STEPS - 1 { f32::from_bits(LEAST.to_bits() + step as u32 * BITS_PER_STEP) } else { UNLIMITED }
}

/// One true neighbour, with the steps that find it.
#[derive(Clone, Copy)]
struct Neighbour {
    family: usize,
    reach: usize,
    slack: usize,
}

/// The trials at one k.
#[derive(Clone)]
struct AtK {
    neighbours: Vec<Neighbour>,
    /// By step, the matches that it adds to those read and to those rescored.
    read: [u64; STEPS],
    rescored: [u64; STEPS],
}

/// The sum of some trials.
pub struct Tally {
    trials: usize,
    by_k: Vec<AtK>,
}

impl Default for Tally {
    fn default() -> Self {
        let empty = AtK { neighbours: Vec::new(), read: [0; STEPS], rescored: [0; STEPS] };
        Self { trials: 0, by_k: vec![empty; CALIBRATED_KS.len()] }
    }
}

impl Tally {
    pub fn add(&mut self, family: usize, trial: &Trial) {
        self.trials += 1;
        for (sums, needs) in self.by_k.iter_mut().zip(&trial.needs) {
            needs.clusters.iter().for_each(|&(reach, matches)| sums.read[step(reach)] += u64::from(matches));
            needs.points.iter().for_each(|&slack| sums.rescored[step(slack)] += 1);
            sums.neighbours.extend(needs.neighbours.iter().map(|need| Neighbour {
                family,
                reach: step(need.reach),
                slack: step(need.slack),
            }));
        }
    }

    pub fn join(mut self, other: Self) -> Self {
        self.trials += other.trials;
        for (sums, other) in self.by_k.iter_mut().zip(other.by_k) {
            sums.neighbours.extend(other.neighbours);
            sums.read.iter_mut().zip(other.read).for_each(|(sum, more)| *sum += more);
            sums.rescored.iter_mut().zip(other.rescored).for_each(|(sum, more)| *sum += more);
        }
        self
    }

    /// The efforts for fibers of about `matches`.
    pub fn levels(&self, costs: Costs, matches: f32) -> [[Option<ScanEffort>; MISSES.len()]; CALIBRATED_KS.len()] {
        std::array::from_fn(|k_at| {
            let chooser = Chooser::new(self, k_at, costs, matches);
            MISSES.map(|miss| chooser.cheapest(miss))
        })
    }
}

/// Finds the cheapest efforts at one k.
struct Chooser<'a> {
    neighbours: &'a [Neighbour],
    k: usize,
    costs: Costs,
    matches: f32,
    /// By slack and reach, the neighbours of each family that are found.
    found: Vec<[[u32; FAMILIES]; STEPS]>,
    /// By step: the share of matches read, and the points rescored per hit.
    read: Vec<f32>,
    rescored: Vec<f32>,
}

impl<'a> Chooser<'a> {
    fn new(tally: &'a Tally, k_at: usize, costs: Costs, matches: f32) -> Self {
        let AtK { neighbours, read, rescored } = &tally.by_k[k_at];
        let k = CALIBRATED_KS[k_at];
        let mut found = vec![[[0; FAMILIES]; STEPS]; STEPS];
        neighbours.iter().for_each(|one| found[one.slack][one.reach][one.family] += 1);
        // Summing along both axes turns the neighbours first found at a step into those found by then.
        let mut with_less_slack = [[0; FAMILIES]; STEPS];
        for row in &mut found {
            let mut running = [0; FAMILIES];
            for (cell, below) in row.iter_mut().zip(&with_less_slack) {
                running = std::array::from_fn(|family| running[family] + cell[family]);
                *cell = std::array::from_fn(|family| running[family] + below[family]);
            }
            with_less_slack = *row;
        }
        let running = |counts: &[u64], whole: u64| -> Vec<f32> {
            (1..=STEPS).map(|end| counts[..end].iter().sum::<u64>() as f32 / whole.max(1) as f32).collect()
        };
        let read = running(read, read.iter().sum());
        let rescored = running(rescored, (k * tally.trials) as u64);
        Self { neighbours, k, costs, matches, found, read, rescored }
    }

    /// Whether so many found at a slack are enough. Half a standard deviation is held back against a lucky sample.
    fn suffices(&self, found: [u32; FAMILIES], slack: usize, miss: f32) -> bool {
        let all = self.found[STEPS - 1][STEPS - 1];
        let rescored = self.found[slack][STEPS - 1];
        let missed: [f32; FAMILIES] = std::array::from_fn(|at| {
            (all[at] - rescored[at]) as f32 + UNSEEN_WEIGHT * (rescored[at] - found[at]) as f32
        });
        let within = |missed: f32, allowed: f32| missed <= (allowed - 0.5 * allowed.sqrt()).max(0.0);
        within(missed.iter().sum(), miss * self.neighbours.len() as f32)
            && missed.into_iter().zip(all).all(|(missed, all)| within(missed, FAMILY_ALLOWANCE * miss * all as f32))
    }

    /// The cheapest reach and slack that miss no more than this share. A search finds its own slack, so that is not
    /// stored. It is chosen here because the reach may miss only what the codes leave of the share.
    fn cheapest(&self, miss: f32) -> Option<ScanEffort> {
        let options = (0..STEPS - 1 - BLIND_STEPS).filter_map(|slack| {
            let reach = self.found[slack].partition_point(|&found| !self.suffices(found, slack, miss));
            let scanning = self.costs.clusters(self.matches, *self.read.get(reach)?).min(self.matches);
            Some((scanning + self.rescored[slack] * self.k as f32 * self.costs.row, reach, slack))
        });
        let (_, reach, slack) = options.min_by(|a, b| a.0.total_cmp(&b.0))?;
        let is_blind = miss * (self.neighbours.len() as f32) < 3.0;
        let [reach, slack] = [reach, slack].map(|step| (step + usize::from(is_blind) * BLIND_STEPS).min(STEPS - 1));
        let read = self.read[reach];
        let rescored = self.rescored[slack];
        Some(ScanEffort { reach: effort(reach), read, rescored })
    }
}

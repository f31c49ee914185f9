//! Improves each point's neighbours with the neighbours of its neighbours, as in NN-descent (Dong and others, 2011).
//!
//! Each neighbour *votes* for the points around it. Only the points with the most votes are measured, a batch at a time,
//! and those that prove near vote in their turn. A point is done once a batch finds next to nothing.
//!
//! The limits below found the most neighbours for their time on the benchmark kit's sets.

use std::hint::select_unpredictable;
use std::sync::{Mutex, PoisonError};

use fiber_common::index::Lists;
use fiber_common::kernels::{self, Buffer};
use rayon::prelude::*;

use super::cells::Cells;
use super::nearest::{Neighbour, Table, points_in};
use super::reversed;
use crate::build::matrix::Rows;
use crate::build::sketch::Ruler;
use crate::progress::Stage;

/// A voter votes for this many of its nearest, and for at most so many more points that have it among theirs.
const VOTES_FORWARD: usize = 28;
const VOTES_BACKWARD: usize = 16;
/// The neighbours that vote at first, and the most that each batch adds to them.
const FIRST_VOTERS: usize = 40;
const LATER_VOTERS: usize = 24;
/// The points that are measured at once, and the most batches for one point.
const BATCH: usize = 192;
const MOST_BATCHES: usize = 4;
/// A batch of which fewer than this enter the list is the last.
const LEAST_ENTRANTS: usize = 2;
/// The points that one task improves.
const POINTS_PER_TASK: usize = 256;
/// Points are in cluster order, so a few *blocks* of so many hold all the cells that one point has probed.
const BLOCK: usize = 256;
/// Added to the votes of a point that needs none, so that they never rise from zero.
const KNOWN: u8 = 0x80;
const _: () = assert!(FIRST_VOTERS + (MOST_BATCHES - 1) * LATER_VOTERS < KNOWN as usize);

/// The graph as it was before a round, and what has been measured already.
struct Round<'a> {
    rows: Rows<'a>,
    /// For each point, those that it votes for.
    around: Lists,
    cells: &'a Cells,
    /// For each point, the cells whose points have all been measured from it.
    probes: &'a Lists,
}

/// The votes for one point's neighbours. Each thread has its own.
#[derive(Default)]
struct Ballot {
    /// For every point. All are zero between two uses.
    votes: Vec<u8>,
    /// The points whose votes are not zero.
    touched: Buffer<u32>,
    /// For every cell. All are false between two uses.
    is_probed: Vec<bool>,
    /// The same for every block, if it may hold a point of such a cell.
    may_be_probed: Vec<bool>,
    /// The points that are about to vote.
    voters: Vec<u32>,
    /// The points that have a vote, and have not been measured.
    open: Vec<u32>,
    batch: Vec<u32>,
    /// The points of the last batch that entered the list.
    entrants: Vec<Neighbour>,
    ruler: Ruler,
}

impl Ballot {
    fn new(points: usize, cells: usize) -> Self {
        let may_be_probed = vec![false; points.div_ceil(BLOCK)];
        Self { votes: vec![0; points], is_probed: vec![false; cells], may_be_probed, ..Self::default() }
    }

    fn mark_probes(&mut self, round: &Round<'_>, point: u32, is_probed: bool) {
        for &cell in round.probes.get(point as usize) {
            self.is_probed[cell as usize] = is_probed;
            let members = round.cells.members.get(cell as usize);
            if let Some((&first, &last)) = members.first().zip(members.last()) {
                self.may_be_probed[first as usize / BLOCK..=last as usize / BLOCK].fill(is_probed);
            }
        }
    }

    /// Counts the votes of the voters, and opens the points that get their first.
    fn count(&mut self, round: &Round<'_>) {
        self.voters.iter().for_each(|&voter| kernels::prefetch(&round.around.starts[voter as usize]));
        let lists = self.voters.iter().map(|&voter| round.around.get(voter as usize));
        lists.clone().for_each(kernels::prefetch_all);
        let first_new = self.touched.len();
        let new = self.touched.spare(lists.clone().map(<[u32]>::len).sum());
        let votes = &mut self.votes[..];
        let mut count = 0;
        // No branch here depends on the data: every point is written, and kept only at its first vote.
        for list in lists {
            for &point in list {
                new[count] = point;
                count += usize::from(votes[point as usize] == 0);
                votes[point as usize] += 1;
            }
        }
        self.touched.advance(count);

        let mut len = self.open.len();
        self.open.resize(len + count, 0);
        let (open, cell_of) = (&mut self.open[..], &round.cells.of_point[..]);
        let (may_be_probed, is_probed) = (&self.may_be_probed[..], &self.is_probed[..]);
        for &point in &self.touched[first_new..] {
            open[len] = point;
            // The cell of a far point would be a cache miss, so the first point's is read in its place.
            let is_near = may_be_probed[point as usize / BLOCK];
            let cell = cell_of[select_unpredictable(is_near, point as usize, 0)];
            len += usize::from(!(is_near & is_probed[cell as usize]));
        }
        self.open.truncate(len);
    }

    /// Moves the open points with the most votes into the batch.
    fn choose_batch(&mut self) {
        let Self { votes, open, batch, .. } = self;
        let mut tally = [0; KNOWN as usize];
        open.iter().for_each(|&point| tally[usize::from(votes[point as usize])] += 1);
        let mut least = tally.len() - 1;
        let mut room = BATCH;
        while least > 0 && tally[least] < room {
            room -= tally[least];
            least -= 1;
        }
        // All with more than the least are taken, and the first `room` of those with just so many.
        batch.clear();
        batch.resize(BATCH + 1, 0);
        let mut taken = 0;
        let mut kept = 0;
        for at in 0..open.len() {
            let point = open[at];
            let count = usize::from(votes[point as usize]);
            let fills_room = (count == least) & (room > 0);
            let is_taken = (count > least) | fills_room;
            room -= usize::from(fills_room);
            batch[taken] = point;
            open[kept] = point;
            taken += usize::from(is_taken);
            kept += usize::from(!is_taken);
        }
        batch.truncate(taken);
        open.truncate(kept);
    }

    /// Measures the batch, and moves those of it that are near enough into the list.
    fn measure(&mut self, rows: Rows<'_>, point: u32, list: &mut [Neighbour]) {
        let farthest = list[list.len() - 1];
        let distances = self.ruler.distances(rows, point, &self.batch);
        let found = distances.iter().zip(&self.batch).map(|(&distance, &other)| Neighbour::new(distance, other));
        self.entrants.clear();
        self.entrants.extend(found.filter(|&neighbour| neighbour < farthest));
        self.entrants.sort_unstable();
        merge(list, &mut self.entrants);
    }

    /// Marks a point as needing no votes, and says whether that is new.
    fn make_known(&mut self, point: u32) -> bool {
        self.touched.extend(&[point]);
        std::mem::replace(&mut self.votes[point as usize], KNOWN) == 0
    }

    /// Gives how many points have entered the list.
    fn improve(&mut self, round: &Round<'_>, point: u32, list: &mut [Neighbour]) -> usize {
        self.mark_probes(round, point, true);
        for known in points_in(list).chain([point]) {
            self.make_known(known);
        }
        // The points that have this one among their nearest are the likeliest of all.
        self.batch.clear();
        for &other in round.around.get(point as usize) {
            if self.make_known(other) && !self.is_probed[round.cells.of_point[other as usize] as usize] {
                self.batch.push(other);
            }
        }
        self.measure(round.rows, point, list);
        let mut entrants = self.entrants.len();

        self.open.clear();
        self.voters.clear();
        self.voters.extend(points_in(list).take(FIRST_VOTERS));
        for _ in 0..MOST_BATCHES {
            self.count(round);
            self.choose_batch();
            self.measure(round.rows, point, list);
            entrants += self.entrants.len();
            if self.entrants.len() < LEAST_ENTRANTS {
                break;
            }
            self.voters.clear();
            self.voters.extend(self.entrants.iter().take(LATER_VOTERS).map(|entrant| entrant.point()));
        }

        self.mark_probes(round, point, false);
        self.touched.iter().for_each(|&other| self.votes[other as usize] = 0);
        self.touched.clear();
        entrants
    }
}

/// Keeps the nearest of two sorted lists in the first. The second is cut to those of it that were kept.
fn merge(list: &mut [Neighbour], entrants: &mut Vec<Neighbour>) {
    let mut entering = 0;
    while entering < entrants.len().min(list.len()) && entrants[entering] < list[list.len() - 1 - entering] {
        entering += 1;
    }
    entrants.truncate(entering);
    let mut staying = list.len() - entering;
    while entering > 0 {
        let place = staying + entering - 1;
        if staying > 0 && list[staying - 1] > entrants[entering - 1] {
            staying -= 1;
            list[place] = list[staying];
        } else {
            entering -= 1;
            list[place] = entrants[entering];
        }
    }
}

/// For each point, those that it votes for.
fn surroundings(table: &Table) -> Lists {
    let nearest = |point: usize| table.points_of(point).take(VOTES_FORWARD);
    let incoming = reversed(table.points(), nearest);
    let parts = (0..table.points()).into_par_iter().chunks(POINTS_PER_TASK).map(|points| {
        let mut part = Lists::default();
        let mut own = Vec::new();
        for point in points {
            own.clear();
            own.extend(nearest(point));
            // They come in the order of their clusters, so a hub takes some from all over its list.
            let all = incoming.get(point);
            let some = all.iter().copied().step_by(all.len().div_ceil(VOTES_FORWARD + VOTES_BACKWARD).max(1));
            part.push(own.iter().copied().chain(some.filter(|other| !own.contains(other)).take(VOTES_BACKWARD)));
        }
        part
    });
    let parts = parts.collect();
    drop(incoming);
    Lists::concat(parts)
}

/// One round. Each point reads only the lists as they were before it, so the result does not depend on the threads.
/// A point that gains next to nothing `is_settled`, and later rounds pass over it.
pub fn improve(rows: Rows<'_>, cells: &Cells, probes: &Lists, table: &mut Table, is_settled: &mut [bool]) {
    let stage = Stage::start("neighbours", rows.len());
    let round = Round { rows, around: surroundings(table), cells, probes };
    // A ballot has a place for every point, so tasks hand theirs on.
    let idle_ballots = Mutex::new(Vec::new());
    let idle = || idle_ballots.lock().unwrap_or_else(PoisonError::into_inner);
    let k = table.k;
    let tasks = table.places.par_chunks_mut(POINTS_PER_TASK * k).zip(is_settled.par_chunks_mut(POINTS_PER_TASK));
    tasks.enumerate().with_max_len(1).for_each(|(task, (lists, is_settled))| {
        let ballot = idle().pop();
        let mut ballot = ballot.unwrap_or_else(|| Ballot::new(rows.len(), cells.len()));
        for ((point, list), is_settled) in ((task * POINTS_PER_TASK) as u32..).zip(lists.chunks_mut(k)).zip(is_settled)
        {
            *is_settled = *is_settled || ballot.improve(&round, point, list) < LEAST_ENTRANTS;
        }
        stage.advance(lists.len() / k);
        idle().push(ballot);
    });
}

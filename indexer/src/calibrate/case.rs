//! One trial of a calibration: a fiber, its queries and their answers.

use fiber_common::index::{Index, PointId};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use super::fibers::Fiber;

pub const FIBERS_PER_BAND: usize = 200;
pub const QUERIES_PER_FIBER: usize = 2;

/// One fiber and its queries, before they are drawn.
pub struct Case {
    pub fiber: Fiber,
    pub size: f64,
    pub seed: u64,
}

/// The answer to one query.
#[derive(Default)]
pub struct Truth {
    /// The points that were left out of its fiber.
    pub own_group: Vec<u32>,
    /// The nearest of the others, best first.
    pub neighbours: Vec<u32>,
    /// How deep each of those lies in the order of the short codes.
    pub(super) depths: Vec<u32>,
}

/// The answer to each query of a case.
pub type Truths = [Truth; QUERIES_PER_FIBER];

impl Case {
    /// The fiber's points, and the queries. Consecutive seeds take consecutive queries of the user's.
    pub fn draw(&self, index: &Index, given: &[&[f32]]) -> (Vec<u32>, [Vec<f32>; QUERIES_PER_FIBER]) {
        let mut rng = SmallRng::seed_from_u64(self.seed);
        let mut members = self.fiber.points(index, self.size, &mut rng);
        let stand_ins = [(); QUERIES_PER_FIBER].map(|()| rng.random_range(0..index.points() as u32));
        members.retain(|point| !given.is_empty() || !stand_ins.contains(point));
        let query = |turn: usize| match given.get((self.seed as usize * QUERIES_PER_FIBER + turn) % given.len().max(1))
        {
            Some(given) => given.to_vec(),
            None => index.vector(PointId(stand_ins[turn])),
        };
        (members, std::array::from_fn(query))
    }
}

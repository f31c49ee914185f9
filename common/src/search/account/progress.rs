//! The state of a running search that every stage shares: its observer, and its account so far.

use crate::index::DiskReads;
use crate::search::{Answer, Cause, Hit, Method, Observer, Plan, Reason, SearchError, Step, Strategy, Walk};

/// Where a segment stands among those of its index, whose points and clusters are numbered through.
#[derive(Clone, Copy, Debug, Default)]
pub(in crate::search) struct SegmentPlace {
    pub(in crate::search) number: u32,
    pub(in crate::search) first_point: u32,
    pub(in crate::search) first_cluster: u32,
}

/// The observer of a running search, and the work done so far. Each stage adds its own.
pub struct Progress<'a> {
    pub(in crate::search) observer: &'a mut dyn Observer,
    pub(in crate::search) points_scored: usize,
    pub(in crate::search) walks: u32,
    /// The step that is under way.
    pub(in crate::search) step: Step,
    earlier_steps: Vec<Step>,
    /// The segment that the step searches.
    place: SegmentPlace,
    /// The plan, until its strategy is known.
    draft: Option<Plan>,
    /// The strategy that was announced.
    strategy: Strategy,
}

impl<'a> Progress<'a> {
    /// Of a search that has done nothing yet.
    pub fn new(observer: &'a mut dyn Observer) -> Self {
        Self {
            observer,
            points_scored: 0,
            walks: 0,
            step: Step::default(),
            earlier_steps: Vec::new(),
            place: SegmentPlace::default(),
            draft: None,
            strategy: Strategy::Auto,
        }
    }

    /// Notes what the planner knew before any point was read. The strategy is filled in later.
    pub(in crate::search) fn draft_plan(&mut self, plan: Plan) {
        self.draft = Some(plan);
    }

    /// Names the method of the current step. In a search's first step, this completes the plan and tells the observer.
    pub(in crate::search) fn choose(&mut self, method: Method, other_reason: Option<Reason>) {
        self.step.method = method;
        let Some(draft) = self.draft.take() else { return };
        self.strategy = method.strategy();
        if self.observer.wants_walks() {
            self.observer.plan(Plan { strategy: self.strategy, reason: other_reason.unwrap_or(draft.reason), ..draft });
        }
    }

    /// Ends the current step, and begins another at the same depth.
    pub(in crate::search) fn hand_over(&mut self, method: Method, cause: Cause) {
        let next = Step { method, cause, depth: self.step.depth, segment: self.place.number, ..Step::default() };
        self.earlier_steps.push(std::mem::replace(&mut self.step, next));
    }

    /// As [`Progress::hand_over`], where the method stays the same.
    pub(in crate::search) fn go_on(&mut self, cause: Cause) {
        self.hand_over(self.step.method, cause);
    }

    /// Names the segment of the current step.
    pub(in crate::search) fn enter(&mut self, place: SegmentPlace) {
        self.place = place;
        self.step.segment = place.number;
    }

    /// As [`Progress::go_on`], with a step that begins in the first segment.
    pub(in crate::search) fn go_on_in_all(&mut self, cause: Cause) {
        self.place = SegmentPlace::default();
        self.go_on(cause);
    }

    /// Tells the observer of the walk that was last counted.
    pub(in crate::search) fn report_walk(&mut self, mut walk: Walk) {
        walk.number = self.walks;
        walk.clusters.iter_mut().for_each(|cluster| *cluster += self.place.first_cluster);
        walk.hops.iter_mut().chain([&mut walk.stall.at]).for_each(|hop| hop.point.0 += self.place.first_point);
        self.observer.walk(walk);
    }

    /// Counts points that are scored for the first time, on their codes.
    pub(in crate::search) fn count_codes(&mut self, count: usize) {
        self.points_scored += count;
        self.step.codes_scored += count;
    }

    /// The same, on their short codes.
    pub(in crate::search) fn count_short_codes(&mut self, count: usize) {
        self.points_scored += count;
        self.step.short_codes_scored += count;
    }

    /// Fails once the answer is no longer wanted.
    pub(in crate::search) fn check_cancelled(&self) -> Result<(), SearchError> {
        if self.observer.cancelled() { Err(SearchError::Cancelled) } else { Ok(()) }
    }

    pub(in crate::search) fn into_answer(self, hits: Vec<Hit>, disk: DiskReads) -> Answer {
        let mut steps = self.earlier_steps;
        steps.reserve_exact(1);
        steps.push(self.step);
        Answer {
            hits,
            strategy: self.strategy,
            walks: self.walks,
            points_scored: self.points_scored as u64,
            steps,
            disk,
        }
    }
}

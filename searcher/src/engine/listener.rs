//! Who hears a search's diagnostics, and may call it off.

use fiber_common::search::{Observer, Plan, Walk};
use fiber_common::segments::Segments;
use fiber_proto::v1::filtered_search_response::Event;
use fiber_proto::v1::{self, Diagnostics};

use crate::wire::diagnostics;

/// Stands for the caller of a search.
#[derive(Clone, Copy)]
pub struct Listener<'a> {
    /// Takes the plan, or a walk. The search goes on when it returns.
    pub sink: Option<&'a dyn Fn(Event)>,
    /// Whether the answer is no longer wanted.
    pub is_cancelled: &'a dyn Fn() -> bool,
}

impl<'a> Listener<'a> {
    /// With a sink that threads share.
    pub fn new(sink: Option<&'a (dyn Fn(Event) + Send + Sync + 'static)>, is_cancelled: &'a dyn Fn() -> bool) -> Self {
        Self { sink: sink.map(|sink| sink as _), is_cancelled }
    }
}

/// Passes what the search of a shard reports on to a listener, as messages.
pub(super) struct Reporter<'a> {
    pub index: &'a Segments,
    pub shard: u32,
    pub diagnostics: Diagnostics,
    pub listener: Listener<'a>,
}

impl Reporter<'_> {
    fn sink(&self) -> Option<&dyn Fn(Event)> {
        self.listener.sink.filter(|_| self.wants_walks())
    }
}

impl Observer for Reporter<'_> {
    fn wants_walks(&self) -> bool {
        self.diagnostics != Diagnostics::None
    }

    fn wants_hops(&self) -> bool {
        self.diagnostics == Diagnostics::Hops
    }

    fn plan(&mut self, plan: Plan) {
        if let Some(sink) = self.sink() {
            sink(Event::Plan(v1::Plan { shard: self.shard, ..diagnostics::plan(plan) }));
        }
    }

    fn walk(&mut self, walk: Walk) {
        if let Some(sink) = self.sink() {
            sink(Event::Walk(v1::Walk { shard: self.shard, ..diagnostics::walk(self.index, walk) }));
        }
    }

    fn cancelled(&self) -> bool {
        (self.listener.is_cancelled)()
    }
}

//! The filter of a caller's token. No point outside it exists for that caller.

use std::sync::Arc;

use fiber_common::filter::{Filter, Predicate};
use fiber_common::schema::Schema;

use crate::error::WireError;

/// The default holds every point.
#[derive(Clone, Debug, Default)]
pub struct Scope(Option<Arc<(String, Filter)>>);

impl Scope {
    /// From a token's claim, if it has one.
    pub fn new(text: Option<&str>) -> Result<Self, WireError> {
        let parsed = |text: &str| text.parse().map(|filter| Arc::new((text.to_owned(), filter)));
        text.map(parsed).transpose().map(Self).map_err(WireError::BadScope)
    }

    /// Whether it may leave points out.
    pub fn is_narrow(&self) -> bool {
        self.0.is_some()
    }

    /// As it was written.
    pub fn text(&self) -> Option<&str> {
        self.0.as_ref().map(|scope| scope.0.as_str())
    }

    /// As it was read.
    pub fn filter(&self) -> Option<&Filter> {
        self.0.as_ref().map(|scope| &scope.1)
    }

    /// The points within it that satisfy a predicate on an index of this schema.
    pub fn narrow(&self, schema: &Schema, predicate: Predicate) -> Result<Predicate, WireError> {
        let Some(filter) = self.filter() else { return Ok(predicate) };
        Ok(Predicate::All(vec![filter.bind(schema).map_err(WireError::UnfitScope)?, predicate]))
    }
}

//! The points of a segment in the order of a field, for lists.

use std::sync::{Arc, Mutex, OnceLock, Weak};

use super::array::Array;
use super::fields::StoredField;
use super::sections::{InPlace, Kind};
use crate::schema::FieldId;

/// The points by the bytes of their ids. Without it, a searcher sorts them.
pub static ID_ORDER: Kind<Array<u32>> = Kind::optional("ids.order", 1);

/// Points that tie come by their ids, and so do those without a value, which are last.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Order {
    /// It is no field of places. Without one, the order is that of the ids.
    pub field: Option<FieldId>,
    /// Whether the greatest comes first.
    pub is_descending: bool,
}

/// All points of a segment, deleted ones included.
pub(crate) struct Sorted {
    pub(crate) points: Vec<u32>,
    /// Each point's position among those.
    pub(crate) places: Vec<u32>,
}

pub(super) struct Kept {
    pub(super) column: Option<Weak<StoredField>>,
    pub(super) is_descending: bool,
    pub(super) sorted: Arc<OnceLock<Arc<Sorted>>>,
}

/// What all versions of a segment share. The order that was used last is last.
#[derive(Default)]
pub(super) struct Orders {
    pub(super) stored: Option<InPlace<Array<u32>>>,
    pub(super) kept: Mutex<Vec<Kept>>,
}

impl Orders {
    pub(super) fn new(stored: Option<InPlace<Array<u32>>>) -> Self {
        Self { stored, kept: Mutex::default() }
    }
}

impl Sorted {
    /// Unless they are not each of so many points once.
    pub(super) fn of(points: Vec<u32>, count: usize) -> Option<Self> {
        let mut places = vec![u32::MAX; count];
        for (place, &point) in (0..).zip(&points) {
            *places.get_mut(point as usize)? = place;
        }
        (points.len() == count && !places.contains(&u32::MAX)).then_some(Self { points, places })
    }
}

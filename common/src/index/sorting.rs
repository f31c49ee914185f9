//! Makes an order when it is first asked for, by one counting sort of the stored order of the ids.

use std::sync::{Arc, PoisonError, Weak};

use super::loaded::Index;
use super::numbers::PointId;
use super::order::{Kept, Order, Sorted};

/// The orders of one segment that stay in memory, at eight bytes a point each.
const KEPT: usize = 6;

impl Index {
    /// The ordinal by which a point is ordered. That of a list is the one that comes first.
    pub(crate) fn ordinal_by(&self, order: Order, point: u32) -> Option<u32> {
        let ordinals = self.ordinals(order.field?, PointId(point)).iter().copied();
        if order.is_descending { ordinals.max() } else { ordinals.min() }
    }

    pub(crate) fn sorted(&self, order: Order) -> Arc<Sorted> {
        let column = order.field.and_then(|field| self.fields[field.0].as_ref());
        // In a segment that lacks the field, no point has a value.
        let order = if order.field.is_some() && column.is_none() { Order::default() } else { order };
        let slot = {
            let mut kept = self.orders.kept.lock().unwrap_or_else(PoisonError::into_inner);
            kept.retain(|kept| kept.column.as_ref().is_none_or(|column| column.strong_count() > 0));
            let is_it = |kept: &Kept| {
                kept.column.as_ref().map(Weak::as_ptr) == column.map(Arc::as_ptr)
                    && kept.is_descending == order.is_descending
            };
            let own = kept.iter().position(is_it).map(|at| kept.remove(at)).unwrap_or_else(|| Kept {
                column: column.map(Arc::downgrade),
                is_descending: order.is_descending,
                sorted: Arc::default(),
            });
            if kept.len() == KEPT {
                kept.remove(0);
            }
            let slot = Arc::clone(&own.sorted);
            kept.push(own);
            slot
        };
        Arc::clone(slot.get_or_init(|| Arc::new(self.sort(order))))
    }

    fn sort(&self, order: Order) -> Sorted {
        let all = |points| Sorted::of(points, self.points()).expect("a sort keeps every point");
        if order == Order::default() {
            let stored = self.orders.stored.as_ref().and_then(|stored| Sorted::of(stored.to_vec(), self.points()));
            return stored.unwrap_or_else(|| {
                let mut points = Vec::from_iter(0..self.points() as u32);
                points.sort_unstable_by_key(|&point| self.ids().bytes(point as usize));
                all(points)
            });
        }
        let by_id = self.sorted(Order::default());
        let Some(field) = order.field else { return all(by_id.points.iter().rev().copied().collect()) };
        let distinct = self.distinct(field) as u32;
        let step = |ordinal: u32| if order.is_descending { distinct - 1 - ordinal } else { ordinal };
        let steps =
            Vec::from_iter((0..self.points() as u32).map(|point| self.ordinal_by(order, point).map_or(distinct, step)));
        let mut next = vec![0u32; distinct as usize + 1];
        steps.iter().for_each(|&step| next[step as usize] += 1);
        next.iter_mut().fold(0, |start, count| start + std::mem::replace(count, start));
        let mut points = vec![0; steps.len()];
        for &point in &by_id.points {
            let place = &mut next[steps[point as usize] as usize];
            points[*place as usize] = point;
            *place += 1;
        }
        all(points)
    }
}

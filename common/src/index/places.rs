//! The places of a geo field as an implicit k-d tree, so that a region is a few ranges of ordinals.

use std::ops::Range;

use super::column::ArchivedColumn;
use crate::schema::{GeoPoint, Region, SortValue};

/// The mean radius of the Earth.
const EARTH_METERS: f64 = 6_371_008.8;
/// A part this small is tested place by place.
const LEAF: usize = 8;

fn along(place: GeoPoint, axis: usize) -> f64 {
    [place.lat, place.lon][axis]
}

/// Orders distinct places so that the middle one splits the rest by latitude, each half's middle by longitude, and
/// so on.
pub fn arrange_places(sort_values: &mut [SortValue]) {
    fn arrange(sort_values: &mut [SortValue], axis: usize) {
        if sort_values.len() > LEAF {
            let order =
                |a: &SortValue, b: &SortValue| along(a.place(), axis).total_cmp(&along(b.place(), axis)).then(a.cmp(b));
            let (before, _, after) = sort_values.select_nth_unstable_by(sort_values.len() / 2, order);
            arrange(before, 1 - axis);
            arrange(after, 1 - axis);
        }
    }
    arrange(sort_values, 0);
}

/// The great-circle distance.
pub fn meters_between(a: GeoPoint, b: GeoPoint) -> f64 {
    let half_sine = |degrees: f64| (degrees.to_radians() / 2.0).sin();
    let cosines = a.lat.to_radians().cos() * b.lat.to_radians().cos();
    let haversine = half_sine(a.lat - b.lat).powi(2) + cosines * half_sine(a.lon - b.lon).powi(2);
    2.0 * EARTH_METERS * haversine.sqrt().min(1.0).asin()
}

/// The lowest and highest latitude, then longitude.
type Cell = [[f64; 2]; 2];

pub(crate) fn lies_in(place: GeoPoint, region: Region) -> bool {
    covers(region, [[place.lat; 2], [place.lon; 2]]) == Some(true)
}

/// Whether a cell lies wholly inside a region or wholly outside it, where that is certain.
fn covers(region: Region, [[south, north], [west, east]]: Cell) -> Option<bool> {
    let (inside, outside) = match region {
        Region::Circle { center, meters } => {
            let middle = GeoPoint { lat: south.midpoint(north), lon: west.midpoint(east) };
            let degrees = ((north - south) + (east - west) * middle.lat.to_radians().cos()) / 2.0;
            // The way along the middle parallel and then a meridian, plus a meter for rounding.
            let reach = if degrees > 0.0 { degrees.to_radians() * EARTH_METERS + 1.0 } else { 0.0 };
            let distance = meters_between(center, middle);
            (distance + reach <= meters, distance - reach > meters)
        }
        Region::Box { south_west: low, north_east: high } => {
            let (inside, outside) = match low.lon <= high.lon {
                true => (low.lon <= west && east <= high.lon, east < low.lon || high.lon < west),
                false => (low.lon <= west || east <= high.lon, high.lon < west && east < low.lon),
            };
            (inside && low.lat <= south && north <= high.lat, outside || north < low.lat || high.lat < south)
        }
    };
    (inside || outside).then_some(inside)
}

impl ArchivedColumn {
    /// Reports the ordinals of the places in a region, in order.
    pub(crate) fn places_in(&self, region: Region, found: &mut impl FnMut(Range<u32>)) {
        self.descend(region, 0..self.sort_values.len(), [[-90.0, 90.0], [-180.0, 180.0]], 0, found);
    }

    fn descend(&self, region: Region, part: Range<usize>, cell: Cell, axis: usize, found: &mut impl FnMut(Range<u32>)) {
        let place = |at: usize| SortValue(self.sort_values[at]).place();
        let holds = |at: usize| lies_in(place(at), region);
        match covers(region, cell) {
            Some(true) => found(part.start as u32..part.end as u32),
            Some(false) => {}
            None if part.len() <= LEAF => part.filter(|&at| holds(at)).for_each(|at| found(at as u32..at as u32 + 1)),
            None => {
                let (middle, mut before, mut after) = (part.start + part.len() / 2, cell, cell);
                [before[axis][1], after[axis][0]] = [along(place(middle), axis); 2];
                self.descend(region, part.start..middle, before, 1 - axis, found);
                if holds(middle) {
                    found(middle as u32..middle as u32 + 1);
                }
                self.descend(region, middle + 1..part.end, after, 1 - axis, found);
            }
        }
    }
}

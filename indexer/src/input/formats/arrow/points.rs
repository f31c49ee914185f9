//! GeoArrow's and GeoParquet's native points, which are coordinates and not well-known binary.

use std::fmt::Write;

use arrow_array::ArrayRef;
use arrow_array::cast::AsArray;
use arrow_array::types::Float64Type;
use fiber_common::schema::FieldType;

use super::scalar::{Spelled, Speller};
use crate::input::rows::Origin;

/// Spells as well-known text an array of objects of `x` and `y`, or of short lists that begin with those.
pub fn speller(array: &ArrayRef) -> Option<Speller<'_>> {
    let coordinates: Box<dyn Fn(usize) -> [f64; 2]> = match array.as_struct_opt() {
        Some(object) => {
            let axis = |name| object.column_by_name(name)?.as_primitive_opt::<Float64Type>();
            let axes = [axis("x")?, axis("y")?];
            Box::new(move |at| axes.map(|axis| axis.value(at)))
        }
        None => {
            let lists = array.as_fixed_size_list_opt().filter(|lists| lists.value_length() >= 2)?;
            let values = lists.values().as_primitive_opt::<Float64Type>()?;
            Box::new(move |at| [0, 1].map(|axis| values.value(lists.value_offset_at(at) + axis)))
        }
    };
    let spell = Box::new(move |at, text: &mut String| match coordinates(at) {
        [x, _] if x.is_nan() => Spelled::Missing,
        [x, y] => {
            let _ = write!(text, "POINT({x} {y})");
            Spelled::Value
        }
    });
    Some(Speller { origin: Origin::Geometry, kind: FieldType::Geo, spell })
}

//! A column of vectors: any list of any numbers, a sparse one, bytes, or text that spells one of those.

use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_array::{Array, ArrayRef, StructArray};
use arrow_schema::DataType;
use fiber_common::schema::MAX_DIMENSIONS;

use super::positions::{Push, encoded_positions, list_ranges};
use super::scalar::{self, Speller};
use crate::input::rows::{Origin, vector};

type Widen<'a> = Box<dyn Fn(Range<usize>, &mut Vec<f32>) + 'a>;

/// Appends a row's vector, if the array can hold vectors. A null appends nothing.
pub fn pusher(array: &ArrayRef) -> Option<Push<'_>> {
    let mut push: Push = if let Some((elements, range)) = list_ranges(array) {
        if list_ranges(elements).is_some() {
            // An encoder that is given one text returns a batch of one vector, and a second is refused.
            let mut inner = pusher(elements)?;
            Box::new(move |at, batch| range(at).try_for_each(|at| inner(at, batch)))
        } else {
            let widen = widener(elements)?;
            let nulls = elements.logical_nulls().filter(|nulls| nulls.null_count() > 0);
            Box::new(move |at, batch| {
                batch.start_vector()?;
                if range(at).len() > MAX_DIMENSIONS {
                    return Err(vector::too_long());
                }
                if let Some(gap) = nulls.as_ref().and_then(|nulls| range(at).position(|at| nulls.is_null(at))) {
                    return Err(format!("coordinate {} of the vector is null or NaN, not a number", gap + 1));
                }
                widen(range(at), &mut batch.coordinates);
                Ok(())
            })
        }
    } else if let Some((values, position)) = encoded_positions(array) {
        let mut value = pusher(values)?;
        Box::new(move |at, batch| value(position(at), batch))
    } else if let Some(object) = array.as_struct_opt() {
        sparse(object)?
    } else {
        let Speller { spell, .. } = scalar::speller(array).filter(|speller| speller.origin == Origin::Text)?;
        let bytes = scalar::bytes(array);
        let mut text = String::new();
        Box::new(move |at, batch| {
            text.clear();
            batch.start_vector()?;
            if let Some(bytes) = bytes.as_ref().filter(|_| batch.args().bytes_of(None).is_some()) {
                return batch.push_vector_bytes(bytes(at));
            }
            match spell(at, &mut text) {
                scalar::Spelled::Binary => Err(format!("the vector is raw bytes; {}", vector::SAY_WHAT_BYTES)),
                _ => batch.push_vector_text(&text),
            }
        })
    };
    Some(Box::new(move |at, batch| if array.is_valid(at) { push(at, batch) } else { Ok(()) }))
}

/// An object of `size`, `indices` and `values`. Without indices the values are the whole vector.
fn sparse(object: &StructArray) -> Option<Push<'_>> {
    let indices = object.column_by_name("indices")?;
    let mut lists = [pusher(indices)?, pusher(object.column_by_name("values")?)?];
    let sizes = object.column_by_name("size").and_then(|sizes| Some((sizes, widener(sizes)?)));
    Some(Box::new(move |at, batch| {
        if indices.is_null(at) {
            return lists[1](at, batch);
        }
        let start = batch.coordinates.len();
        let [indices, values] =
            lists.each_mut().map(|list| list(at, batch).map(|()| batch.coordinates.split_off(start)));
        let mut size = Vec::new();
        if let Some((_, widen)) = sizes.as_ref().filter(|(sizes, _)| sizes.is_valid(at)) {
            widen(at..at + 1, &mut size);
        }
        vector::push_sparse(size.pop(), &indices?, &values?, &mut batch.coordinates)
    }))
}

fn widener(numbers: &ArrayRef) -> Option<Widen<'_>> {
    fn by<'a, T: ArrowPrimitiveType>(numbers: &'a ArrayRef, widen: impl Fn(T::Native) -> f32 + 'a) -> Widen<'a> {
        let values = numbers.as_primitive::<T>().values();
        Box::new(move |range, into| into.extend(values[range].iter().map(|&value| widen(value))))
    }
    Some(match numbers.data_type() {
        DataType::Float16 => by::<Float16Type>(numbers, half::f16::to_f32),
        DataType::Float32 => by::<Float32Type>(numbers, |x| x),
        DataType::Float64 => by::<Float64Type>(numbers, |x| x as f32),
        DataType::Int8 => by::<Int8Type>(numbers, f32::from),
        DataType::UInt8 => by::<UInt8Type>(numbers, f32::from),
        // The rarer kinds of number go by way of their spelling.
        _ => {
            let numeric = |speller: &Speller| matches!(speller.origin, Origin::Integer | Origin::Real);
            let Speller { spell, .. } = scalar::speller(numbers).filter(numeric)?;
            Box::new(move |range, into| {
                let mut text = String::new();
                into.extend(range.map(|at| {
                    text.clear();
                    spell(at, &mut text);
                    vector::coordinate(&text).unwrap_or(f32::NAN)
                }));
            })
        }
    })
}

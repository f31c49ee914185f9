//! A column of vectors: any list of any numbers, or text that spells one.

use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_array::{Array, ArrayRef};
use arrow_schema::DataType;
use fiber_common::schema::MAX_DIMENSIONS;

use super::cells::{Push, encoded_positions, list_ranges};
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
    } else {
        let Speller { spell, .. } = scalar::speller(array).filter(|speller| speller.origin == Origin::Text)?;
        let mut text = String::new();
        Box::new(move |at, batch| {
            text.clear();
            match spell(at, &mut text) {
                scalar::Spelled::Binary => Err("the vector is raw bytes; export it as a list of numbers".into()),
                _ => batch.start_vector().and_then(|()| vector::parse(&text, &mut batch.coordinates)),
            }
        })
    };
    Some(Box::new(move |at, batch| if array.is_valid(at) { push(at, batch) } else { Ok(()) }))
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

//! Arrow's plain values, spelled as text that loses nothing.

use std::fmt::{Display, Write};

use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_array::{Array, ArrayRef};
use arrow_schema::{DataType, TimeUnit};
use fiber_common::schema::FieldType;
use fiber_common::timestamp::SECOND;

use crate::input::rows::Origin;

/// What a position held.
pub enum Spelled {
    /// A value, which has been written.
    Value,
    /// NaN.
    Missing,
    /// Bytes that are not text.
    Binary,
}

type Spell<'a> = Box<dyn Fn(usize, &mut String) -> Spelled + 'a>;

/// Writes an array's values.
pub struct Speller<'a> {
    /// How the spellings are to be read.
    pub origin: Origin,
    /// The type that the array declares.
    pub kind: FieldType,
    /// Appends the value at a position that is not null.
    pub spell: Spell<'a>,
}

/// The speller of an array that is not nested, if a field can hold its values.
pub fn speller(array: &ArrayRef) -> Option<Speller<'_>> {
    let of = |origin, kind, spell| Speller { origin, kind, spell };
    (text(array).map(|spell| of(Origin::Text, FieldType::Text, spell)))
        .or_else(|| integer(array).map(|spell| of(Origin::Integer, FieldType::Integer, spell)))
        .or_else(|| real(array).map(|spell| of(Origin::Real, FieldType::Real, spell)))
        .or_else(|| instant(array).map(|spell| of(Origin::Timestamp, FieldType::Timestamp, spell)))
        .or_else(|| {
            array.as_boolean_opt().map(|all| of(Origin::Boolean, FieldType::Boolean, shown(|at| all.value(at))))
        })
}

fn shown<'a, T: Display>(value: impl Fn(usize) -> T + 'a) -> Spell<'a> {
    Box::new(move |at, text| {
        let _ = write!(text, "{}", value(at));
        Spelled::Value
    })
}

fn plain<T: ArrowPrimitiveType<Native: Display>>(array: &ArrayRef) -> Spell<'_> {
    let values = array.as_primitive::<T>().values();
    shown(|at| values[at])
}

/// The values of an array of any kind of bytes.
pub fn bytes<'a>(array: &'a ArrayRef) -> Option<Box<dyn Fn(usize) -> &'a [u8] + 'a>> {
    Some(match array.data_type() {
        DataType::Binary => Box::new(|at| array.as_binary::<i32>().value(at)),
        DataType::LargeBinary => Box::new(|at| array.as_binary::<i64>().value(at)),
        DataType::BinaryView => Box::new(|at| array.as_binary_view().value(at)),
        DataType::FixedSizeBinary(_) => Box::new(|at| array.as_fixed_size_binary().value(at)),
        _ => return None,
    })
}

/// The speller of an array of well-known binary.
pub fn geometries(array: &ArrayRef) -> Option<Speller<'_>> {
    let value = bytes(array)?;
    let spell = Box::new(move |at, text: &mut String| {
        // Hive and Impala do not mark their strings as text. Well-known binary starts with a 0 or a 1.
        if let Some(spelled) = str::from_utf8(value(at)).ok().filter(|spelled| !spelled.starts_with(['\0', '\u{1}'])) {
            text.push_str(spelled);
            return Spelled::Value;
        }
        // An empty point has NaN for its coordinates.
        if let [order, _, _, _, _, coordinates @ ..] = value(at)
            && let ([x, _], []) = coordinates.as_chunks()
            && if *order == 1 { f64::from_le_bytes(*x) } else { f64::from_be_bytes(*x) }.is_nan()
        {
            return Spelled::Missing;
        }
        let _ = value(at).iter().try_for_each(|byte| write!(text, "{byte:02x}"));
        Spelled::Value
    });
    Some(Speller { origin: Origin::Geometry, kind: FieldType::Geo, spell })
}

fn text(array: &ArrayRef) -> Option<Spell<'_>> {
    Some(match array.data_type() {
        DataType::Utf8 => shown(|at| array.as_string::<i32>().value(at)),
        DataType::LargeUtf8 => shown(|at| array.as_string::<i64>().value(at)),
        DataType::Utf8View => shown(|at| array.as_string_view().value(at)),
        DataType::FixedSizeBinary(16) => shown(|at| uuid(array.as_fixed_size_binary().value(at))),
        DataType::Time32(_) | DataType::Time64(_) => {
            let nanos = nanoseconds(array)?;
            shown(move |at| {
                let seconds = nanos(at) / SECOND;
                let fraction = nanos(at) % SECOND;
                let fraction = format!(".{fraction:09}");
                let fraction = fraction.trim_end_matches(['0', '.']);
                format!("{:02}:{:02}:{:02}{fraction}", seconds / 3600, seconds / 60 % 60, seconds % 60)
            })
        }
        _ => {
            let value = bytes(array)?;
            Box::new(move |at, text| {
                str::from_utf8(value(at)).map_or(Spelled::Binary, |value| {
                    text.push_str(value);
                    Spelled::Value
                })
            })
        }
    })
}

fn uuid(bytes: &[u8]) -> String {
    let dash = |at| if [4, 6, 8, 10].contains(&at) { "-" } else { "" };
    bytes.iter().enumerate().map(|(at, byte)| format!("{}{byte:02x}", dash(at))).collect()
}

fn integer(array: &ArrayRef) -> Option<Spell<'_>> {
    Some(match array.data_type() {
        DataType::Int8 => plain::<Int8Type>(array),
        DataType::Int16 => plain::<Int16Type>(array),
        DataType::Int32 => plain::<Int32Type>(array),
        DataType::Int64 => plain::<Int64Type>(array),
        DataType::UInt8 => plain::<UInt8Type>(array),
        DataType::UInt16 => plain::<UInt16Type>(array),
        DataType::UInt32 => plain::<UInt32Type>(array),
        DataType::UInt64 => plain::<UInt64Type>(array),
        _ => return decimal(array).filter(|&(scale, _)| scale == 0).map(|(_, spell)| spell),
    })
}

/// A single-precision 0.1 is spelled `0.1`, so that a filter for 0.1 finds it.
fn real(array: &ArrayRef) -> Option<Spell<'_>> {
    fn float<'a, T: Copy + Into<f64> + std::fmt::Debug>(value: impl Fn(usize) -> T + 'a) -> Spell<'a> {
        Box::new(move |at, text| {
            let value = value(at);
            if value.into().is_nan() {
                return Spelled::Missing;
            }
            let _ = write!(text, "{value:?}");
            Spelled::Value
        })
    }
    Some(match array.data_type() {
        DataType::Float16 => float(|at| array.as_primitive::<Float16Type>().value(at).to_f32()),
        DataType::Float32 => float(|at| array.as_primitive::<Float32Type>().value(at)),
        DataType::Float64 => float(|at| array.as_primitive::<Float64Type>().value(at)),
        DataType::Duration(_) => nanoseconds(array).map(|nanos| float(move |at| nanos(at) as f64 / SECOND as f64))?,
        _ => decimal(array)?.1,
    })
}

fn decimal(array: &ArrayRef) -> Option<(i8, Spell<'_>)> {
    let (scale, digits) = match *array.data_type() {
        DataType::Decimal32(_, scale) => (scale, plain::<Decimal32Type>(array)),
        DataType::Decimal64(_, scale) => (scale, plain::<Decimal64Type>(array)),
        DataType::Decimal128(_, scale) => (scale, plain::<Decimal128Type>(array)),
        DataType::Decimal256(_, scale) => (scale, plain::<Decimal256Type>(array)),
        _ => return None,
    };
    let spell = shown(move |at| {
        let mut text = String::new();
        digits(at, &mut text);
        let Ok(places @ 1..) = usize::try_from(scale) else {
            return if scale == 0 { text } else { format!("{text}e{}", scale.unsigned_abs()) };
        };
        let padded = format!("{:0>1$}", text.trim_start_matches('-'), places + 1);
        let (whole, fraction) = padded.split_at(padded.len() - places);
        format!("{}{whole}.{fraction}", if text.starts_with('-') { "-" } else { "" })
    });
    Some((scale, spell))
}

fn instant(array: &ArrayRef) -> Option<Spell<'_>> {
    let dated = matches!(array.data_type(), DataType::Timestamp(..) | DataType::Date32 | DataType::Date64);
    nanoseconds(array).filter(|_| dated).map(shown)
}

/// The counts in an array of instants, times or durations, as nanoseconds.
fn nanoseconds(array: &ArrayRef) -> Option<impl Fn(usize) -> i128 + use<>> {
    let unit = match array.data_type() {
        DataType::Date32 => 86_400 * SECOND,
        DataType::Date64 => 1_000_000,
        DataType::Timestamp(unit, _) | DataType::Time32(unit) | DataType::Time64(unit) | DataType::Duration(unit) => {
            match unit {
                TimeUnit::Second => SECOND,
                TimeUnit::Millisecond => 1_000_000,
                TimeUnit::Microsecond => 1_000,
                TimeUnit::Nanosecond => 1,
            }
        }
        _ => return None,
    };
    let data = array.to_data();
    let narrow = array.data_type().primitive_width() == Some(4);
    Some(move |at: usize| {
        unit * if narrow { i128::from(data.buffer::<i32>(0)[at]) } else { data.buffer::<i64>(0)[at].into() }
    })
}

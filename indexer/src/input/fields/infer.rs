//! Chooses the type of a column that has none yet, from all of its values.

use fiber_common::schema::FieldType;
use fiber_common::timestamp::{self, DateOrder};

use super::convert::{Converted, Misfit, Reading, is_gap, is_written};
use super::number::{self, Number};
use super::{Context, boolean};
use crate::input::args::DecimalMark;
use crate::input::error::warn;
use crate::input::rows::{Origin, RawColumn};

/// The narrowest type that loses nothing; text fits everything. Fails only on an ambiguity.
pub(super) fn infer(reading: &Reading, context: &Context) -> Result<Converted, Misfit> {
    let raw = reading.raw;
    if raw.rows.is_empty() {
        return reading.convert(raw.declared.unwrap_or(FieldType::Text));
    }
    let values = || raw.values().filter(|&value| !is_gap(value));
    let any = |origins: &[Origin]| values().any(|(origin, _)| origins.contains(&origin));
    if any(&[Origin::Geometry]) {
        let advice = format!("export each geometry's centroid in WGS 84, or pass --type {}=skip", raw.name);
        return reading.convert(FieldType::Geo).map_err(|misfit| misfit.advised(advice));
    }
    if values().next().is_none() || raw.values().any(|(origin, _)| matches!(origin, Origin::Text | Origin::Json)) {
        return Ok(Converted::TEXT);
    }
    if any(&[Origin::Cell, Origin::Boolean]) && boolean::is_evident(values().map(|(_, text)| text)) {
        return reading.convert(FieldType::Boolean);
    }

    let mut misfits = Vec::new();
    if any(&[Origin::Cell, Origin::Number, Origin::Integer, Origin::Real]) {
        match numeric(reading, context.rows) {
            Err(misfit) if !misfit.ambiguous => misfits.push(misfit),
            settled => return settled,
        }
    }
    match reading.convert(FieldType::Timestamp) {
        Err(misfit) if !misfit.ambiguous => misfits.push(misfit),
        settled => return settled,
    }

    if let Some(misfit) = misfits.into_iter().rev().max_by_key(|misfit| misfit.code)
        && is_surprise(raw, &misfit)
    {
        warn(context.refuse(raw, misfit), format!("the field is read as text; --type {}=TYPE sets its type", raw.name));
    }
    Ok(Converted::TEXT)
}

/// Whether a column that is text only because of `misfit` mostly holds numbers, amounts or dates.
fn is_surprise(raw: &RawColumn, misfit: &Misfit) -> bool {
    let typed = raw.values().any(|(origin, _)| !is_written(origin));
    let is_code = raw.value(misfit.code).1.bytes().all(|b| b.is_ascii_digit() || b == b'+');
    let fits = |&(origin, text): &(Origin, &str)| {
        let amount = text.split_once(' ').map_or(text.trim_end_matches('%'), |(first, _)| first);
        let number = |mark| origin == Origin::Cell && number::parse(amount, mark, true).is_some();
        let date = |order| timestamp::parse_lenient(text, order).is_some();
        let short = text.split(' ').count() <= 2;
        short && [DecimalMark::Point, DecimalMark::Comma].into_iter().any(number)
            || [DateOrder::DayFirst, DateOrder::MonthFirst].into_iter().any(date)
    };
    let sample = || raw.values().filter(|&value| !is_gap(value)).take(1000);
    typed || !is_code && 2 * sample().filter(fits).count() > sample().count()
}

fn numeric(reading: &Reading, rows: usize) -> Result<Converted, Misfit> {
    let raw = reading.raw;
    let read = reading.numbers()?;
    let numbers = &read.0;
    let all = |test: fn(Number) -> bool| numbers.iter().flatten().all(|&number| test(number));
    // A dataframe turns integers into reals to make room for a gap.
    let gaps = !raw.list && (raw.rows.len() < rows || numbers.contains(&None));
    let declared_real = raw.values().any(|(origin, _)| origin == Origin::Real);
    let integers =
        all(|number| matches!(number, Number::Integer(_))) || gaps && all(|number| number.integer().is_some());
    reading.numbers_as(if integers && !declared_real { FieldType::Integer } else { FieldType::Real }, &read)
}

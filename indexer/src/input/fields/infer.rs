//! Chooses the type of a column that has none yet, from all of its values.

use fiber_common::schema::FieldType;

use super::convert::{Converted, Misfit, Reading, is_gap};
use super::number::{self, DecimalMark, Number};
use super::time::{self, DateOrder};
use super::{Context, boolean};
use crate::input::error::warn;
use crate::input::rows::Origin;

/// The narrowest type that loses nothing; text fits everything. Fails only on an ambiguity.
pub(super) fn infer(reading: &Reading, context: &Context) -> Result<Converted, Misfit> {
    let raw = reading.raw;
    if raw.rows.is_empty() {
        return reading.convert(raw.declared.unwrap_or(FieldType::Text));
    }
    let values = || raw.values().filter(|&value| !is_gap(value));
    let any = |origins: &[Origin]| values().any(|(origin, _)| origins.contains(&origin));
    if values().next().is_none() || raw.values().any(|(origin, _)| origin == Origin::Text) {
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

    // One stray value turns a column of numbers or dates into text, which its user would not expect.
    let fits = |&(origin, text): &(Origin, &str)| {
        let number = |mark| origin != Origin::Quoted && number::parse(text, mark, false).is_some();
        let date = |order| time::parse(text, order).is_some();
        number(DecimalMark::Point)
            || number(DecimalMark::Comma)
            || date(DateOrder::DayFirst)
            || date(DateOrder::MonthFirst)
    };
    let typed = any(&[Origin::Number, Origin::Integer, Origin::Real, Origin::Boolean, Origin::Timestamp]);
    if let Some(misfit) = misfits.into_iter().rev().max_by_key(|misfit| misfit.code)
        && number::parse(raw.value(misfit.code).1, DecimalMark::Point, true).is_none() | typed
        && (typed || 2 * values().take(1000).filter(fits).count() > values().take(1000).count())
    {
        let remark = context.refuse(raw, misfit);
        warn(remark, format!("the field is read as text; --type {}=text confirms that", raw.name));
    }
    Ok(Converted::TEXT)
}

fn numeric(reading: &Reading, rows: usize) -> Result<Converted, Misfit> {
    let raw = reading.raw;
    let numbers = reading.numbers()?;
    let all = |test: fn(Number) -> bool| numbers.iter().flatten().all(|&number| test(number));
    // A dataframe turns integers into reals to make room for a gap.
    let gaps = !raw.list && (raw.rows.len() < rows || numbers.contains(&None));
    let declared_real = raw.values().any(|(origin, _)| origin == Origin::Real);
    let integers =
        all(|number| matches!(number, Number::Integer(_))) || gaps && all(|number| number.integer().is_some());
    reading.numbers_as(if integers && !declared_real { FieldType::Integer } else { FieldType::Real }, &numbers)
}

//! Reads all of a column's spellings as one type.

use std::borrow::Cow;

use fiber_common::schema::{FieldType, SortValue};
use fiber_common::timestamp::{self, DateOrder, Epoch};

use super::number::{self, Number};
use super::{boolean, geo};
use crate::input::TypeOverride;
use crate::input::args::DecimalMark;
use crate::input::rows::{Origin, RawColumn};

/// How spreadsheets, R, pandas and databases write a gap. In a text field these are text: NA is also Namibia.
const GAPS: [&str; 11] = ["", "na", "n/a", "<na>", "nan", "nat", "null", "none", "nil", "-", "–"];

/// What a spreadsheet leaves of a formula that failed.
const FAILED_FORMULAS: [&str; 7] = ["#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!"];

/// A value as a text field holds it.
pub fn spelled((origin, text): (Origin, &str)) -> Cow<'_, str> {
    let instant = || text.parse().ok().filter(|nanos| timestamp::SPAN.contains(nanos)).map(timestamp::format);
    if origin == Origin::Timestamp { instant().map_or(text.into(), Cow::Owned) } else { text.into() }
}

/// Whether a value is missing, in a field that is not text.
pub fn is_gap((origin, text): (Origin, &str)) -> bool {
    is_written(origin) && GAPS.iter().chain(&FAILED_FORMULAS).any(|gap| text.trim().eq_ignore_ascii_case(gap))
}

/// Whether the spelling is a person's or a locale's, rather than a format's.
pub fn is_written(origin: Origin) -> bool {
    matches!(origin, Origin::Cell | Origin::Quoted | Origin::Text | Origin::Json)
}

/// A spelling that the type cannot take.
#[derive(Debug)]
pub struct Misfit {
    /// Which one.
    pub code: u32,
    /// Follows the value and its field's name in a sentence.
    pub problem: String,
    /// Whether it fits in two ways, and `problem` already names the choice.
    pub ambiguous: bool,
}

impl Misfit {
    /// Adds the way out.
    pub fn advised(self, advice: String) -> Self {
        if self.ambiguous { self } else { Self { problem: format!("{}; {advice}", self.problem), ..self } }
    }
}

/// A column's spellings, by code, as values of one type.
#[derive(Debug)]
pub struct Converted {
    /// The type.
    pub kind: FieldType,
    /// Empty for text. `None` is a gap.
    sort_values: Vec<Option<SortValue>>,
    /// The decimal mark and the order of day and month, where another would have given other values.
    pub mark: Option<DecimalMark>,
    pub order: Option<DateOrder>,
}

/// Some values, and the way of writing them that they show, if they show one.
pub type Read<T, W> = (Vec<Option<T>>, Option<W>);

impl Converted {
    /// Any column can be text.
    pub const TEXT: Self = Self { kind: FieldType::Text, sort_values: Vec::new(), mark: None, order: None };

    /// Whether the spelling is a value rather than a gap.
    pub fn is_present(&self, code: u32) -> bool {
        self.sort_values.get(code as usize).is_none_or(Option::is_some)
    }

    /// A sort value for every code. A gap, which no entry will name, borrows another's.
    pub fn into_sort_values(self) -> Vec<SortValue> {
        let Some(filler) = self.sort_values.iter().find_map(|sort_value| *sort_value) else { return Vec::new() };
        self.sort_values.into_iter().map(|sort_value| sort_value.unwrap_or(filler)).collect()
    }
}

/// What a table's unambiguous columns show of how its numbers are written.
#[derive(Debug)]
pub struct Locale {
    /// Absent unless all that show one agree.
    pub mark: Option<DecimalMark>,
    /// Whether there is another sign that a point may group thousands.
    may_have_comma: bool,
}

impl Locale {
    /// Weighs every column of cells. `earlier` is what the build's showed.
    pub fn of(columns: &[RawColumn], semicolons: bool, earlier: Earlier) -> Self {
        let shown = |mark: DecimalMark| {
            columns.iter().filter(|raw| !raw.list).any(|raw| {
                let mut cells = raw.values().filter(|&value| !is_gap(value));
                let fits = |text, mark| number::parse(text, mark, false).is_some();
                cells.clone().all(|(origin, text)| origin == Origin::Cell && fits(text, mark))
                    && cells.any(|(_, text)| text.contains(mark.symbol()) && !fits(text, mark.other()))
            })
        };
        let mark = match (shown(DecimalMark::Point), shown(DecimalMark::Comma)) {
            (true, false) => Some(DecimalMark::Point),
            (false, true) => Some(DecimalMark::Comma),
            (false, false) if earlier.binds => earlier.mark,
            _ => None,
        };
        Self { mark, may_have_comma: semicolons || [mark, earlier.mark].contains(&Some(DecimalMark::Comma)) }
    }
}

/// How the build wrote a field, for an update.
#[derive(Clone, Copy, Debug, Default)]
pub struct Earlier {
    /// In its numbers.
    pub mark: Option<DecimalMark>,
    /// In its dates.
    pub order: Option<DateOrder>,
    /// Whether the update comes from the same writer, and so must do the same.
    pub binds: bool,
}

/// A column, with all that bears on how it reads.
pub struct Reading<'a> {
    /// The column.
    pub raw: &'a RawColumn,
    /// Of its table.
    pub locale: &'a Locale,
    /// The `--type` that sets its type. Only then may a spelling be lost, as the zero of `007` is.
    pub given: Option<&'a TypeOverride>,
    /// Of the same field.
    pub earlier: Earlier,
}

impl Reading<'_> {
    /// Every value as `kind`, or the first that does not fit.
    pub fn convert(&self, kind: FieldType) -> Result<Converted, Misfit> {
        let sort_values = match kind {
            FieldType::Text => Vec::new(),
            FieldType::Integer | FieldType::Real => return self.numbers_as(kind, &self.numbers()?),
            FieldType::Boolean => self.each("true or false", |_, text| boolean::parse(text).map(SortValue::boolean))?,
            FieldType::Timestamp => {
                return self.instants().map(|(sort_values, order)| Converted { kind, sort_values, mark: None, order });
            }
            FieldType::Geo => {
                self.each("a latitude and a longitude", |_, text| geo::parse(text).map(SortValue::geo))?
            }
        };
        Ok(Converted { kind, sort_values, mark: None, order: None })
    }

    /// Every value as a number, under the one decimal mark that suits them all.
    pub fn numbers(&self) -> Result<Read<Number, DecimalMark>, Misfit> {
        let with = |mark| {
            self.each("a number that can be held as it is written", |origin, text| match origin {
                Origin::Boolean | Origin::Timestamp => None,
                _ => number::parse(
                    text,
                    if is_written(origin) { mark } else { DecimalMark::Point },
                    self.given.is_some(),
                ),
            })
        };
        if let Some(mark) = self.given.and_then(|given| given.decimal_mark) {
            return Ok((with(mark)?, None));
        }
        let name = &self.raw.name;
        let flag =
            |mark| format!("--type {name}=real:decimal-{}", if mark == DecimalMark::Point { "point" } else { "comma" });
        if let Some(mark) = self.earlier.mark.filter(|_| self.earlier.binds) {
            return as_before([mark, mark.other()], with, |other| {
                format!("has another decimal mark than the build's numbers; if that is meant, pass {}", flag(other))
            });
        }
        let written = |symbol| self.raw.values().any(|(origin, text)| is_written(origin) && text.contains(symbol));
        let may_have_comma = self.locale.may_have_comma || self.earlier.mark == Some(DecimalMark::Comma);
        if !(written(',') || written('.') && may_have_comma) {
            return Ok((with(DecimalMark::Point)?, written('.').then_some(DecimalMark::Point)));
        }
        let marks = [DecimalMark::Point, DecimalMark::Comma];
        either(marks, with, self.locale.mark, || {
            format!("could have a decimal mark or a thousands mark; choose with {}", marks.map(flag).join(" or "))
        })
    }

    /// The numbers as integers or as reals, if each survives that.
    pub fn numbers_as(
        &self,
        kind: FieldType,
        (numbers, mark): &Read<Number, DecimalMark>,
    ) -> Result<Converted, Misfit> {
        let sort_value = |number: Number| match kind {
            FieldType::Integer => number.integer().map(SortValue::integer).ok_or("is not a 64-bit integer"),
            _ if self.given.is_some() => Ok(SortValue::real(number.rounded())),
            _ => number.real().map(SortValue::real).ok_or("has more digits than a real holds"),
        };
        let sort_values = numbers.iter().zip(0..).map(|(number, code)| {
            number.map(sort_value).transpose().map_err(|problem| Misfit {
                code,
                problem: problem.into(),
                ambiguous: false,
            })
        });
        Ok(Converted { kind, sort_values: sort_values.collect::<Result<_, _>>()?, mark: *mark, order: None })
    }

    fn instants(&self) -> Result<Read<SortValue, DateOrder>, Misfit> {
        let name = &self.raw.name;
        let epoch = self.given.and_then(|given| given.epoch);
        let with = |order| {
            let nanos = |origin, text: &str| match origin {
                Origin::Timestamp => text.parse().ok().and_then(timestamp::in_range),
                _ => epoch
                    .and_then(|epoch| timestamp::from_epoch(text, epoch))
                    .or_else(|| timestamp::parse_lenient(text, order)),
            };
            self.each("a date in the years 1 to 9999", |origin, text| nanos(origin, text).map(SortValue::timestamp))
        };
        let orders = [DateOrder::DayFirst, DateOrder::MonthFirst];
        let flag =
            |order| format!("--type {name}=timestamp:{}", if order == DateOrder::DayFirst { "dmy" } else { "mdy" });
        let instants = match (self.given.and_then(|given| given.date_order), self.earlier.order) {
            (Some(order), _) => with(order).map(|instants| (instants, None)),
            _ if !self.raw.values().any(|(_, text)| timestamp::depends_on_order(text)) => {
                with(DateOrder::DayFirst).map(|instants| (instants, None))
            }
            (_, Some(order)) if self.earlier.binds => {
                as_before([order, orders[usize::from(order == orders[0])]], with, |other| {
                    format!(
                        "has day and month in another order than the build's dates; if that is meant, pass {}",
                        flag(other)
                    )
                })
            }
            (_, earlier) => either(orders, with, earlier, || {
                format!("could have the day or the month first; choose with {}", orders.map(flag).join(" or "))
            }),
        };
        instants.map_err(|mut misfit| {
            let (origin, text) = self.raw.value(misfit.code);
            if epoch.is_none() && origin != Origin::Timestamp && timestamp::from_epoch(text, Epoch::Unix(1)).is_some() {
                misfit.problem += &format!(" (--type {name}=timestamp:s, :ms, :us, :ns or :excel reads such a count)");
            }
            misfit
        })
    }

    fn each<T>(&self, wanted: &str, parse: impl Fn(Origin, &str) -> Option<T>) -> Result<Vec<Option<T>>, Misfit> {
        let one = |(value @ (origin, text), code): ((Origin, &str), u32)| match parse(origin, text.trim()) {
            None if !is_gap(value) => Err(Misfit { code, problem: format!("is not {wanted}"), ambiguous: false }),
            parsed => Ok(parsed),
        };
        self.raw.values().zip(0..).map(one).collect()
    }
}

/// The one of two ways that fits. Where both do and they differ, the `preferred` one is taken, or else the user must choose.
fn either<T: PartialEq, W: Copy + PartialEq>(
    ways: [W; 2],
    read: impl Fn(W) -> Result<Vec<Option<T>>, Misfit>,
    preferred: Option<W>,
    choice: impl Fn() -> String,
) -> Result<Read<T, W>, Misfit> {
    match ways.map(read) {
        [Ok(first), Ok(second)] => match (first.iter().zip(&second).position(|(a, b)| a != b), preferred) {
            (None, _) => Ok((first, None)),
            (_, Some(way)) => Ok((if way == ways[0] { first } else { second }, preferred)),
            (Some(code), None) => Err(Misfit { code: code as u32, problem: choice(), ambiguous: true }),
        },
        [Ok(only), Err(_)] => Ok((only, Some(ways[0]))),
        [Err(_), Ok(only)] => Ok((only, Some(ways[1]))),
        [Err(first), Err(second)] => Err(if first.code >= second.code { first } else { second }),
    }
}

/// Values written in the build's way. If only the other fits, the build may have guessed wrong, so the user must say.
fn as_before<T, W: Copy>(
    [way, other]: [W; 2],
    read: impl Fn(W) -> Result<Vec<Option<T>>, Misfit>,
    change: impl Fn(W) -> String,
) -> Result<Read<T, W>, Misfit> {
    read(way).map(|values| (values, Some(way))).map_err(|misfit| match read(other) {
        Ok(_) => Misfit { problem: change(other), ambiguous: true, ..misfit },
        Err(_) => misfit,
    })
}

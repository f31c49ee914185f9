//! Writes a filter as text that parses back to it. Values are written raw, so escape the result for a log.

use std::fmt::{self, Display, Formatter};
use std::ops::Bound::{self, Excluded, Included, Unbounded};

use crate::filter::lexer::{continues_word, starts_word};
use crate::filter::parser::is_reserved;
use crate::filter::{Filter, Like, Literal, Region};
use crate::timestamp;

impl Display for Filter {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::All(children) if children.is_empty() => f.write_str("TRUE"),
            Self::Any(children) if children.is_empty() => f.write_str("FALSE"),
            Self::All(children) => join(f, children.iter().map(Operand), " AND "),
            Self::Any(children) => join(f, children.iter().map(Operand), " OR "),
            Self::Not(inner) => match &**inner {
                Self::Exists(field) => write!(f, "{} IS NULL", Name(field)),
                _ => write!(f, "NOT {}", Operand(inner)),
            },
            Self::Match(field, values) => one_of(f, Name(field), values.iter()),
            Self::Ids(ids) => one_of(f, "id", ids.iter().map(|id| Text(id))),
            Self::Range(field, lower, upper) => range(f, Name(field), lower, upper),
            Self::Exists(field) => write!(f, "{} IS NOT NULL", Name(field)),
            Self::Prefix(field, prefix) => write!(f, "{} STARTS WITH {}", Name(field), Text(prefix)),
            Self::Like(field, like) => {
                write!(f, "{} {} {}", Name(field), like.keyword(), Text(&like.pattern))?;
                if like.escape.is_empty() { Ok(()) } else { write!(f, " ESCAPE {}", Text(&like.escape)) }
            }
            Self::Words(field, words) => write!(f, "{} MATCHES {}", Name(field), Text(words)),
            Self::Element(list, inner) => write!(f, "ANY {} ({inner})", Name(list)),
            Self::Place(field, Region::Circle { center, meters }) => {
                call(f, "GEO_RADIUS", field, &[center.lat, center.lon, *meters])
            }
            Self::Place(field, Region::Box { south_west, north_east }) => {
                call(f, "GEO_BOX", field, &[south_west.lat, south_west.lon, north_east.lat, north_east.lon])
            }
        }
    }
}

impl Filter {
    /// The filter with a `?` for each value. It names fields and counts values, and shows nothing else that was given.
    pub fn shape(&self) -> impl Display {
        Shape(self)
    }
}

impl Like {
    fn keyword(&self) -> &'static str {
        if self.ignores_case { "ILIKE" } else { "LIKE" }
    }
}

struct Shape<'a>(&'a Filter);

impl<'a> Display for Shape<'a> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let operand = |child: &'a Filter| {
            fmt::from_fn(move |f| match child {
                Filter::All(inner) | Filter::Any(inner) if !inner.is_empty() => write!(f, "({})", Shape(child)),
                _ => Shape(child).fmt(f),
            })
        };
        let among = |f: &mut Formatter<'_>, name: &dyn Display, count: usize| match count {
            1 => write!(f, "{name} = ?"),
            _ => write!(f, "{name} IN ({count} values)"),
        };
        match self.0 {
            Filter::All(children) if !children.is_empty() => join(f, children.iter().map(operand), " AND "),
            Filter::Any(children) if !children.is_empty() => join(f, children.iter().map(operand), " OR "),
            Filter::All(_) | Filter::Any(_) | Filter::Exists(_) => self.0.fmt(f),
            Filter::Not(inner) => write!(f, "NOT {}", operand(inner)),
            Filter::Match(field, values) => among(f, &Name(field), values.len()),
            Filter::Ids(ids) => among(f, &"id", ids.len()),
            Filter::Range(field, lower, upper) => {
                range(f, Name(field), &lower.as_ref().map(|_| '?'), &upper.as_ref().map(|_| '?'))
            }
            Filter::Prefix(field, _) => write!(f, "{} STARTS WITH ?", Name(field)),
            Filter::Like(field, like) => write!(f, "{} {} ?", Name(field), like.keyword()),
            Filter::Words(field, _) => write!(f, "{} MATCHES ?", Name(field)),
            Filter::Element(list, inner) => write!(f, "ANY {} ({})", Name(list), Shape(inner)),
            Filter::Place(field, Region::Circle { .. }) => write!(f, "GEO_RADIUS({}, ?)", Name(field)),
            Filter::Place(field, Region::Box { .. }) => write!(f, "GEO_BOX({}, ?)", Name(field)),
        }
    }
}

impl Display for Literal {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Text(text) => Text(text).fmt(f),
            Self::Integer(integer) => integer.fmt(f),
            Self::Real(f64::INFINITY) => f.write_str("+INFINITY"),
            Self::Real(f64::NEG_INFINITY) => f.write_str("-INFINITY"),
            Self::Real(real) => write!(f, "{real:?}"),
            Self::Boolean(boolean) => boolean.fmt(f),
            Self::Timestamp(nanos) => write!(f, "TIMESTAMP '{}'", timestamp::format(*nanos)),
        }
    }
}

fn join(f: &mut Formatter<'_>, items: impl Iterator<Item: Display>, between: &str) -> fmt::Result {
    items.enumerate().try_for_each(|(at, item)| write!(f, "{}{item}", if at == 0 { "" } else { between }))
}

fn one_of(f: &mut Formatter<'_>, name: impl Display, values: impl ExactSizeIterator<Item: Display>) -> fmt::Result {
    let (open, close) = if values.len() == 1 { ("= ", "") } else { ("IN (", ")") };
    write!(f, "{name} {open}")?;
    join(f, values, ", ")?;
    f.write_str(close)
}

fn range<T: Display>(f: &mut Formatter<'_>, name: Name, lower: &Bound<T>, upper: &Bound<T>) -> fmt::Result {
    let or_equal = |bound: &Bound<T>| if matches!(bound, Included(_)) { "=" } else { "" };
    match (lower, upper) {
        (Unbounded, Unbounded) => write!(f, "{name} IS NOT NULL"),
        (Included(low), Included(high)) => write!(f, "{name} BETWEEN {low} AND {high}"),
        (Included(low) | Excluded(low), Unbounded) => write!(f, "{name} >{} {low}", or_equal(lower)),
        (Unbounded, Included(high) | Excluded(high)) => write!(f, "{name} <{} {high}", or_equal(upper)),
        (Included(low) | Excluded(low), Included(high) | Excluded(high)) => {
            write!(f, "{low} <{} {name} <{} {high}", or_equal(lower), or_equal(upper))
        }
    }
}

fn call(f: &mut Formatter<'_>, function: &str, field: &str, numbers: &[f64]) -> fmt::Result {
    write!(f, "{function}({}, ", Name(field))?;
    join(f, numbers.iter().map(|&number| Literal::Real(number)), ", ")?;
    f.write_str(")")
}

/// A child of AND, OR or NOT.
struct Operand<'a>(&'a Filter);

impl Display for Operand<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self.0 {
            Filter::All(children) | Filter::Any(children) if !children.is_empty() => write!(f, "({})", self.0),
            test => test.fmt(f),
        }
    }
}

struct Name<'a>(&'a str);

impl Display for Name<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let is_word = self.0.starts_with(starts_word) && self.0.chars().all(continues_word);
        if is_word && self.0 != "id" && !self.0.eq_ignore_ascii_case("IN") && !is_reserved(self.0) {
            f.write_str(self.0)
        } else {
            write!(f, "`{}`", self.0.replace('`', "``"))
        }
    }
}

struct Text<'a>(&'a str);

impl Display for Text<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "'{}'", self.0.replace('\'', "''"))
    }
}

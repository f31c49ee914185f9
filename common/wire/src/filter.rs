//! A request's two forms of filter, as one tree.

use std::ops::Bound::{self, Excluded, Included, Unbounded};

use fiber_common::filter::{Filter, FilterError, Like, Literal, MAX_DEPTH, Region};
use fiber_common::quoted::Quoted;
use fiber_common::schema::GeoPoint;
use fiber_common::timestamp;
use fiber_proto::prost_types::Timestamp;
use fiber_proto::v1::{self, filter::Kind, value};

use crate::error::WireError;

/// The filter that holds where both forms do.
pub fn parse(message: Option<v1::Filter>, text: &str) -> Result<Filter, WireError> {
    let written = text.parse()?;
    let Some(message) = message else { return Ok(written) };
    let built = tree(message, 0)?;
    Ok(if written == Filter::EVERYTHING { built } else { Filter::All(vec![built, written]) })
}

fn tree(message: v1::Filter, depth: usize) -> Result<Filter, WireError> {
    if depth > MAX_DEPTH {
        return Err(FilterError::TooDeep.into());
    }
    let each =
        |list: v1::Filters| list.filters.into_iter().map(|child| tree(child, depth + 1)).collect::<Result<_, _>>();
    let no_kind = || WireError::Invalid("a Filter has no kind set: set one, or leave the filter out".into());
    Ok(match message.kind.ok_or_else(no_kind)? {
        Kind::All(children) => Filter::all(each(children)?),
        Kind::Any(children) => Filter::any(each(children)?),
        Kind::Negate(inner) => tree(*inner, depth + 1)?.negated(),
        Kind::Match(test) => equality(test)?,
        Kind::Range(test) => range(test)?,
        Kind::Exists(field) => Filter::Exists(field),
        Kind::Ids(test) => Filter::Ids(test.ids),
        Kind::Prefix(test) => Filter::Prefix(test.field, test.prefix),
        Kind::Like(v1::Like { field, pattern, escape, ignore_case }) => {
            Filter::Like(field, Like { pattern, escape, ignores_case: ignore_case })
        }
        Kind::Words(test) => Filter::Words(test.field, test.text),
        Kind::AnyElement(test) => {
            let inner = test.filter.ok_or_else(|| faulty(&test.list, "has no filter: set it"))?;
            Filter::Element(test.list, Box::new(tree(*inner, depth + 1)?))
        }
        Kind::GeoRadius(test) => {
            let center = place(&test.field, "center", test.center)?;
            Filter::Place(test.field, Region::Circle { center, meters: test.meters })
        }
        Kind::GeoBox(test) => {
            let south_west = place(&test.field, "south_west", test.south_west)?;
            let north_east = place(&test.field, "north_east", test.north_east)?;
            Filter::Place(test.field, Region::Box { south_west, north_east })
        }
    })
}

fn faulty(field: &str, problem: &str) -> WireError {
    WireError::Invalid(format!("the test of {} {problem}", Quoted(field)))
}

fn place(field: &str, name: &str, point: Option<v1::GeoPoint>) -> Result<GeoPoint, WireError> {
    let v1::GeoPoint { lat, lon } = point.ok_or_else(|| faulty(field, &format!("has no {name}: set it")))?;
    Ok(GeoPoint { lat, lon })
}

fn equality(v1::Match { field, values }: v1::Match) -> Result<Filter, WireError> {
    let literals = values.into_iter().map(|value| literal(&field, value)).collect::<Result<_, _>>()?;
    Ok(Filter::Match(field, literals))
}

/// With both `gt` and `gte`, or `lt` and `lte`, only the schema can tell the tighter. One pair of bounds then lies
/// within all the others, so asking for every pair means the same, on a list too.
fn range(v1::Range { field, gt, gte, lt, lte }: v1::Range) -> Result<Filter, WireError> {
    let side = |open: Option<v1::Value>, closed: Option<v1::Value>| -> Result<Vec<Bound<Literal>>, WireError> {
        let open = open.map(|value| literal(&field, value).map(Excluded));
        let closed = closed.map(|value| literal(&field, value).map(Included));
        if open.is_none() && closed.is_none() { Ok(vec![Unbounded]) } else { open.into_iter().chain(closed).collect() }
    };
    let (lowers, uppers) = (side(gt, gte)?, side(lt, lte)?);
    let pairs = lowers.iter().flat_map(|lower| uppers.iter().map(move |upper| (lower.clone(), upper.clone())));
    Ok(Filter::all(pairs.map(|(lower, upper)| Filter::Range(field.clone(), lower, upper)).collect()))
}

/// A value that a field is compared with.
pub fn literal(field: &str, value: v1::Value) -> Result<Literal, WireError> {
    Ok(match value.kind {
        Some(value::Kind::Text(text)) => Literal::Text(text),
        Some(value::Kind::Integer(integer)) => Literal::Integer(integer.into()),
        Some(value::Kind::Real(real)) => Literal::Real(real),
        Some(value::Kind::Boolean(boolean)) => Literal::Boolean(boolean),
        Some(value::Kind::Timestamp(time)) => {
            Literal::Timestamp(nanos(time).map_err(|problem| faulty(field, &problem))?)
        }
        Some(value::Kind::Geo(_)) => return Err(faulty(field, "has a place as a value: use geo_radius or geo_box")),
        Some(value::Kind::List(_)) => return Err(faulty(field, "has a list as a value: give each element by itself")),
        None => return Err(faulty(field, "has a Value with no kind set: to find missing values, negate `exists`")),
    })
}

/// An instant as nanoseconds since 1970, or what is wrong with it, in words that follow the name of its holder.
pub fn nanos(Timestamp { seconds, nanos }: Timestamp) -> Result<i128, String> {
    let since = i128::from(seconds) * timestamp::SECOND + i128::from(nanos);
    if timestamp::SPAN.contains(&since) && (0..timestamp::SECOND).contains(&nanos.into()) {
        return Ok(since);
    }
    let given = format!("has a timestamp of {seconds} seconds and {nanos} nanos");
    Err(format!("{given}: give the years 1 to 9999, and nanos within a second"))
}

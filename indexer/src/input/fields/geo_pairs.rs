//! A place that is written as an object: a latitude and a longitude, or a GeoJSON point.

use fiber_common::quoted::quoted;
use fiber_common::schema::{FieldType, SortValue, Value};

use super::context::{Context, keep_shape};
use super::geo::on_globe;
use super::pairing::Owners;
use crate::dataset::{Column, Dictionary};
use crate::input::InputError;
use crate::input::error::warn;

/// Replaces the two members of each object that is a place by one geo field.
pub(super) fn join_pairs(columns: &mut Vec<Column>, owners: &mut Owners, context: &Context) -> Result<(), InputError> {
    let objects: Vec<String> =
        columns.iter().filter_map(|column| Some(column.name.rsplit_once('.')?.0.to_owned())).collect();
    for object in objects {
        let inside =
            |name: &str| name.strip_prefix(&object).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'));
        // MongoDB's wrapped numbers are also the values of the members that hold them.
        let is_wrapper = |name: &str| name.rsplit('.').next().is_some_and(|last| last.starts_with("$number"));
        let is_member = |column: &Column| inside(&column.name) && !is_wrapper(&column.name);
        let members: Vec<usize> = (0..columns.len()).filter(|&at| is_member(&columns[at])).take(3).collect();
        let [first, second] = members[..] else { continue };
        let (a, b) = (&columns[first], &columns[second]);
        let asked = context.args.type_of(&object).is_some_and(|given| given.kind == Some(FieldType::Geo));
        if !asked && [a, b].iter().any(|member| context.settled_kind(&member.name).is_some()) {
            continue;
        }
        let Some(shape) = Shape::of(&object, a, b, asked).or_else(|| Shape::of(&object, b, a, asked)) else { continue };
        let joined = match shape.joined(&object, context) {
            Err(error) if context.is_unasked(&a.name) && context.settled_kind(&object).is_none() => {
                warn(error, "the members stay apart");
                continue;
            }
            joined => joined?,
        };
        let counted = owners.remove(&shape.counted().name).unwrap_or_default();
        columns[first] = joined;
        columns.retain(|column| column.name == object || !inside(&column.name));
        owners.insert(object, counted);
    }
    Ok(())
}

enum Shape<'a> {
    Pair { lat: &'a Column, lon: &'a Column },
    GeoJson { kind: &'a Column, coordinates: &'a Column },
}

impl<'a> Shape<'a> {
    fn of(object: &str, a: &'a Column, b: &'a Column, is_asked: bool) -> Option<Self> {
        let member = |column: &Column| column.name.get(object.len() + 1..).map(str::to_lowercase);
        let numeric = |column: &Column| matches!(column.kind, FieldType::Integer | FieldType::Real);
        let points = matches!(&a.dictionary, Dictionary::Texts(kinds) if kinds.iter().all(|kind| kind == "Point"));
        match (member(a)?.as_str(), member(b)?.as_str()) {
            ("lat" | "latitude", "lon" | "lng" | "long" | "longitude") if numeric(a) && numeric(b) => {
                Some(Self::Pair { lat: a, lon: b })
            }
            ("y", "x") if is_asked && numeric(a) && numeric(b) => Some(Self::Pair { lat: a, lon: b }),
            ("type", "coordinates") if points && numeric(b) => Some(Self::GeoJson { kind: a, coordinates: b }),
            _ => None,
        }
    }

    /// The column that has one entry for each place.
    fn counted(&self) -> &'a Column {
        let (Self::Pair { lat: column, .. } | Self::GeoJson { kind: column, .. }) = self;
        column
    }

    /// A row's latitudes and longitudes.
    fn degrees(&self, row: usize) -> (Vec<f64>, Vec<f64>) {
        let numbers = |column: &Column| -> Vec<f64> {
            let number = |value| match value {
                Value::Integer(degrees) => Some(degrees as f64),
                Value::Real(degrees) => Some(degrees),
                _ => None,
            };
            column.values(row).filter_map(number).collect()
        };
        match self {
            Self::Pair { lat, lon } => (numbers(lat), numbers(lon)),
            Self::GeoJson { coordinates, .. } => {
                let both = numbers(coordinates);
                (both.iter().skip(1).step_by(2).copied().collect(), both.iter().step_by(2).copied().collect())
            }
        }
    }

    fn joined(&self, name: &str, context: &Context) -> Result<Column, InputError> {
        let counted = self.counted();
        let mut sort_values = Vec::with_capacity(counted.entries.len());
        for row in 0..context.rows {
            let (lats, lons) = self.degrees(row);
            sort_values
                .extend(lats.iter().zip(&lons).filter_map(|(&lat, &lon)| on_globe(lat, lon)).map(SortValue::geo));
            if lats.len() != lons.len() || sort_values.len() != counted.starts[row + 1] as usize {
                let problem = format!(
                    "{} has the latitude {lats:?} and the longitude {lons:?}, but a place needs both, within ±90 and \
                     ±180. Correct it, or keep the members apart with --type {}={}",
                    quoted(name),
                    counted.name,
                    counted.kind
                );
                return Err(InputError::at(context.places.of(row), problem));
            }
        }
        let given = context.args.type_of(name);
        let previous = context.previous(name);
        let mut column = Column {
            words: None,
            name: name.to_owned(),
            kind: FieldType::Geo,
            list: counted.list || given.is_some_and(|given| given.list),
            indexed: context.is_indexed(name),
            entries: (0..sort_values.len() as u32).collect(),
            dictionary: Dictionary::SortValues(sort_values),
            starts: counted.starts.clone(),
        };
        if let Some(kind) = context.settled_kind(name).filter(|&kind| kind != FieldType::Geo) {
            let way_out = context.way_to_retype(name, FieldType::Geo);
            let problem = format!("{} holds places, so it cannot be {kind}; correct it, or {way_out}", quoted(name));
            return Err(InputError::at(context.file(), problem));
        }
        if let Some(previous) = previous.filter(|_| given.is_none_or(|given| given.kind.is_none() && !given.list)) {
            keep_shape(&mut column, previous, context)?;
        }
        Ok(column)
    }
}

//! Metadata as plain JSON values, in both directions.

use std::collections::BTreeMap;

use fiber_common::quoted::Quoted;
use fiber_common::timestamp;
use fiber_proto::prost_types::Timestamp;
use fiber_proto::v1::value::Kind;
use fiber_proto::v1::{GeoPoint, Object, Objects, Value, Values};
use jiter::{Jiter, JiterError, Peek};

/// As for a row of a file.
const MOST_VALUES: usize = 1 << 20;
const MAX_DEPTH: usize = 32;

/// What is wrong with a body, and where. The keys that lead there are listed from the innermost on.
pub(super) struct Fault {
    pub(super) keys: Vec<String>,
    pub(super) problem: String,
}

impl From<String> for Fault {
    fn from(problem: String) -> Self {
        Self { keys: Vec::new(), problem }
    }
}

impl From<JiterError> for Fault {
    fn from(error: JiterError) -> Self {
        format!("is not JSON at byte {} of the body: {}", error.index + 1, error.error_type).into()
    }
}

/// Adds the key or the position under which a fault lies.
pub(super) fn under(key: impl ToString) -> impl FnOnce(Fault) -> Fault {
    move |mut fault| {
        fault.keys.push(key.to_string());
        fault
    }
}

/// The fault of a value that is not of the wanted kind. If it is no JSON at all, that is said instead.
pub(super) fn unwanted(json: &mut Jiter<'_>, peek: Peek, wanted: &str) -> Fault {
    let start = json.current_index();
    match json.known_skip(peek) {
        Ok(()) => {
            format!("is {}: give {wanted}", Quoted(&String::from_utf8_lossy(json.slice_to_current(start)))).into()
        }
        Err(error) => error.into(),
    }
}

enum Plain {
    Null,
    Scalar(Kind),
    List(Vec<Plain>),
    Object(Vec<(String, Plain)>),
}

impl Plain {
    fn read(json: &mut Jiter<'_>, peek: Peek, room: &mut usize, depth: usize) -> Result<Self, Fault> {
        *room = room.checked_sub(1).ok_or_else(|| format!("has over {MOST_VALUES} values: give fewer"))?;
        Ok(match peek {
            _ if depth > MAX_DEPTH => return Err(format!("nests deeper than {MAX_DEPTH} levels: flatten it").into()),
            Peek::Null => json.known_null().map(|()| Self::Null)?,
            Peek::True | Peek::False => Self::Scalar(Kind::Boolean(json.known_bool(peek)?)),
            Peek::String => Self::Scalar(Kind::Text(json.known_str()?.to_owned())),
            Peek::Array => {
                let (mut elements, mut next) = (Vec::new(), json.known_array()?);
                while let Some(peek) = next {
                    elements.push(Self::read(json, peek, room, depth + 1)?);
                    next = json.array_step()?;
                }
                Self::List(elements)
            }
            Peek::Object => {
                let (mut members, mut next) = (Vec::new(), json.known_object()?.map(str::to_owned));
                while let Some(key) = next {
                    let peek = json.peek()?;
                    members.push((key, Self::read(json, peek, room, depth + 1)?));
                    next = json.next_key()?.map(str::to_owned);
                }
                Self::place(&members).unwrap_or(Self::Object(members))
            }
            _ => {
                let digits = String::from_utf8_lossy(json.known_number_bytes(peek)?).into_owned();
                let real =
                    digits.parse().ok().filter(|real: &f64| real.is_finite() && digits.contains(['.', 'e', 'E']));
                // A file's integers of over 64 bits are kept as text too.
                Self::Scalar(
                    digits.parse().map(Kind::Integer).ok().or(real.map(Kind::Real)).unwrap_or(Kind::Text(digits)),
                )
            }
        })
    }

    fn place(members: &[(String, Self)]) -> Option<Self> {
        let degrees = |name: &str| match members.iter().find(|(key, _)| members.len() == 2 && key == name)?.1 {
            Self::Scalar(Kind::Integer(whole)) => Some(whole as f64),
            Self::Scalar(Kind::Real(real)) => Some(real),
            _ => None,
        };
        Some(Self::Scalar(Kind::Geo(GeoPoint { lat: degrees("lat")?, lon: degrees("lon")? })))
    }

    fn value(self) -> Result<Value, Fault> {
        let kind = match self {
            Self::Null => None,
            Self::Scalar(kind) => Some(kind),
            Self::List(elements) => {
                Some(Kind::List(Values { values: elements.into_iter().map(Self::value).collect::<Result<_, _>>()? }))
            }
            Self::Object(_) => {
                return Err("has an object where a plain value belongs: give one of those".to_owned().into());
            }
        };
        Ok(Value { kind })
    }

    /// Adds it to an object under a dotted name.
    fn add_to(self, whole: &mut Object, name: String) -> Result<(), Fault> {
        let is_taken = match self {
            Self::Object(members) => {
                return members.into_iter().try_for_each(|(key, member)| member.add_to(whole, format!("{name}.{key}")));
            }
            Self::List(elements) if elements.iter().any(|element| matches!(element, Self::Object(_))) => {
                let objects = elements.into_iter().filter(|element| !matches!(element, Self::Null)).map(Self::object);
                let objects = objects.collect::<Result<_, _>>().map_err(under(&name))?;
                whole.objects.insert(name.clone(), Objects { objects }).is_some()
            }
            plain => whole.fields.insert(name.clone(), plain.value().map_err(under(&name))?).is_some(),
        };
        if is_taken { Err(under(name)("is given twice: give it once".to_owned().into())) } else { Ok(()) }
    }

    fn object(self) -> Result<Object, Fault> {
        let real = |real| Self::Scalar(Kind::Real(real));
        let members = match self {
            Self::Object(members) => members,
            Self::Scalar(Kind::Geo(GeoPoint { lat, lon })) => {
                vec![("lat".into(), real(lat)), ("lon".into(), real(lon))]
            }
            _ => return Err("has a plain value where an object belongs: give one of those".to_owned().into()),
        };
        let mut whole = Object::default();
        members.into_iter().try_for_each(|(name, member)| member.add_to(&mut whole, name)).map(|()| whole)
    }
}

pub(super) fn read_value(json: &mut Jiter<'_>, peek: Peek) -> Result<Value, Fault> {
    Plain::read(json, peek, &mut { MOST_VALUES }, 0)?.value()
}

/// The members of a nested object get dotted names, and one of `lat` and `lon` is a place.
pub(super) fn read_object(json: &mut Jiter<'_>, peek: Peek) -> Result<Object, Fault> {
    if peek != Peek::Object {
        return Err(unwanted(json, peek, "an object"));
    }
    Plain::read(json, peek, &mut { MOST_VALUES }, 0)?.object()
}

pub(super) fn write<T: serde::Serialize + ?Sized>(out: &mut Vec<u8>, value: &T) {
    serde_json::to_writer(out, value).expect("a Vec grows");
}

/// Writes some items between two brackets, with commas between them.
pub(super) fn write_all<T>(
    out: &mut Vec<u8>,
    [open, close]: [u8; 2],
    items: impl IntoIterator<Item = T>,
    mut write: impl FnMut(&mut Vec<u8>, T),
) {
    out.push(open);
    for (at, item) in items.into_iter().enumerate() {
        out.extend((at > 0).then_some(b','));
        write(out, item);
    }
    out.push(close);
}

pub(super) fn write_key(out: &mut Vec<u8>, key: &str) {
    write(out, key);
    out.push(b':');
}

pub(super) fn write_time(out: &mut Vec<u8>, time: Timestamp) {
    write(out, &timestamp::format(i128::from(time.seconds) * timestamp::SECOND + i128::from(time.nanos)));
}

pub(super) fn write_value(out: &mut Vec<u8>, value: &Value) {
    match &value.kind {
        None => out.extend(b"null"),
        Some(Kind::Text(text)) => write(out, text),
        Some(Kind::Integer(integer)) => write(out, integer),
        // JSON has no such numbers; protobuf's own JSON spells them like this.
        Some(Kind::Real(f64::INFINITY)) => write(out, "Infinity"),
        Some(Kind::Real(f64::NEG_INFINITY)) => write(out, "-Infinity"),
        Some(Kind::Real(real)) => write(out, real),
        Some(Kind::Boolean(boolean)) => write(out, boolean),
        Some(Kind::Timestamp(time)) => write_time(out, *time),
        Some(Kind::Geo(place)) => write(out, &BTreeMap::from([("lat", place.lat), ("lon", place.lon)])),
        Some(Kind::List(list)) => write_all(out, *b"[]", &list.values, write_value),
    }
}

/// The fields and the lists of objects as one object. Where a name is both, the field is shown.
pub(super) fn write_object(out: &mut Vec<u8>, Object { fields, objects }: &Object) {
    let lists = objects.iter().filter(|(name, _)| !fields.contains_key(*name)).map(|(name, list)| (name, Err(list)));
    write_all(out, *b"{}", fields.iter().map(|(name, value)| (name, Ok(value))).chain(lists), |out, (name, member)| {
        write_key(out, name);
        match member {
            Ok(value) => write_value(out, value),
            Err(list) => write_all(out, *b"[]", &list.objects, write_object),
        }
    });
}

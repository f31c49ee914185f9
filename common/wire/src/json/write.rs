//! From an encoded reply straight to JSON.

use fiber_proto::prost::Message as _;
use fiber_proto::prost::encoding::{WireType, decode_key, decode_varint};
use fiber_proto::v1::{self, Object};
use smallvec::SmallVec;

use super::contract::{CONTRACT, Field, Kind, Message};
use super::plain::{write, write_all, write_key, write_object, write_time, write_value};

/// A value on the wire: a number's bits, or some bytes. The default is that of every type.
#[derive(Clone, Copy, Default)]
struct Raw<'a> {
    bits: u64,
    bytes: &'a [u8],
}

impl Raw<'_> {
    fn decoded<M: fiber_proto::prost::Message + Default>(self) -> M {
        M::decode(self.bytes).unwrap_or_default()
    }
}

fn take<'a>(wire_type: WireType, bytes: &mut &'a [u8]) -> Option<Raw<'a>> {
    let bits = match wire_type {
        WireType::ThirtyTwoBit => u32::from_le_bytes(bytes.split_off(..4)?.try_into().ok()?).into(),
        WireType::SixtyFourBit => u64::from_le_bytes(bytes.split_off(..8)?.try_into().ok()?),
        _ => decode_varint(bytes).ok()?,
    };
    Some(Raw {
        bits,
        bytes: if wire_type == WireType::LengthDelimited { bytes.split_off(..bits as usize)? } else { &[] },
    })
}

/// Each field of a message that this program has encoded, after its number.
fn entries(mut message: &[u8]) -> impl Iterator<Item = (u32, Raw<'_>)> {
    std::iter::from_fn(move || {
        let (number, wire_type) = (!message.is_empty()).then(|| decode_key(&mut message).ok())??;
        Some((number, take(wire_type, &mut message)?))
    })
}

/// The key and the value in an entry of a map.
fn pair(entry: Raw<'_>) -> (&str, Raw<'_>) {
    let part =
        |wanted| entries(entry.bytes).find(|&(number, _)| number == wanted).map(|(_, raw)| raw).unwrap_or_default();
    (str::from_utf8(part(1).bytes).unwrap_or_default(), part(2))
}

/// A search's reply as `query --json` prints it and HTTP sends it.
pub fn to_json(reply: &v1::SearchResponse) -> serde_json::Value {
    let mut out = Vec::new();
    write_message(&mut out, CONTRACT.named("SearchResponse"), &[&reply.encode_to_vec()]);
    serde_json::from_slice(&out).expect("it has just been written")
}

/// The messages of a stream are one, with the lists of them all and the rest of the last.
pub(super) fn write_message(out: &mut Vec<u8>, message: &Message, parts: &[&[u8]]) {
    let (mut all, mut last_starts) = (SmallVec::<[(u32, Raw<'_>); 16]>::new(), 0);
    for part in parts {
        last_starts = all.len();
        for entry in entries(part) {
            all.push(entry);
        }
    }
    let is_shown = |field: &&Field| !field.is_rare || all.iter().any(|&(number, _)| number == field.number);
    write_all(out, *b"{}", message.fields.iter().filter(is_shown), |out, field| {
        // A field's name needs no escapes.
        out.push(b'"');
        out.extend_from_slice(field.name.as_bytes());
        out.extend_from_slice(b"\":");
        let among = |from: usize, wanted: u32| {
            all[from..].iter().filter(move |&&(number, _)| number == wanted).map(|&(_, raw)| raw)
        };
        let own = among(0, field.number);
        match &field.kind {
            &Kind::Members(of_objects) if own.clone().chain(among(0, of_objects)).next().is_none() => out.extend(b"{}"),
            &Kind::Members(of_objects) => {
                let fields = own.map(pair).map(|(name, value)| (name.to_owned(), value.decoded())).collect();
                let objects =
                    among(0, of_objects).map(pair).map(|(name, list)| (name.to_owned(), list.decoded())).collect();
                write_object(out, &Object { fields, objects });
            }
            Kind::Map(values) => write_all(out, *b"{}", own.map(pair), |out, (key, value)| {
                write_key(out, key);
                write_one(out, values, value);
            }),
            kind @ (Kind::Single | Kind::Whole(_)) if field.is_repeated => {
                let wire_type = if matches!(kind, Kind::Single) { WireType::ThirtyTwoBit } else { WireType::Varint };
                let unpacked = |Raw { mut bytes, .. }| {
                    std::iter::from_fn(move || (!bytes.is_empty()).then(|| take(wire_type, &mut bytes))?)
                };
                write_all(out, *b"[]", own.flat_map(unpacked), |out, raw| write_one(out, kind, raw));
            }
            kind if field.is_repeated => write_all(out, *b"[]", own, |out, raw| write_one(out, kind, raw)),
            kind => match among(last_starts, field.number).next_back() {
                None if field.is_optional => out.extend(b"null"),
                raw => write_one(out, kind, raw.unwrap_or_default()),
            },
        }
    });
}

fn write_one(out: &mut Vec<u8>, kind: &Kind, raw: Raw<'_>) {
    match kind {
        Kind::Text | Kind::Id => write(out, str::from_utf8(raw.bytes).unwrap_or_default()),
        Kind::Boolean => write(out, &(raw.bits != 0)),
        Kind::Whole(_) => write(out, &raw.bits),
        Kind::Single => write(out, &f32::from_bits(raw.bits as u32)),
        Kind::Double => write(out, &f64::from_bits(raw.bits)),
        Kind::Enum(names) => write(out, names.get(raw.bits as usize).unwrap_or(&names[0])),
        Kind::Timestamp => write_time(out, raw.decoded()),
        &Kind::Message(at) => write_message(out, &CONTRACT.messages[at], &[raw.bytes]),
        Kind::Plain => write_value(out, &raw.decoded()),
        Kind::PlainList => write_all(out, *b"[]", &raw.decoded::<v1::Values>().values, write_value),
        Kind::PlainObject => write_object(out, &raw.decoded()),
        Kind::Map(_) | Kind::Members(_) => unreachable!("no map holds one, and a message writes its own"),
    }
}

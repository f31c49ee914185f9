//! The objects in which MongoDB's exports wrap what JSON cannot hold.

use jiter::{Jiter, JsonValue};

use super::member::member;
use crate::input::VectorBytes;

/// Each is the only key of an object whose value spells a number.
const NUMBERS: [&str; 4] = ["$numberInt", "$numberLong", "$numberDouble", "$numberDecimal"];
/// The subtypes of bytes that are a UUID, in its old form and its new, and of those that are a vector.
const UUIDS: [u8; 2] = [3, 4];
pub const VECTOR: u8 = 9;

fn has_first_key(object: &str, start: &str) -> bool {
    object.get(1..).and_then(|rest| rest.trim_start().strip_prefix('"')).is_some_and(|key| key.starts_with(start))
}

/// The number that the object at the start of a text wraps.
pub fn number(object: &str) -> Option<String> {
    let mut json = has_first_key(object, "$number").then(|| Jiter::new(object.as_bytes()))?;
    json.next_object().ok()?.filter(|key| NUMBERS.contains(key))?;
    let number = json.next_str().ok()?.to_owned();
    json.next_key().ok()?.is_none().then_some(number)
}

fn text_in<'a>(object: &'a JsonValue, name: &str) -> Option<&'a str> {
    if let JsonValue::Str(text) = member(object, name)? { Some(text) } else { None }
}

/// The subtype and the bytes that it wraps.
pub fn binary(object: &str) -> Option<(u8, Vec<u8>)> {
    let object = has_first_key(object, "$").then(|| Jiter::new(object.as_bytes()).next_value().ok())??;
    let inner = member(&object, "$binary")?;
    let of_version_1 = || text_in(&object, "$type").zip(text_in(&object, "$binary"));
    let (subtype, base64) = text_in(inner, "subType").zip(text_in(inner, "base64")).or_else(of_version_1)?;
    Some((u8::from_str_radix(subtype, 16).ok()?, VectorBytes::of_base64(base64)?))
}

/// The UUID that it wraps, in its usual spelling.
pub fn uuid(object: &str) -> Option<String> {
    if has_first_key(object, "$uuid\"") {
        return text_in(&Jiter::new(object.as_bytes()).next_value().ok()?, "$uuid").map(str::to_owned);
    }
    let (_, bytes) = binary(object).filter(|(subtype, _)| UUIDS.contains(subtype))?;
    let hex = format!("{:032x}", u128::from_be_bytes(bytes.try_into().ok()?));
    Some([&hex[..8], &hex[8..12], &hex[12..16], &hex[16..20], &hex[20..]].join("-"))
}

/// The coordinates in the bytes of a [`VECTOR`]. Its first byte is their type, and its second the unused bits at its end.
pub fn vector(bytes: &[u8]) -> Result<Vec<f32>, String> {
    let numbers = |bytes: &[u8]| Vec::from_iter(bytes.iter().map(|&byte| f32::from(byte)));
    match bytes {
        [0x27, 0, rest @ ..] if rest.len().is_multiple_of(4) => VectorBytes::F32.decode(&numbers(rest)),
        [0x03, 0, rest @ ..] => Ok(rest.iter().map(|&byte| f32::from(byte as i8)).collect()),
        [0x10, unused @ 0..8, rest @ ..] => {
            let mut signs = VectorBytes::Bits.decode(&numbers(rest))?;
            signs.truncate(signs.len().saturating_sub(usize::from(*unused)));
            Ok(signs)
        }
        _ => Err("the vector is no whole BSON vector of float32, int8 or bits; export it again".into()),
    }
}

//! Looks into small JSON that has been parsed whole, such as the notes that other formats keep.

use jiter::JsonValue;

/// A member of an object, by its name.
pub fn member<'a, 's>(object: &'a JsonValue<'s>, name: &str) -> Option<&'a JsonValue<'s>> {
    let JsonValue::Object(members) = object else { return None };
    members.iter().find(|(key, _)| key == name).map(|(_, value)| value)
}

//! The type that a file gives to a value.

/// What the file itself says of a value's type. Values travel as text, so that one set of rules types them all.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    /// A CSV cell, which could be anything.
    Cell,
    /// A JSON string: text, or a date.
    Quoted,
    /// A JSON number: an integer or a real.
    Number,
    /// `true` or `false`.
    Boolean,
    /// Declared as text.
    Text,
    /// Declared as an integer.
    Integer,
    /// Declared as a real or a decimal.
    Real,
    /// Declared as an instant, and spelled as nanoseconds since 1970.
    Timestamp,
    /// Declared as JSON: text, whose members are fields too.
    Json,
    /// Declared as a geometry, and spelled as well-known binary in hexadecimal.
    Geometry,
}

impl Origin {
    const ALL: [Self; 10] = [
        Self::Cell,
        Self::Quoted,
        Self::Number,
        Self::Boolean,
        Self::Text,
        Self::Integer,
        Self::Real,
        Self::Timestamp,
        Self::Json,
        Self::Geometry,
    ];

    /// Splits a stored value, whose first byte is its origin.
    pub fn untag(tagged: &str) -> (Self, &str) {
        (Self::ALL[usize::from(tagged.as_bytes()[0])], &tagged[1..])
    }
}

/// Whether a value is an integer, perhaps with a fraction of zeros.
pub fn is_whole(value: (Origin, &str)) -> bool {
    without_fraction(value).is_some()
}

/// The digits and sign of a value that [`is_whole`].
pub fn without_fraction((origin, text): (Origin, &str)) -> Option<&str> {
    let (integer, fraction) = text.split_once('.').unwrap_or((text, ""));
    let digits = integer.strip_prefix('-').unwrap_or(integer);
    let numeric = matches!(origin, Origin::Cell | Origin::Number | Origin::Real) && !digits.is_empty();
    (numeric && digits.bytes().all(|b| b.is_ascii_digit()) && fraction.bytes().all(|b| b == b'0')).then_some(integer)
}

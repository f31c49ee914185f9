//! Bytes that are written as digits, as databases export binary values.

/// The bytes that binary or hexadecimal digits spell.
pub fn bytes_of_digits(digits: &str, radix: u32) -> Option<Vec<u8>> {
    let width = 8 / radix.ilog2() as usize;
    let byte = |digits: &[u8]| {
        digits.iter().try_fold(0, |byte, &digit| Some(byte * radix + char::from(digit).to_digit(radix)?))
    };
    digits
        .len()
        .is_multiple_of(width)
        .then(|| digits.as_bytes().chunks(width).map(|digits| Some(byte(digits)? as u8)).collect())?
}

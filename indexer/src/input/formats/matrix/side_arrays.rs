//! The arrays of a bundle that hold one value for each vector, as JSON Lines.

use std::io::{self, Read, Write};

use half::f16;

use super::array::Array;
use crate::dataset::Texts;
use crate::input::rows::vector::unsigned;

/// Each value as JSON, unless they are neither numbers, booleans nor text. A pickle is never loaded.
pub(super) fn as_json(array: &Array, source: impl Read) -> io::Result<Option<Texts>> {
    let [order, kind, size @ ..] = array.dtype.as_bytes() else { return Ok(None) };
    let size = match (kind, str::from_utf8(size).ok().and_then(|size| size.parse::<u16>().ok())) {
        (b'U', Some(chars @ 1..)) => 4 * usize::from(chars),
        (b'S', Some(size @ 1..))
        | (b'i' | b'u', Some(size @ 1..=8))
        | (b'f', Some(size @ (2 | 4 | 8)))
        | (b'b', Some(size @ 1)) => size.into(),
        _ => return Ok(None),
    };
    let number = |bytes: &[u8]| unsigned(bytes, *order == b'>');
    let spell = |bytes: &[u8]| match kind {
        b'U' => {
            Some(string(&bytes.chunks(4).map(|code| char::from_u32(number(code) as u32)).collect::<Option<String>>()?))
        }
        b'S' => str::from_utf8(bytes).ok().map(string),
        b'b' => Some((bytes[0] != 0).to_string()),
        b'u' => Some(number(bytes).to_string()),
        b'i' => {
            // Shifted up and back, so that the sign fills the unused bits.
            let unused = 64 - 8 * size;
            Some(((number(bytes) << unused) as i64 >> unused).to_string())
        }
        _ => Some(
            match size {
                2 => format!("{:?}", f16::from_bits(number(bytes) as u16).to_f32()),
                4 => format!("{:?}", f32::from_bits(number(bytes) as u32)),
                _ => format!("{:?}", f64::from_bits(number(bytes))),
            }
            .replace("inf", "Infinity"),
        ),
    };
    let mut bytes = Vec::new();
    source.take(array.most_bytes(size as u64)).read_to_end(&mut bytes)?;
    if !bytes.len().is_multiple_of(size) || array.shape != [(bytes.len() / size) as u64] {
        return Err(io::Error::other("an array has another length than its header says"));
    }
    Ok(bytes.chunks(size).map(spell).collect())
}

/// NumPy pads text with zeros.
fn string(text: &str) -> String {
    let mut json = String::from('"');
    for c in text.trim_end_matches('\0').chars() {
        match c {
            '"' | '\\' | '\0'..' ' => json += &format!("\\u{:04x}", u32::from(c)),
            _ => json.push(c),
        }
    }
    json + "\""
}

/// The columns are equally long.
pub(super) fn write_rows(columns: &[(&str, Texts)], out: &mut impl Write) -> io::Result<()> {
    for row in 0..columns.first().map_or(0, |(_, values)| values.len()) {
        let members =
            Vec::from_iter(columns.iter().map(|(name, values)| format!("{}:{}", string(name), values.get(row))));
        writeln!(out, "{{{}}}", members.join(","))?;
    }
    Ok(())
}

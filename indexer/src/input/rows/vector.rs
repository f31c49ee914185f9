//! One vector: its spellings as text, and what makes it fit to index.

use fiber_common::quoted::quoted;
use fiber_common::schema::{MAX_COORDINATE, MAX_DIMENSIONS, Metric};

use crate::input::limits::MAX_DENSE_COORDINATES;

/// The way out for a vector of bytes.
pub const SAY_WHAT_BYTES: &str = "say what its bytes encode with --vector-bytes f32, f16, bf16 or bits";

/// Says why a vector cannot be indexed, if so.
pub fn check(vector: &[f32], metric: Metric) -> Result<(), String> {
    // Magnitudes order as their bits do, NaN above all, and an integer maximum vectorises.
    let magnitude = |x: &f32| x.abs().to_bits();
    let largest = vector.iter().map(magnitude).fold(0, u32::max);
    if largest > MAX_COORDINATE.to_bits() {
        let at = vector.iter().position(|x| magnitude(x) == largest).unwrap_or(0);
        return Err(format!(
            "coordinate {} of the vector is {:e}, not a finite number within ±{MAX_COORDINATE:e}",
            at + 1,
            vector[at]
        ));
    }
    if largest == 0 && metric == Metric::Cosine {
        return Err(
            "the vector is all zeros, so it has no cosine with any other (a build with --metric dot or l2 takes it)"
                .into(),
        );
    }
    Ok(())
}

/// The refusal of a vector with too many dimensions.
pub fn too_long() -> String {
    format!("the vector has more than the limit of {MAX_DIMENSIONS} dimensions")
}

/// Appends a vector as JSON, Python, NumPy, PyTorch or Postgres print it.
pub fn parse(text: &str, into: &mut Vec<f32>) -> Result<(), String> {
    if let Some(parsed) = parse_sparse(text.trim(), into) {
        return parsed;
    }
    let numbers = unwrapped(text);
    if numbers.is_empty() {
        return Ok(());
    }
    let start = into.len();
    let mut push = |word: &str| {
        if into.len() - start == MAX_DIMENSIONS {
            return Err(too_long());
        }
        into.push(coordinate(word.trim_ascii()).ok_or_else(|| misfit(word.trim_ascii(), text))?);
        Ok(())
    };
    if numbers.contains(';') {
        numbers.split(';').try_for_each(|word| push(&word.replace(',', ".")))
    } else if numbers.contains(',') {
        numbers.split(',').try_for_each(push)
    } else {
        numbers.split_ascii_whitespace().try_for_each(push)
    }
}

/// Appends a vector that is zero but at some positions, which count from 0.
pub fn push_sparse(size: Option<f32>, indices: &[f32], values: &[f32], into: &mut Vec<f32>) -> Result<(), String> {
    let is_within = |number: f32, end: usize| number >= 0.0 && number.fract() == 0.0 && (number as usize) < end;
    let Some(size) = size.filter(|&size| is_within(size, MAX_DIMENSIONS + 1)) else {
        return Err(format!("the vector is sparse, and needs a size of at most {MAX_DIMENSIONS}; export it dense"));
    };
    if into.len() > MAX_DENSE_COORDINATES {
        return Err(
            "so many sparse vectors together take over 512 MiB as dense ones; export them in smaller files".into()
        );
    }
    if indices.len() != values.len() {
        return Err(format!("the sparse vector has {} indices and {} values", indices.len(), values.len()));
    }
    let mut dense = vec![None; size as usize];
    for (&index, &value) in indices.iter().zip(values) {
        if !is_within(index, dense.len()) || dense[index as usize].replace(value).is_some() {
            return Err(format!(
                "the sparse vector's index {index}, counted from 0, is repeated or not below its size {size}"
            ));
        }
    }
    into.extend(dense.into_iter().map(|value| value.unwrap_or(0.0)));
    Ok(())
}

/// Spark prints a sparse vector as `(8,[0,3],[1.0,2.0])`, and pgvector as `{1:1,4:2}/8`.
fn parse_sparse(text: &str, into: &mut Vec<f32>) -> Option<Result<(), String>> {
    fn numbers<'a>(words: impl Iterator<Item = &'a str>) -> Option<Vec<f32>> {
        words.map(str::trim).filter(|word| !word.is_empty()).map(coordinate).collect()
    }
    let (size, indices, values) = if let Some(inner) = text.strip_prefix('(').and_then(|rest| rest.strip_suffix("])")) {
        let [size, indices, values] = Vec::from_iter(inner.split('[')).try_into().ok()?;
        (size.trim_end_matches([',', ' ']), numbers(indices.split([',', ']']))?, numbers(values.split(','))?)
    } else {
        let (pairs, size) = text.strip_prefix('{')?.split_once("}/")?;
        let pairs = pairs.split_terminator(',').map(|pair| pair.split_once(':')).collect::<Option<Vec<_>>>()?;
        let from_one = numbers(pairs.iter().map(|pair| pair.0))?;
        (size, from_one.iter().map(|index| index - 1.0).collect(), numbers(pairs.iter().map(|pair| pair.1))?)
    };
    Some(push_sparse(coordinate(size), &indices, &values, into))
}

/// The number that up to eight bytes hold.
pub fn unsigned(bytes: &[u8], is_big_endian: bool) -> u64 {
    let append = |number: u64, &byte: &u8| number << 8 | u64::from(byte);
    if is_big_endian { bytes.iter().fold(0, append) } else { bytes.iter().rev().fold(0, append) }
}

/// Whether NumPy or PyTorch printed this with its middle left out.
pub fn is_abbreviated(text: &str) -> bool {
    text.contains("...") && text.contains('[') && unwrapped(text).starts_with(|c: char| c == '-' || c.is_ascii_digit())
}

fn unwrapped(text: &str) -> &str {
    let mut text = text.trim();
    if ["array(", "tensor("].iter().any(|call| text.starts_with(call))
        && let (Some(open), Some(close)) = (text.find('['), text.rfind(']'))
    {
        text = text.get(open..=close).unwrap_or(text);
    }
    while let [b'[', .., b']'] | [b'{', .., b'}'] | [b'(', .., b')'] = text.as_bytes() {
        text = text[1..text.len() - 1].trim();
    }
    text
}

/// By way of `f64`, so that text rounds as a file of doubles does.
pub fn coordinate(word: &str) -> Option<f32> {
    let scalar = || word.strip_prefix("np.float")?.split_once('(')?.1.strip_suffix(')')?.parse().ok();
    word.parse::<f64>().ok().or_else(scalar).map(|x| x as f32)
}

fn misfit(word: &str, text: &str) -> String {
    if is_abbreviated(text) {
        return format!(
            "the vector {} was printed with \"...\" in place of most of its numbers; save it as Parquet, or call \
             .tolist() on each vector first",
            quoted(text)
        );
    }
    if word == text.trim() && word.len() >= 8 && !word.contains(['.', ' ']) {
        return format!("the vector {} is no list of numbers; if it is base64, {SAY_WHAT_BYTES}", quoted(text));
    }
    format!("the vector {} holds {}, which is not a number", quoted(text), quoted(word))
}

//! One vector: its spellings as text, and what makes it fit to index.

use fiber_common::quoted::quoted;
use fiber_common::schema::{MAX_COORDINATE, MAX_DIMENSIONS, Metric};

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
        return Err("the vector is all zeros, so it has no cosine with any other (--metric dot and l2 take it)".into());
    }
    Ok(())
}

/// The refusal of a vector with too many dimensions.
pub fn too_long() -> String {
    format!("the vector has more than the limit of {MAX_DIMENSIONS} dimensions")
}

/// Appends a vector as JSON, Python, NumPy, PyTorch or Postgres print it.
pub fn parse(text: &str, into: &mut Vec<f32>) -> Result<(), String> {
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
    format!("the vector {} holds {}, which is not a number", quoted(text), quoted(word))
}

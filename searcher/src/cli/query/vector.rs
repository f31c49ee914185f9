//! The value of `--vector`.

use std::{fs, io};

use anyhow::{Context, ensure};
use fiber_common::quoted::Quoted;

pub fn read(argument: &str) -> anyhow::Result<Vec<f32>> {
    match argument.strip_prefix('@') {
        Some(path) => parse(&fs::read_to_string(path).with_context(|| format!("cannot read {path:?} as text"))?),
        None if argument == "-" => {
            parse(&io::read_to_string(io::stdin()).context("cannot read standard input as text")?)
        }
        None => parse(argument),
    }
}

/// Numbers apart by commas or by spaces, in brackets or not: JSON, and what NumPy prints.
fn parse(text: &str) -> anyhow::Result<Vec<f32>> {
    let text = text.trim_start_matches('\u{feff}').trim();
    let text = text.strip_prefix('[').and_then(|text| text.strip_suffix(']')).unwrap_or(text).trim();
    ensure!(!text.is_empty(), "--vector holds no numbers: give them like 0.1,-0.2");
    let numbers: Vec<_> =
        if text.contains(',') { text.split(',').map(str::trim).collect() } else { text.split_whitespace().collect() };
    let number = |(at, number): (usize, &str)| {
        number
            .parse()
            .ok()
            .with_context(|| format!("value {} of --vector is {}: give numbers like 0.1,-0.2", at + 1, Quoted(number)))
    };
    numbers.into_iter().enumerate().map(number).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_the_usual_spellings_and_skips_nothing() {
        for text in ["-1,0.5", "[-1, 5e-1]\r\n", "[-1.   0.5]", "\u{feff}-1\n.5\n"] {
            assert_eq!(parse(text).unwrap(), [-1.0, 0.5], "{text}");
        }
        for (text, words) in
            [("1,,2", "value 2"), ("[1 ... 2]", "\"...\""), ("0,5 0,25", "\"5 0\""), ("[]", "no numbers")]
        {
            assert!(parse(text).unwrap_err().to_string().contains(words), "{text}");
        }
    }
}

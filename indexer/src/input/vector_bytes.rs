//! Vectors that are given as the bytes of their coordinates.

use base64::Engine;
use base64::alphabet::STANDARD;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use fiber_common::quoted::quoted;
use half::{bf16, f16};

use super::digits::bytes_of_digits;

const BASE64: GeneralPurpose = GeneralPurpose::new(
    &STANDARD,
    GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent),
);

/// What the bytes encode.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum VectorBytes {
    /// Single-precision floats
    F32,
    /// Half-precision floats
    F16,
    /// The upper halves of single-precision floats
    Bf16,
    /// 1 for a set bit and -1 for a clear one, the highest first
    Bits,
}

impl VectorBytes {
    /// How many coordinates so many bytes hold.
    pub fn dimensions(self, bytes: usize) -> Result<usize, String> {
        let size = match self {
            Self::F32 => 4,
            Self::F16 | Self::Bf16 => 2,
            Self::Bits => return Ok(8 * bytes),
        };
        let uneven = || format!("the vector has {bytes} bytes, which is no multiple of {size}; check --vector-bytes");
        bytes.is_multiple_of(size).then_some(bytes / size).ok_or_else(uneven)
    }

    /// The coordinates of a vector whose bytes have been read as numbers.
    pub fn decode(self, numbers: &[f32]) -> Result<Vec<f32>, String> {
        self.dimensions(numbers.len())?;
        let bytes = numbers.iter().map(|&number| self.byte(number)).collect::<Result<Vec<_>, _>>()?;
        let signs = |&byte: &u8| (0..8).rev().map(move |bit| if byte >> bit & 1 == 1 { 1.0 } else { -1.0 });
        Ok(match self {
            Self::F32 => bytes.as_chunks().0.iter().map(|&number| f32::from_le_bytes(number)).collect(),
            Self::F16 => bytes.as_chunks().0.iter().map(|&number| f16::from_le_bytes(number).to_f32()).collect(),
            Self::Bf16 => bytes.as_chunks().0.iter().map(|&number| bf16::from_le_bytes(number).to_f32()).collect(),
            Self::Bits => bytes.iter().flat_map(signs).collect(),
        })
    }

    fn byte(self, number: f32) -> Result<u8, String> {
        if !is_byte(number) {
            return Err(format!("the vector holds {number}, which is no byte; leave --vector-bytes out"));
        }
        // Some encoders subtract 128 from packed bits and others only call the byte signed, which flips one bit.
        if number < 0.0 && self == Self::Bits {
            return Err(format!(
                "the vector holds {number}, and signed bytes pack bits in two ways; export them as uint8"
            ));
        }
        Ok(number as i16 as u8)
    }

    /// The bytes that a text spells in either alphabet of base64.
    pub fn of_base64(text: &str) -> Option<Vec<u8>> {
        let unwrapped = text.bytes().filter(|symbol| !matches!(symbol, b'\r' | b'\n'));
        let standard = unwrapped.map(|symbol| match symbol {
            b'-' => b'+',
            b'_' => b'/',
            other => other,
        });
        BASE64.decode(Vec::from_iter(standard)).ok()
    }

    /// The bytes that a text spells in base64, in hexadecimal after `\x` or `0x`, or bit by bit.
    pub fn of_text(self, text: &str) -> Result<Vec<u8>, String> {
        let text = text.trim();
        let hex = text.strip_prefix("\\x").or(text.strip_prefix("0x"));
        let bytes = match hex.and_then(|digits| bytes_of_digits(digits, 16)) {
            Some(bytes) => Some(bytes),
            None if self == Self::Bits && text.bytes().all(|digit| matches!(digit, b'0' | b'1')) => {
                bytes_of_digits(text, 2)
            }
            None => Self::of_base64(text),
        };
        bytes.ok_or_else(|| {
            format!("the vector {} is not whole bytes in base64, \\x and hexadecimal, or bits", quoted(text))
        })
    }
}

fn is_byte(number: f32) -> bool {
    number.fract() == 0.0 && (-128.0..=255.0).contains(&number)
}

/// The forms of `--vector-bytes` that some coordinates seem to have, if they look like the bytes of floats.
///
/// A float's last byte holds its sign and most of its exponent. In an embedding that lies in a narrow band, which
/// coordinates of their own would not keep to at every second or fourth position alone.
pub fn floats_in_bytes(coordinates: &[f32], dimensions: usize) -> Option<&'static str> {
    const EXPONENTS: std::ops::RangeInclusive<u8> = 0x14..=0x4f;
    let sample = &coordinates[..coordinates.len().min(64 * dimensions)];
    if sample.len() < 32 || !sample.iter().all(|&number| is_byte(number)) {
        return None;
    }
    let is_exponent = |position: usize, size: usize| {
        let bytes = sample.iter().skip(position).step_by(size).map(|&number| number as i16 as u8 & 0x7f);
        let (within, others): (Vec<_>, Vec<_>) =
            bytes.filter(|&byte| byte != 0).partition(|byte| EXPONENTS.contains(byte));
        dimensions.is_multiple_of(size) && within.len() > 9 * others.len()
    };
    match (is_exponent(0, 2), is_exponent(1, 2), is_exponent(3, 4)) {
        (false, true, _) => Some("f16 or bf16"),
        (false, false, true) => Some("f32"),
        _ => None,
    }
}

//! A place that is written as one value.

use fiber_common::schema::GeoPoint;

use crate::input::digits::bytes_of_digits;
use crate::input::rows::vector::unsigned;

/// Reads `52.52, 13.405`, or well-known text, which has the longitude first: `POINT(13.405 52.52)`. It also reads
/// well-known binary in hexadecimal.
pub fn parse(text: &str) -> Option<GeoPoint> {
    fn bare(text: &str) -> &str {
        text.trim_matches(['(', ')', ' '])
    }
    if text.starts_with('0')
        && let Some(bytes) = bytes_of_digits(text, 16)
    {
        return of_binary(&bytes);
    }
    let (lat, lon) = match text.split_at_checked(5) {
        Some((word, rest)) if word.eq_ignore_ascii_case("point") => bare(rest).split_once(' ').map(|(x, y)| (y, x))?,
        _ => bare(text).split_once(',')?,
    };
    on_globe(lat.trim().parse().ok()?, lon.trim().parse().ok()?)
}

/// A point in well-known binary, as ISO or PostGIS extends it. Its height and measure are dropped.
fn of_binary(bytes: &[u8]) -> Option<GeoPoint> {
    const HAS_REFERENCE_SYSTEM: u64 = 0x2000_0000;
    const WGS_84: u64 = 4326;
    let (&is_little_endian @ (0 | 1), mut rest) = bytes.split_first()? else { return None };
    let mut take = |len: usize| Some(unsigned(rest.split_off(..len)?, is_little_endian == 0));
    let kind = take(4)?;
    let is_point = (kind & 0xffff) % 1000 == 1;
    if !is_point || (kind & HAS_REFERENCE_SYSTEM != 0 && take(4)? != WGS_84) {
        return None;
    }
    let lon = f64::from_bits(take(8)?);
    on_globe(f64::from_bits(take(8)?), lon)
}

pub(super) fn on_globe(lat: f64, lon: f64) -> Option<GeoPoint> {
    (lat.abs() <= 90.0 && lon.abs() <= 180.0).then_some(GeoPoint { lat, lon })
}

//! Instants as text, and as nanoseconds since 1970-01-01T00:00:00Z.

use std::ops::Range;

use chrono::{DateTime, FixedOffset, NaiveDate, NaiveTime, SecondsFormat};

/// Nanoseconds in a second.
pub const SECOND: i128 = 1_000_000_000;

/// The years 1 to 9999.
pub const SPAN: Range<i128> = -62_135_596_800 * SECOND..253_402_300_800 * SECOND;

/// Reads an ISO 8601 date, with or without a time of day and an offset. Without an offset it is UTC.
pub fn parse(text: &str) -> Option<i128> {
    // chrono alone would take 24-03-01 for a day in the year 24.
    if !text.get(..4)?.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    let (date, rest) = NaiveDate::parse_and_remainder(text, "%Y-%m-%d").ok()?;
    let (time, zone) = if rest.is_empty() {
        (NaiveTime::MIN, rest)
    } else {
        let rest = rest.strip_prefix(['T', 't', ' '])?;
        ["%H:%M:%S%.f", "%H:%M"].iter().find_map(|format| NaiveTime::parse_and_remainder(rest, format).ok())?
    };
    let utc = date.and_time(time).and_utc();
    let nanos = i128::from(utc.timestamp() - seconds_east(zone)?) * SECOND + i128::from(utc.timestamp_subsec_nanos());
    SPAN.contains(&nanos).then_some(nanos)
}

fn seconds_east(zone: &str) -> Option<i64> {
    let zone = zone.trim_start_matches(' ');
    let offset: FixedOffset = match (zone, zone.len()) {
        ("" | "Z" | "z" | "UTC", _) => return Some(0),
        (_, 3) => format!("{zone}:00").parse().ok()?,
        // chrono would pass over whatever follows the minutes.
        (_, 5 | 6) if zone.len() == 5 + usize::from(zone.contains(':')) => zone.parse().ok()?,
        _ => return None,
    };
    Some(offset.local_minus_utc().into())
}

/// RFC 3339 in UTC, for an instant within [`SPAN`].
pub fn format(nanos: i128) -> String {
    let instant = DateTime::from_timestamp(nanos.div_euclid(SECOND) as i64, nanos.rem_euclid(SECOND) as u32);
    instant.map_or_else(|| format!("{nanos} ns"), |instant| instant.to_rfc3339_opts(SecondsFormat::AutoSi, true))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_of_one_instant_agrees() {
        for text in [
            "2024-03-01",
            "2024-03-01T00:00",
            "2024-03-01 00:00:00",
            "2024-03-01t00:00:00.000z",
            "2024-03-01 00:00:00 UTC",
            "2024-03-01T09:00:00+09:00",
            "2024-03-01 05:30:00 +0530",
            "2024-02-29 19:00:00-05",
        ] {
            assert_eq!(parse(text), Some(1_709_251_200 * SECOND), "{text}");
        }
    }

    #[test]
    fn refuses_what_it_would_have_to_guess() {
        let zones = ["CET", "+01:00x", "+0100x", "+25:00", "Z "].map(|zone| format!("2024-03-01T00:00:00{zone}"));
        let dates = ["", "soon", "24-03-01", "03/01/2024", "2023-02-29", "2024-03", "2024-03-01T", "0000-12-31"];
        for text in zones.iter().map(String::as_str).chain(dates) {
            assert_eq!(parse(text), None, "{text}");
        }
    }

    #[test]
    fn keeps_nanoseconds_over_the_whole_span() {
        assert_eq!(format(-1), "1969-12-31T23:59:59.999999999Z");
        for nanos in [SPAN.start, -1, 0, 1, SPAN.end - 1] {
            assert_eq!(parse(&format(nanos)), Some(nanos));
        }
    }
}

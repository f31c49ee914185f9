//! Instants as text, and as nanoseconds since 1970-01-01T00:00:00Z.

mod scanner;
mod span;

use chrono::{DateTime, SecondsFormat};

pub use scanner::DateOrder;
use scanner::{Dialect, Scanner};
pub use span::{SECOND, SPAN, in_range};

/// Reads an ISO 8601 date, with or without a time of day and an offset. Without an offset it is UTC.
pub fn parse(text: &str) -> Option<i128> {
    Scanner(text).instant(Dialect::Iso)
}

/// Reads a date or a time as programs and spreadsheets write them. Without an offset it is UTC.
pub fn parse_lenient(text: &str, order: DateOrder) -> Option<i128> {
    Scanner(text).instant(Dialect::Lenient(order))
}

/// Whether the text could be a date that reads differently by [`DateOrder`].
pub fn depends_on_order(text: &str) -> bool {
    matches!(
        text.trim_start().as_bytes(),
        [b'0'..=b'9', b'/' | b'-' | b'.', ..] | [b'0'..=b'9', _, b'/' | b'-' | b'.', ..]
    )
}

/// What a timestamp that is written as a number counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Epoch {
    /// Units of this many nanoseconds, since 1970.
    Unix(i64),
    /// Days, as a spreadsheet's serial numbers do.
    Excel,
}

/// The instant that a count stands for.
pub fn from_epoch(text: &str, epoch: Epoch) -> Option<i128> {
    let mut rest = Scanner(text.strip_prefix('-').unwrap_or(text));
    let whole = i128::from(rest.run(char::is_ascii_digit).parse::<u64>().ok()?);
    let sign = if text.starts_with('-') { -1 } else { 1 };
    let billionths = (whole * SECOND + rest.fraction(&['.', ','])?) * sign;
    let nanos = match epoch {
        Epoch::Unix(unit) => billionths * i128::from(unit) / SECOND,
        // Serial 25569 is 1970, and a spreadsheet keeps milliseconds.
        Epoch::Excel => ((billionths - 25_569 * SECOND) * 86_400 + 500_000).div_euclid(1_000_000) * 1_000_000,
    };
    in_range(nanos).filter(|_| rest.0.is_empty())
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
    fn only_the_lenient_dialect_reads_local_spellings() {
        for text in ["01/03/2024", "Fri, 1 Mar 2024 00:00:00 GMT", "March 1st, 2024 12:00 am", "2024-03-01 00:00:00,0"]
        {
            assert_eq!(parse_lenient(text, DateOrder::DayFirst), Some(1_709_251_200 * SECOND), "{text}");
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

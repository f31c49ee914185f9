//! Lengths of time in flags.

use std::time::Duration;

/// Far below what would overflow a clock.
const LONGEST: Duration = Duration::from_secs(365 * 24 * 3600);

/// Parses a time that may be zero.
pub fn any(text: &str) -> Result<Duration, &'static str> {
    let time = humantime::parse_duration(text).map_err(|_| "give a number with a unit, such as 200ms, 10s or 5m")?;
    if time > LONGEST { Err("give at most 365 days") } else { Ok(time) }
}

/// Parses a time of at least a millisecond.
pub fn positive(text: &str) -> Result<Duration, &'static str> {
    Some(any(text)?).filter(|time| *time >= Duration::from_millis(1)).ok_or("give at least 1ms")
}

//! Times in flags: how long to keep versions, and from when to replay updates.

use std::time::{Duration, SystemTime};

use fiber_common::quoted::Quoted;
use fiber_common::store::{Since, Store, StoreError};
use fiber_common::timestamp;

use super::Outcome;

/// A clock that is further ahead than this has more likely lost its zone.
const CLOCKS_DIFFER: Duration = Duration::from_secs(60);

pub fn duration(text: &str) -> Result<Duration, &'static str> {
    humantime::parse_duration(text).map_err(|_| "give a number with a unit, such as 90m, 36h or 7d")
}

/// What `--replay-since` names: a version, an instant, or a length of time before now.
pub fn since(store: &Store, text: &str) -> Outcome<Since> {
    let now = SystemTime::now();
    let version = match store.since_version(text) {
        Err(StoreError::Name(_)) => None,
        version => Some(version?),
    };
    let instant = timestamp::parse(text).map(|nanos| Duration::from_nanos(nanos.clamp(0, u64::MAX.into()) as u64));
    let ago = || Some(now.checked_sub(duration(text).ok()?).unwrap_or(SystemTime::UNIX_EPOCH));
    let time = instant.map(|since_1970| SystemTime::UNIX_EPOCH + since_1970).or_else(ago);
    match (version, time) {
        (Some(version), time) if version.time.is_some() || time.is_none() => Ok(version),
        (_, Some(time)) if time <= now + CLOCKS_DIFFER => Ok(Since { time: Some(time), version: None }),
        (_, Some(_)) => {
            Err(format!("--replay-since {} lies in the future: give its zone, or UTC", Quoted(text)).into())
        }
        (_, None) => {
            let forms =
                "give a version's name, an instant such as 2025-03-01T02:00:00Z, or a time before now such as 6h";
            Err(format!("--replay-since cannot take {}: {forms}", Quoted(text)).into())
        }
    }
}

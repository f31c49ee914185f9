//! The limit on open files, of which each connection takes one.

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

/// One file in so many is kept for the admin port and the program's own use, within these bounds.
const KEPT_ONE_IN: u64 = 8;
const KEPT: [u64; 2] = [128, 4096];

/// Raises the limit as far as it goes, and gives how many of the `wanted` connections it leaves room for.
pub fn make_room(wanted: u32) -> u32 {
    let Rlimit { maximum, .. } = getrlimit(Resource::Nofile);
    let needed = u64::from(wanted) + KEPT[1];
    // Some systems refuse their own unbounded maximum. If both fail, the limit stays as it is.
    let _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum })
        .or_else(|_| setrlimit(Resource::Nofile, Rlimit { current: Some(needed), maximum }));
    let Some(limit) = getrlimit(Resource::Nofile).current else { return wanted };
    let kept = (limit / KEPT_ONE_IN).clamp(KEPT[0], KEPT[1]).min(limit / 2);
    let connections = (limit - kept).min(wanted.into()) as u32;
    if connections < wanted {
        tracing::warn!(limit, connections, "the limit on open files allows fewer than --max-connections: raise it");
    }
    connections
}

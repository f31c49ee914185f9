//! Decides how much of a version is held in memory, from what all indexes of the process hold and are loading.

use std::fmt;

use fiber_common::index::Temperature;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Mode {
    /// From memory where that leaves room to reload, and otherwise from disk
    Auto,
    /// Everything that a usual search reads is in memory
    Memory,
    /// Only codes, atlas, ids and inverted indexes are in memory
    Disk,
}

/// The memory that the archives to load would take.
#[derive(Clone, Copy, Debug)]
pub struct Needs {
    /// With everything in memory.
    pub whole: u64,
    /// From memory and from disk, where there is a cache.
    pub with_cache: Option<[u64; 2]>,
}

/// The memory that there is.
#[derive(Clone, Copy, Debug)]
pub struct Room {
    /// Free now.
    pub free: u64,
    /// Held by archives of this index that the new version shares.
    pub shared: u64,
    /// Held by its other archives, which go once the new version serves.
    pub replaced: u64,
    /// Held by the largest other index, which must be able to reload too.
    pub largest_other: u64,
}

/// How a version is served.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Choice {
    /// The coldest parts that are in memory.
    pub resident: Temperature,
    pub bytes: u64,
    pub reason: Reason,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reason {
    Asked,
    NoCache,
    RoomToReload,
    /// To serve from memory and reload takes the first number of bytes, and there are the second.
    NoRoomToReload(u64, u64),
    CacheFailed,
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Asked => f.write_str("--storage says so"),
            Self::NoCache => f.write_str("there is no --cache-dir"),
            Self::RoomToReload => f.write_str("it fits in memory with room to reload"),
            Self::NoRoomToReload(needed, free) => {
                write!(f, "to serve from memory and reload takes {needed} bytes, and {free} are free")
            }
            Self::CacheFailed => f.write_str("the cache failed, and it fits in memory"),
        }
    }
}

/// The choice may need more than is free. Then none fits.
pub fn choose(mode: Mode, needs: Needs, room: Room) -> Choice {
    let Some([in_memory, on_disk]) = needs.with_cache else {
        let reason = if mode == Mode::Auto { Reason::NoCache } else { Reason::Asked };
        return Choice { resident: Temperature::Cold, bytes: needs.whole, reason };
    };
    let from_memory = |reason| Choice { resident: Temperature::Warm, bytes: in_memory, reason };
    let from_disk = |reason| Choice { resident: Temperature::Hot, bytes: on_disk, reason };
    let next_reload = (in_memory + room.shared).max(room.largest_other);
    let needed = in_memory + next_reload.saturating_sub(room.replaced);
    match mode {
        Mode::Memory => from_memory(Reason::Asked),
        Mode::Disk => from_disk(Reason::Asked),
        Mode::Auto if needed <= room.free => from_memory(Reason::RoomToReload),
        Mode::Auto => from_disk(Reason::NoRoomToReload(needed, room.free)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn auto_serves_from_memory_only_where_every_index_can_still_reload() {
        let needs = Needs { whole: 250, with_cache: Some([100, 20]) };
        let bytes = |free, replaced, largest_other| {
            choose(Mode::Auto, needs, Room { free, shared: 0, replaced, largest_other }).bytes
        };
        assert_eq!([bytes(200, 0, 0), bytes(199, 0, 0)], [100, 20]);
        assert_eq!([bytes(100, 100, 0), bytes(99, 500, 0)], [100, 20]);
        assert_eq!([bytes(400, 0, 300), bytes(399, 0, 300)], [100, 20]);
    }
}

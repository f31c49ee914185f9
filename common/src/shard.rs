//! How the points of one version are divided among shards.

use std::fmt;
use std::str::FromStr;

/// The most shards in one version.
pub const MAX_SHARDS: u16 = 4096;

/// One of a version's shards, written `I/N`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Shard {
    count: u16,
    number: u16,
}

impl Shard {
    /// Shard `number` of `count`, if there can be one.
    pub fn new(number: u16, count: u16) -> Option<Self> {
        (number < count && count <= MAX_SHARDS).then_some(Self { count, number })
    }

    /// Counts from 0.
    pub fn number(self) -> u16 {
        self.number
    }

    /// How many the version has.
    pub fn count(self) -> u16 {
        self.count
    }

    /// Whether the point with this id belongs here.
    pub fn holds(self, id: &str) -> bool {
        shard_of(id, self.count.into()) == u32::from(self.number)
    }
}

/// The id without a `.` and zeros at its end. Whether `11.0` is the id `11` shows only in the last row of an input, and
/// by then the row must have its shard.
pub fn stem(id: &str) -> &str {
    id.trim_end_matches('0').strip_suffix('.').unwrap_or(id)
}

/// The shard that holds an id. It is part of the archive format, and `docs/shards.md` promises it.
pub fn shard_of(id: &str, shards: u32) -> u32 {
    crc32fast::hash(stem(id).as_bytes()) % shards
}

impl fmt::Display for Shard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{}/{}", self.number, self.count))
    }
}

impl FromStr for Shard {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let shard =
            text.split_once('/').and_then(|(number, count)| Self::new(number.parse().ok()?, count.parse().ok()?));
        shard.ok_or_else(|| format!("give I/N, such as 0/4, with I from 0 to N - 1 and N at most {MAX_SHARDS}"))
    }
}

/// Some shards by number, for a message: `shard 3`, or `shards 0, 2`.
pub fn named(numbers: impl IntoIterator<Item = impl fmt::Display>) -> String {
    let mut numbers = numbers.into_iter();
    let shown: Vec<String> = numbers.by_ref().take(20).map(|number| number.to_string()).collect();
    match (shown.len(), numbers.count()) {
        (1, _) => format!("shard {}", shown[0]),
        (_, 0) => format!("shards {}", shown.join(", ")),
        (_, more) => format!("shards {} and {more} more", shown.join(", ")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_hash_is_the_crc_32_of_zlib() {
        for shards in [3, 7, 4096] {
            assert_eq!(shard_of("123456789", shards), 0xcbf4_3926 % shards);
            assert_eq!(shard_of("123456789.00", shards), 0xcbf4_3926 % shards);
        }
        assert_eq!(["100", "1.50", "1.", "0"].map(stem), ["100", "1.50", "1", "0"]);
    }

    #[test]
    fn row_numbers_spread_evenly() {
        for shards in [2, 3, 8, 10, 64] {
            let mut sizes = vec![0; shards as usize];
            (0..4000 * shards).for_each(|row| sizes[shard_of(&row.to_string(), shards) as usize] += 1);
            assert!(sizes.iter().all(|size| (3700..4300).contains(size)), "{sizes:?}");
        }
    }
}

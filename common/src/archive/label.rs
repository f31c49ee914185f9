//! What an archive says of itself, outside its contents.

use crate::schema::Schema;
use crate::shard::Shard;

/// Read from the header and the last section.
#[derive(Clone, Debug)]
pub struct Label {
    /// The archive's length.
    pub bytes: u64,
    /// How many points it holds.
    pub points: u32,
    /// Its shape.
    pub schema: Schema,
    /// Absent unless it is a shard.
    pub stamp: Option<Stamp>,
}

impl Label {
    /// Which shard it is, if it is one.
    pub fn shard(&self) -> Option<Shard> {
        self.stamp.map(|stamp| stamp.shard)
    }
}

/// Marks a shard as part of one build. The sums catch mistakes, not forgery.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stamp {
    /// Which one.
    pub shard: Shard,
    /// A sum of every row of the input, the other shards' too.
    pub input: u32,
    /// A sum of the flags on which shards must agree.
    pub settings: u32,
}

impl Stamp {
    /// What sets two builds apart, in words that follow "built".
    pub fn difference(&self, other: &Self) -> Option<&'static str> {
        // Some flags change what is read, so they get the blame first.
        let settings = (self.settings != other.settings).then_some("with other settings");
        settings.or((self.input != other.input).then_some("from other input"))
    }
}

//! How the points and the clusters of an index are numbered.

/// The most points in one index.
pub const MAX_POINTS: usize = u32::MAX as usize - 64;

/// A point's position in the index, in cluster order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PointId(pub u32);

/// A cluster's position in the atlas.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(transparent)]
pub struct ClusterId(pub u32);

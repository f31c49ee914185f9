//! Estimates keys from codes of sixteen bytes, by table look-ups in registers.
//!
//! Codes are stored whole, one after another, so that the same loop reads a run of them or picks them by id. Each backend
//! transposes a block in its registers.

#![allow(clippy::needless_range_loop, reason = "counted loops over registers are unrolled")]

#[cfg(target_arch = "x86_64")]
pub(super) mod avx2;
#[cfg(target_arch = "x86_64")]
pub(super) mod avx512;
mod blocks;
#[cfg(target_arch = "aarch64")]
pub(super) mod neon;
pub(super) mod portable;
#[cfg(test)]
mod tests;

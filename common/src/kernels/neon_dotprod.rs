//! The kernels for NEON with the dot product extension, whose `sdot` does in one instruction what otherwise takes four.
//!
//! The kernels that multiply no bytes are those of plain NEON.

use std::arch::aarch64::{int8x16_t, int32x4_t};
use std::arch::{asm, is_aarch64_feature_detected};

pub(super) use self::tile as sketch_tile;
pub(super) use super::neon::*;
use super::{Code, CodeQuery, Columns, Line, Pool, QuantizedVector, Row, RowPlane, TILE_ROWS, Tile};

pub(super) fn detected() -> bool {
    is_aarch64_feature_detected!("dotprod")
}

#[derive(Clone, Copy)]
struct Sdot(());

impl Sdot {
    #[inline]
    #[target_feature(enable = "dotprod")]
    fn new() -> Self {
        Self(())
    }
}

impl Multiply for Sdot {
    #[inline(always)]
    fn add_products(self, mut sums: int32x4_t, a: int8x16_t, b: int8x16_t) -> int32x4_t {
        // The intrinsic is not stable. The directive lets the instruction stand in loops that are compiled for plain NEON.
        // SAFETY: only code that requires the extension makes an `Sdot`, and the instruction touches only its operands.
        unsafe {
            asm!(
                ".arch_extension dotprod",
                "sdot {sums:v}.4s, {a:v}.16b, {b:v}.16b",
                sums = inout(vreg) sums,
                a = in(vreg) a,
                b = in(vreg) b,
                options(pure, nomem, nostack, preserves_flags),
            );
        }
        sums
    }
}

compile_products!(
    #[target_feature(enable = "dotprod")]
    Sdot::new()
);

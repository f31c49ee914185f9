//! The product of bytes, four to a sum, on which the NEON kernels are built.

use std::arch::aarch64::*;

/// A way to multiply bytes. A value of the type shows that the processor has its instructions.
pub trait Multiply: Copy {
    /// Adds to each sum the products of the four pairs of bytes in its place. Each byte is within ±127.
    fn add_products(self, sums: int32x4_t, a: int8x16_t, b: int8x16_t) -> int32x4_t;
}

/// Four instructions that any processor has, by way of sixteen bits, which hold the sum of two products.
#[derive(Clone, Copy)]
pub struct Widening;

impl Multiply for Widening {
    #[inline(always)]
    fn add_products(self, sums: int32x4_t, a: int8x16_t, b: int8x16_t) -> int32x4_t {
        // SAFETY: this module is compiled only for targets that have NEON.
        unsafe { vpadalq_s16(sums, vpaddq_s16(vmull_s8(vget_low_s8(a), vget_low_s8(b)), vmull_high_s8(a, b))) }
    }
}

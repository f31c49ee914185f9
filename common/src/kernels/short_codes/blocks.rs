//! Hands out the codes to a backend, a block at a time.

use crate::kernels::lanes::padded;
use crate::kernels::prefetch::prefetch;
use crate::kernels::short_layout::ShortCode;

/// How many codes ahead of the loop memory is asked for, in a run and by id.
const AHEAD_IN_RUN: usize = 256;
const AHEAD_BY_ID: usize = 64;
/// Codes that take no more bytes than this are likely to be in a cache, where asking ahead only costs.
const CACHED_BYTES: usize = 1 << 19;

/// Writes an estimate for each code.
#[inline(always)]
pub(super) fn in_run<const N: usize>(
    codes: &[ShortCode],
    out: &mut [f32],
    block: impl Fn(&[ShortCode; N]) -> [f32; N],
) {
    let (blocks, rest) = codes.as_chunks::<N>();
    let (outs, out_rest) = out[..codes.len()].as_chunks_mut::<N>();
    let ahead = AHEAD_IN_RUN / N;
    for (at, (codes, out)) in blocks.iter().zip(outs).enumerate() {
        if let Some(later) = blocks.get(at + ahead) {
            later.iter().step_by(4).for_each(prefetch);
        }
        *out = block(codes);
    }
    if !rest.is_empty() {
        out_rest.copy_from_slice(&block(&padded(rest, ShortCode::default()))[..rest.len()]);
    }
}

/// The codes of a block of ids.
#[derive(Clone, Copy)]
pub(super) struct Picked<'a, const N: usize> {
    codes: &'a [ShortCode],
    /// Each has a code.
    ids: &'a [u32; N],
}

impl<const N: usize> Picked<'_, N> {
    #[inline(always)]
    pub(super) fn get(&self, at: usize) -> &ShortCode {
        // SAFETY: only `by_id` makes one of these, from ids that it has checked.
        unsafe { self.codes.get_unchecked(self.ids[at] as usize) }
    }
}

/// Writes an estimate for each id.
#[inline(always)]
pub(super) fn by_id<const N: usize>(
    codes: &[ShortCode],
    ids: &[u32],
    out: &mut [f32],
    block: impl Fn(Picked<'_, N>) -> [f32; N],
) {
    assert!(ids.is_empty() || (ids.iter().copied().fold(0, u32::max) as usize) < codes.len(), "an id has no code");
    let (blocks, rest) = ids.as_chunks::<N>();
    let (outs, out_rest) = out[..ids.len()].as_chunks_mut::<N>();
    let asks_ahead = size_of_val(codes) > CACHED_BYTES;
    let ahead = AHEAD_BY_ID / N;
    for (at, (ids, out)) in blocks.iter().zip(outs).enumerate() {
        if let Some(ids) = blocks.get(at + ahead).filter(|_| asks_ahead) {
            (0..N).for_each(|at| prefetch(Picked { codes, ids }.get(at)));
        }
        *out = block(Picked { codes, ids });
    }
    if let Some(&filler) = rest.first() {
        out_rest.copy_from_slice(&block(Picked { codes, ids: &padded(rest, filler) })[..rest.len()]);
    }
}

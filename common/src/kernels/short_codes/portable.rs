//! Short codes on any processor, one at a time.

use super::blocks;
use crate::kernels::short_layout::{ShortCode, ShortQuery};

#[inline(always)]
fn estimate(code: &ShortCode, query: &ShortQuery) -> f32 {
    if code.bias == ShortCode::OUTLIER {
        return query.ceiling();
    }
    let mut sum = 0;
    for (at, &byte) in code.entries.iter().enumerate() {
        sum += u16::from(query.tables[0][at][usize::from(byte & 15)] + query.tables[1][at][usize::from(byte >> 4)]);
    }
    (f32::from(sum) * query.unit + query.offset) * ShortCode::widen_scale(code.scale)
        + f32::from(code.bias) * query.bias_step
}

pub(in crate::kernels) fn estimate_run(codes: &[ShortCode], query: &ShortQuery, out: &mut [f32]) {
    blocks::in_run::<4>(codes, out, |codes| std::array::from_fn(|at| estimate(&codes[at], query)));
}

pub(in crate::kernels) fn estimate_short(codes: &[ShortCode], ids: &[u32], query: &ShortQuery, out: &mut [f32]) {
    blocks::by_id::<4>(codes, ids, out, |picked| std::array::from_fn(|at| estimate(picked.get(at), query)));
}

//! Steps on an array of lanes that give the same bits however the compiler vectorises them.

/// Joins the lanes by halves, which fixes the order of a sum.
#[inline(always)]
pub fn fold<const N: usize>(mut lanes: [f32; N], join: impl Fn(f32, f32) -> f32) -> f32 {
    let mut width = N / 2;
    while width > 0 {
        for at in 0..width {
            lanes[at] = join(lanes[at], lanes[at + width]);
        }
        width /= 2;
    }
    lanes[0]
}

/// The last, short chunk of a list, filled up.
#[inline(always)]
pub fn padded<T: Copy, const N: usize>(rest: &[T], filler: T) -> [T; N] {
    let mut chunk = [filler; N];
    for at in 0..N {
        if at < rest.len() {
            chunk[at] = rest[at];
        }
    }
    chunk
}

#[inline(always)]
pub fn larger(a: f32, b: f32) -> f32 {
    if b > a { b } else { a }
}

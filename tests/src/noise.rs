//! Text for tests that need a large archive.

/// So many seeded letters, which compress to three quarters of their length at best.
pub fn noise(seed: usize, len: usize) -> String {
    const LETTERS: &[u8; 64] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
    let next = |state: &u64| Some(state.wrapping_mul(0x5851_f42d_4c95_7f2d).wrapping_add(0x1405_7b7e_f767_814f));
    let states = std::iter::successors(Some(seed as u64), next).skip(2);
    states.take(len).map(|state| char::from(LETTERS[(state >> 58) as usize])).collect()
}

//! Numbers at seven bits a byte, the lowest first. The top bit says that another byte follows.

pub(super) fn write(out: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

/// Takes one off the start. Where the bytes have run out, it is zero.
#[inline]
pub(super) fn read(bytes: &mut &[u8]) -> u64 {
    let (mut number, mut shift) = (0, 0u32);
    while let Some(&byte) = bytes.split_off_first() {
        number |= u64::from(byte & 0x7f).wrapping_shl(shift);
        if byte < 0x80 {
            break;
        }
        shift = shift.wrapping_add(7);
    }
    number
}

/// Writes a posting: its point's distance from the one before, and its count unless that is 1.
pub(super) fn write_posting(out: &mut Vec<u8>, gap: u32, count: u32) {
    write(out, u64::from(gap) << 1 | u64::from(count > 1));
    if count > 1 {
        write(out, count.into());
    }
}

#[inline]
pub(super) fn read_posting(bytes: &mut &[u8]) -> (u32, u32) {
    let flagged = read(bytes);
    ((flagged >> 1) as u32, if flagged & 1 == 1 { read(bytes) as u32 } else { 1 })
}

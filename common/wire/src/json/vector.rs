//! Reads a list of singles. A general parser would take longer over a query's vector than most searches do.

use jiter::Jiter;

/// It holds a space, a sign, a digit, a point, three words of digits and a comma.
const WINDOW: usize = 32;
const ONES: u64 = 0x0101_0101_0101_0101;
/// More than the share by which the arithmetic here can err.
const ROUNDING: f64 = 2e-15;

#[inline(always)]
fn word(window: &[u8; WINDOW], at: usize) -> u64 {
    u64::from_le_bytes(window[at..].first_chunk().copied().unwrap_or_default())
}

/// The place of the first comma. The next number waits only for this, so several are worked on at once.
#[inline(always)]
fn first_comma(window: &[u8; WINDOW]) -> usize {
    let commas = |at: usize| {
        let word = word(window, at) ^ (u64::from(b',') * ONES);
        u128::from(word.wrapping_sub(ONES) & !word & (0x80 * ONES))
    };
    let (front, back) = (commas(0) | commas(8) << 64, commas(16) | commas(24) << 64);
    (if front != 0 { front.trailing_zeros() } else { 128 + back.trailing_zeros() }) as usize / 8
}

/// Eight decimal places, of which so many are given, and a mark if one of those is no digit.
#[inline(always)]
fn places(window: &[u8; WINDOW], at: usize, given: usize) -> (u64, u64) {
    let digits = (word(window, at) ^ (0x30 * ONES)) & !u64::MAX.unbounded_shl(8 * given as u32);
    let others = (digits | digits.wrapping_add(0x76 * ONES)) & (0x80 * ONES);
    let pairs = digits.wrapping_mul(1 + (10 << 8)) >> 8 & 0x00ff_00ff_00ff_00ff;
    let fours = pairs.wrapping_mul(1 + (100 << 16)) >> 16 & 0x0000_ffff_0000_ffff;
    (fours.wrapping_mul(1 + (10_000 << 32)) >> 32, others)
}

/// A number such as `-0.0123` before a comma, with its length. It gives none unless sixteen places settle the single.
#[inline]
fn usual(window: &[u8; WINDOW]) -> Option<(f32, usize)> {
    let start = usize::from(window[0] == b' ');
    let is_negative = window[start] == b'-';
    let at = start + usize::from(is_negative);
    let end = first_comma(window);
    let count = end.checked_sub(at + 2).filter(|count| (1..=24).contains(count))?;
    let (high, first) = places(window, at + 2, count);
    let (low, second) = places(window, at + 10, count.saturating_sub(8));
    let (_, third) = places(window, at + 18, count.saturating_sub(16));
    let whole = window[at].wrapping_sub(b'0');
    let least = f64::from(whole) + (high * 100_000_000 + low) as i64 as f64 * 1e-16;
    let most = least * (1.0 + ROUNDING) + f64::from(u8::from(count > 16)) * 1e-16;
    let single = (least * (1.0 - ROUNDING)) as f32;
    let is_usual = whole < 10 && window[at + 1] == b'.' && first | second | third == 0;
    (is_usual && single == most as f32).then(|| (f32::from_bits(single.to_bits() | u32::from(is_negative) << 31), end))
}

/// Any number, with its length and that of the space around it.
#[cold]
fn any(text: &[u8]) -> Option<(f32, usize)> {
    let mut json = Jiter::new(text);
    let single = Some(json.next_float().ok()? as f32).filter(|single| single.is_finite())?;
    let spaces = text[json.current_index()..].iter().take_while(|byte| b" \t\r\n".contains(byte)).count();
    Some((single, json.current_index() + spaces))
}

/// Appends the bits of the numbers after a `[`, and gives the text after their `]`, if all that is sound and not empty.
pub(super) fn read_singles<'a>(mut text: &'a [u8], out: &mut Vec<u8>) -> Option<&'a [u8]> {
    loop {
        let (single, len) = text.first_chunk().and_then(usual).or_else(|| any(text))?;
        out.extend_from_slice(&single.to_le_bytes());
        match text[len..].split_first()? {
            (b',', rest) => text = rest,
            (b']', rest) => return Some(rest),
            _ => return None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_gives_the_bits_of_the_general_parser() {
        let mut spellings = Vec::from(["0.0", "-0.0", "1", "1e-7", "12.5", "0.5E1", "\n 9.25 "].map(String::from));
        for step in 0..20_000u32 {
            let single = f32::from_bits(0x3600_0000 + step * 9_301);
            // Halfway between two singles, the last places decide.
            let halfway = (f64::from(single) + f64::from(single.next_up())) / 2.0;
            let places = 1 + step as usize % 30;
            spellings.extend([
                format!("{single:?}"),
                format!(" {:?}", -f64::from(single)),
                format!("{halfway:.places$}"),
            ]);
        }
        let (text, mut out) = (spellings.join(",") + "] after", Vec::new());
        assert_eq!(read_singles(text.as_bytes(), &mut out), Some(&b" after"[..]));
        assert_eq!(out.len(), 4 * spellings.len());
        for (spelling, bits) in spellings.iter().zip(out.as_chunks().0) {
            assert_eq!(*bits, (spelling.trim().parse::<f64>().unwrap() as f32).to_le_bytes(), "{spelling}");
        }
        let is_usual =
            |spelling: &&String| usual(format!("{spelling},{:32}", "").as_bytes().first_chunk().unwrap()).is_some();
        assert!(spellings.iter().filter(is_usual).count() > spellings.len() / 2);
        for fault in ["", "0.", ".5", "-", "+0.5", "01.5", "0.5.5", "0.5 1", "NaN", "1e39", "\"1\"", "0.1é"] {
            assert_eq!(read_singles(format!("{fault},0.5]{:40}", "").as_bytes(), &mut out), None, "{fault}");
        }
    }
}

//! Numbers as programs and spreadsheets write them.

use crate::input::args::DecimalMark;

/// A number, with as much of its spelling as bears on its column's type.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Number {
    /// Written without a fraction.
    Integer(i64),
    /// Written with a fraction of zeros.
    Whole(i64),
    /// Any other, never NaN.
    Real(f64),
}

/// Below this, doubles hold every integer.
const EXACT: f64 = (1u64 << 53) as f64;

impl Number {
    /// The value, if it is exactly an integer.
    pub fn integer(self) -> Option<i64> {
        match self {
            Self::Integer(value) | Self::Whole(value) => Some(value),
            Self::Real(value) => (value.fract() == 0.0 && value.abs() < EXACT).then_some(value as i64),
        }
    }

    /// The value, unless it is an integer that a double would change.
    pub fn real(self) -> Option<f64> {
        match self {
            Self::Integer(value) if value as f64 as i128 != i128::from(value) => None,
            _ => Some(self.rounded()),
        }
    }

    /// The nearest double.
    pub fn rounded(self) -> f64 {
        match self {
            Self::Integer(value) | Self::Whole(value) => value as f64,
            Self::Real(value) => value,
        }
    }
}

/// Reads a number. What may be a code or a label (`01234`, `+4930123456`, 20 digits, `(4)`, `4-`, `$4`) is taken
/// only if `lossy`.
pub fn parse(text: &str, mark: DecimalMark, lossy: bool) -> Option<Number> {
    if !text.is_ascii() && text.contains(is_full_width) {
        let narrow = |c: char| if is_full_width(c) { char::from((u32::from(c) - 0xfee0) as u8) } else { c };
        return parse(&text.chars().map(narrow).collect::<String>(), mark, lossy);
    }
    signed(text, mark, lossy).or_else(|| signed(&lossy.then(|| undecorated(text))?, mark, lossy))
}

/// An accountant's amount as a plain one.
fn undecorated(text: &str) -> String {
    let bare = text.replace(['$', '€', '£', '¥', '₹'], "");
    let bare = bare.trim();
    let owed = bare.strip_prefix('(').and_then(|rest| rest.strip_suffix(')')).or_else(|| bare.strip_suffix('-'));
    owed.map_or_else(|| bare.to_owned(), |amount| format!("-{}", amount.trim()))
}

fn signed(text: &str, mark: DecimalMark, lossy: bool) -> Option<Number> {
    let unsigned = text.strip_prefix(['-', '−', '+']).unwrap_or(text);
    let negative = unsigned.len() < text.len() && !text.starts_with('+');
    if ["inf", "infinity"].iter().any(|word| unsigned.eq_ignore_ascii_case(word)) {
        return Some(Number::Real(if negative { f64::NEG_INFINITY } else { f64::INFINITY }));
    }
    if !unsigned.starts_with(|c: char| c.is_ascii_digit() || c == mark.symbol()) {
        return None;
    }
    let (mantissa, exponent) = unsigned.split_once(['e', 'E']).map_or((unsigned, None), |(m, e)| (m, Some(e)));
    let (whole, fraction) = mantissa.split_once(mark.symbol()).map_or((mantissa, None), |(w, f)| (w, Some(f)));
    let regrouped;
    let whole = if is_digits(whole) {
        whole
    } else {
        regrouped = ungrouped(whole, mark)?;
        &regrouped
    };
    let decimals = fraction.unwrap_or("");
    if !is_digits(decimals) || whole.len() + decimals.len() == 0 {
        return None;
    }
    let is_phone = text.starts_with('+') && whole.len() >= 7 && fraction.is_none();
    if !lossy && (is_phone || whole.len() > 1 && whole.starts_with('0')) {
        return None;
    }

    if exponent.is_none() && decimals.bytes().all(|b| b == b'0') {
        let signed = whole.parse::<i128>().ok().map(|magnitude| if negative { -magnitude } else { magnitude });
        match (signed.and_then(|value| i64::try_from(value).ok()), fraction) {
            (Some(value), None) => return Some(Number::Integer(value)),
            (Some(value), Some(_)) => return Some(Number::Whole(value)),
            (None, None) if !lossy => return None,
            (None, _) => {}
        }
    }
    let plain = || format!("0{whole}.{decimals}e{}", exponent.unwrap_or("0")).parse().ok();
    let magnitude: f64 = unsigned.parse().ok().filter(|_| mark == DecimalMark::Point).or_else(plain)?;
    let vanished = magnitude == 0.0 && mantissa.contains(|c| ('1'..='9').contains(&c));
    (magnitude.is_finite() && !vanished).then_some(Number::Real(if negative { -magnitude } else { magnitude }))
}

/// The digits and signs of East Asian keyboards.
fn is_full_width(c: char) -> bool {
    ('＋'..='９').contains(&c)
}

fn is_digits(text: &str) -> bool {
    text.bytes().all(|b| b.is_ascii_digit())
}

/// The digits of a whole part that is grouped in threes.
fn ungrouped(whole: &str, mark: DecimalMark) -> Option<String> {
    let separator = whole.chars().find(|c| !c.is_ascii_digit())?;
    let known = separator == mark.other().symbol() || [' ', '\u{a0}', '\u{202f}', '\'', '’'].contains(&separator);
    let mut groups = whole.split(separator);
    let leads = groups.next().is_some_and(|first| (1..=3).contains(&first.len()) && !first.starts_with('0'));
    (known && leads && groups.all(|group| group.len() == 3 && is_digits(group))).then(|| whole.replace(separator, ""))
}

//! Dates and times as programs and spreadsheets write them. One without a zone is in UTC.

use chrono::NaiveDate;
use fiber_common::timestamp::{SECOND, SPAN};

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

/// How to read `01/02/2024`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DateOrder {
    /// The first of February.
    DayFirst,
    /// The second of January.
    MonthFirst,
}

/// The instant, if it lies in the years 1 to 9999.
pub fn in_range(nanos: i128) -> Option<i128> {
    SPAN.contains(&nanos).then_some(nanos)
}

/// What a timestamp that is written as a number counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Epoch {
    /// Units of this many nanoseconds, since 1970.
    Unix(i64),
    /// Days, as a spreadsheet's serial numbers do.
    Excel,
}

/// The instant that a count stands for.
pub fn from_epoch(text: &str, epoch: Epoch) -> Option<i128> {
    let mut rest = Scanner(text.strip_prefix('-').unwrap_or(text));
    let whole = i128::from(rest.run(char::is_ascii_digit).parse::<u64>().ok()?);
    let billionths = (whole * SECOND + rest.fraction()?) * if text.starts_with('-') { -1 } else { 1 };
    let nanos = match epoch {
        Epoch::Unix(unit) => billionths * i128::from(unit) / SECOND,
        // Serial 25569 is 1970, and a spreadsheet keeps milliseconds.
        Epoch::Excel => ((billionths - 25_569 * SECOND) * 86_400 + 500_000).div_euclid(1_000_000) * 1_000_000,
    };
    in_range(nanos).filter(|_| rest.0.is_empty())
}

/// Whether the text could be a date that reads differently by [`DateOrder`].
pub fn depends_on_order(text: &str) -> bool {
    matches!(
        text.trim_start().as_bytes(),
        [b'0'..=b'9', b'/' | b'-' | b'.', ..] | [b'0'..=b'9', _, b'/' | b'-' | b'.', ..]
    )
}

/// Nanoseconds since 1970.
pub fn parse(text: &str, order: DateOrder) -> Option<i128> {
    let mut rest = Scanner(text);
    let midnight = i128::from(rest.date(order)?.and_hms_opt(0, 0, 0)?.and_utc().timestamp()) * SECOND;
    if rest.0.is_empty() {
        return in_range(midnight);
    }
    if rest.run(|c| matches!(c, 'T' | 't' | ' ' | ',')).is_empty() {
        return None;
    }
    let nanos = midnight + rest.time_of_day()? - rest.offset()?;
    in_range(nanos).filter(|_| rest.0.is_empty())
}

/// The text that is still to be read.
struct Scanner<'a>(&'a str);

impl<'a> Scanner<'a> {
    fn run(&mut self, test: impl Fn(&char) -> bool) -> &'a str {
        let taken;
        (taken, self.0) = self.0.split_at(self.0.find(|c| !test(&c)).unwrap_or(self.0.len()));
        taken
    }

    fn eat(&mut self, word: &str) -> bool {
        let found = self.0.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word));
        if found {
            self.0 = &self.0[word.len()..];
        }
        found
    }

    fn two_digits(&mut self, below: i128) -> Option<i128> {
        let (digits, rest) = self.0.split_at_checked(2).filter(|(digits, _)| !digits.starts_with(['+', '-']))?;
        self.0 = rest;
        digits.parse().ok().filter(|&value| value < below)
    }

    /// An optional fraction, in billionths.
    fn fraction(&mut self) -> Option<i128> {
        if !(self.eat(".") || self.eat(",")) {
            return Some(0);
        }
        let digits = self.run(char::is_ascii_digit);
        let digits = &digits[..digits.len().min(9)];
        Some(digits.parse::<i128>().ok()? * 10i128.pow(9 - digits.len() as u32))
    }

    fn date(&mut self, order: DateOrder) -> Option<NaiveDate> {
        let mut ahead = Scanner(self.0);
        if position(&WEEKDAYS, ahead.run(char::is_ascii_alphabetic)).is_some() {
            ahead.run(|c| matches!(c, ' ' | ','));
            self.0 = ahead.0;
        }
        let (mut parts, mut marks) = ([""; 3], [""; 2]);
        for (at, part) in parts.iter_mut().enumerate() {
            let named = self.0.starts_with(|c: char| c.is_ascii_alphabetic());
            *part = if named { self.run(char::is_ascii_alphabetic) } else { self.run(char::is_ascii_digit) };
            if let Some(mark) = marks.get_mut(at) {
                ["st", "nd", "rd", "th"].iter().any(|ordinal| self.eat(ordinal));
                *mark = self.run(|c| matches!(c, '-' | '/' | '.' | ' ' | ','));
            }
        }
        let [a, b, c] = parts;
        let small = |digits: &str| digits.parse::<u32>().ok().filter(|_| digits.len() <= 2);
        let (year, month, day) = match (position(&MONTHS, a), position(&MONTHS, b), marks[0]) {
            (Some(month), _, _) => (c, month, b),
            (_, Some(month), _) if a.len() == 4 => (a, month, c),
            (_, Some(month), _) => (c, month, a),
            (_, _, mark) if mark != marks[1] || !["-", "/", "."].contains(&mark) => return None,
            // Short runs between dots are version numbers, and between dashes they are sort codes.
            (_, _, ".") if c.len() < 4 && [a, b, c].iter().any(|part| part.len() < 2) => return None,
            _ if a.len() == 4 => (a, small(b)?, c),
            (_, _, "-") if c.len() < 4 => return None,
            // Dots put the day first wherever that makes a date.
            (_, _, ".") if small(b)? <= 12 => (c, small(b)?, a),
            _ if order == DateOrder::DayFirst => (c, small(b)?, a),
            _ => (c, small(a)?, b),
        };
        let year = match (year.len(), year.parse::<i32>().ok()?) {
            (4, year) => year,
            (2, year) => year + if year < 69 { 2000 } else { 1900 },
            _ => return None,
        };
        NaiveDate::from_ymd_opt(year, month, small(day)?)
    }

    fn time_of_day(&mut self) -> Option<i128> {
        let mut hour = i128::from(self.run(char::is_ascii_digit).parse::<u8>().ok().filter(|&hour| hour < 24)?);
        let minute = self.eat(":").then(|| self.two_digits(60))??;
        let nanos = if self.eat(":") { self.two_digits(61)? * SECOND + self.fraction()? } else { 0 };
        self.run(|c| c.is_whitespace());
        if let Some(half) = ["am", "pm"].iter().position(|half| self.eat(half)) {
            hour = (1..=12).contains(&hour).then_some(hour % 12 + 12 * half as i128)?;
            self.run(|c| c.is_whitespace());
        }
        Some((hour * 60 + minute) * 60 * SECOND + nanos)
    }

    /// How far the zone is ahead of UTC.
    fn offset(&mut self) -> Option<i128> {
        ["z", "utc", "gmt"].iter().any(|name| self.eat(name));
        let Some(behind) = ["+", "-"].iter().position(|sign| self.eat(sign)) else { return Some(0) };
        let hours = self.two_digits(24)?;
        let minutes = if self.eat(":") || !self.0.is_empty() { self.two_digits(60)? } else { 0 };
        Some((hours * 60 + minutes) * 60 * if behind == 1 { -SECOND } else { SECOND })
    }
}

/// The place, from 1, of the name that `word` spells or shortens.
fn position(names: &[&str], word: &str) -> Option<u32> {
    let shortens = |name: &&str| name.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word));
    names.iter().position(|name| word.len() >= 3 && shortens(name)).map(|at| at as u32 + 1)
}

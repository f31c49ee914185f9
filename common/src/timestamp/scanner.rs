//! The parser of dates and times.

use chrono::NaiveDate;

use super::span::{SECOND, in_range};

/// How to read `01/02/2024`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DateOrder {
    /// The first of February.
    DayFirst,
    /// The second of January.
    MonthFirst,
}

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

/// The spellings that are accepted.
#[derive(Clone, Copy)]
pub(super) enum Dialect {
    /// ISO 8601 alone. Filters use this, since one literal cannot show whether its day or its month comes first.
    Iso,
    /// Also names of months, local orders and a 12-hour clock, as input files have them.
    Lenient(DateOrder),
}

/// The text that is still to be read.
pub(super) struct Scanner<'a>(pub(super) &'a str);

impl<'a> Scanner<'a> {
    /// Reads the whole text as nanoseconds since 1970.
    pub(super) fn instant(mut self, dialect: Dialect) -> Option<i128> {
        let date = match dialect {
            Dialect::Iso => self.iso_date()?,
            Dialect::Lenient(order) => self.date(order)?,
        };
        let midnight = i128::from(date.and_hms_opt(0, 0, 0)?.and_utc().timestamp()) * SECOND;
        if self.0.is_empty() {
            return in_range(midnight);
        }
        let since_midnight = match dialect {
            Dialect::Iso => self.iso_time_of_day()? - self.iso_offset()?,
            Dialect::Lenient(_) => self.time_of_day()? - self.offset()?,
        };
        in_range(midnight + since_midnight).filter(|_| self.0.is_empty())
    }

    /// Takes the longest run of characters that pass the test.
    pub(super) fn run(&mut self, test: impl Fn(&char) -> bool) -> &'a str {
        let taken;
        (taken, self.0) = self.0.split_at(self.0.find(|c| !test(&c)).unwrap_or(self.0.len()));
        taken
    }

    /// Takes the word, in either case, if it comes next.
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

    /// Takes a number of one or two digits, and any white space before it.
    fn short_number(&mut self, below: u32) -> Option<u32> {
        self.run(|c| c.is_whitespace());
        let digits = self.run(char::is_ascii_digit);
        digits.parse().ok().filter(|&value| digits.len() <= 2 && value < below)
    }

    /// An optional fraction after one of the decimal `marks`, in billionths.
    pub(super) fn fraction(&mut self, marks: &[char]) -> Option<i128> {
        let Some(rest) = self.0.strip_prefix(marks) else { return Some(0) };
        self.0 = rest;
        let digits = self.run(char::is_ascii_digit);
        let digits = &digits[..digits.len().min(9)];
        Some(digits.parse::<i128>().ok()? * 10i128.pow(9 - digits.len() as u32))
    }

    fn iso_date(&mut self) -> Option<NaiveDate> {
        let year = Some(self.run(char::is_ascii_digit)).filter(|digits| digits.len() == 4)?;
        let month = self.eat("-").then(|| self.short_number(13))??;
        let day = self.eat("-").then(|| self.short_number(32))??;
        NaiveDate::from_ymd_opt(year.parse().ok()?, month, day)
    }

    /// Takes the separator after the date and the time of day, and returns nanoseconds since midnight.
    fn iso_time_of_day(&mut self) -> Option<i128> {
        self.0 = self.0.strip_prefix(['T', 't', ' '])?;
        let hour = self.short_number(24)?;
        let minute = self.eat(":").then(|| self.short_number(60))??;
        let nanos =
            if self.eat(":") { i128::from(self.short_number(61)?) * SECOND + self.fraction(&['.'])? } else { 0 };
        Some(i128::from(hour * 60 + minute) * 60 * SECOND + nanos)
    }

    /// Takes a name of UTC or an offset in digits, but not both as [`Self::offset`] does.
    fn iso_offset(&mut self) -> Option<i128> {
        self.run(|&c| c == ' ');
        // A colon is tolerated after an offset that has none inside, as in `+0530:`.
        if self.0.len() == 6 && self.0.find(':') == Some(5) {
            self.0 = &self.0[..5];
        }
        let is_known = matches!(self.0, "" | "Z" | "z" | "UTC") || self.0.starts_with(['+', '-']);
        if is_known { self.offset() } else { None }
    }

    fn date(&mut self, order: DateOrder) -> Option<NaiveDate> {
        let mut ahead = Scanner(self.0);
        if position(&WEEKDAYS, ahead.run(char::is_ascii_alphabetic)).is_some() {
            ahead.run(|c| matches!(c, ' ' | ','));
            self.0 = ahead.0;
        }
        let mut parts = [""; 3];
        let mut marks = [""; 2];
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

    /// Takes the separators after the date and a time on either clock, and returns nanoseconds since midnight.
    fn time_of_day(&mut self) -> Option<i128> {
        if self.run(|c| matches!(c, 'T' | 't' | ' ' | ',')).is_empty() {
            return None;
        }
        let mut hour = i128::from(self.run(char::is_ascii_digit).parse::<u8>().ok().filter(|&hour| hour < 24)?);
        let minute = self.eat(":").then(|| self.two_digits(60))??;
        let nanos = if self.eat(":") { self.two_digits(61)? * SECOND + self.fraction(&['.', ','])? } else { 0 };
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

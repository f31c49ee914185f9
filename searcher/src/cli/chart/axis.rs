//! From values to shares of a length, and the ticks that label them.

use crate::cli::terminal::words;

#[derive(Clone)]
pub struct Axis {
    least: f64,
    most: f64,
    is_log: bool,
    pub ticks: Vec<(f64, String)>,
}

impl Axis {
    /// Covers the values, and ends on round numbers.
    pub fn linear(values: impl IntoIterator<Item = f64>, steps: u32) -> Self {
        let (least, most) = span(values).unwrap_or((0.0, 1.0));
        let margin = if most > least { 0.0 } else { (least.abs() / 10.0).max(0.01) };
        let (least, most) = (least - margin, most + margin);
        let step = round_step((most - least) / f64::from(steps));
        // A value that rounding puts a hair past a tick needs no further one.
        let (first, last) = ((least / step + 1e-6).floor() as i64, (most / step - 1e-6).ceil() as i64);
        let largest = least.abs().max(most.abs());
        let label = |value: f64| match (-step.log10().floor()).max(0.0) as usize {
            decimals if decimals <= 4 && largest < 1e6 => format!("{value:.decimals$}"),
            _ => format!("{value:.*e}", (largest.log10().floor() - step.log10().floor()).max(0.0) as usize),
        };
        let ticks = (first..=last).map(|at| at as f64 * step).map(|value| (value, label(value))).collect();
        Self { least: first as f64 * step, most: last as f64 * step, is_log: false, ticks }
    }

    /// Covers the times, with a tick at each power of ten.
    pub fn micros(values: impl IntoIterator<Item = f64>) -> Self {
        let (least, most) = span(values.into_iter().map(f64::log10)).unwrap_or((0.0, 1.0));
        let (first, last) = (least.floor() as i32, (most.ceil() as i32).max(least.floor() as i32 + 1));
        let ticks =
            (first..=last).map(|power| 10f64.powi(power)).map(|time| (time, words::time(time).replace(".0 ", " ")));
        Self { least: first.into(), most: last.into(), is_log: true, ticks: ticks.collect() }
    }

    /// A slot for each name, the first at 0.
    pub fn slots<'a>(names: impl IntoIterator<Item = &'a str>) -> Self {
        let ticks = Vec::from_iter((0..).map(f64::from).zip(names.into_iter().map(String::from)));
        Self { least: -0.5, most: ticks.len() as f64 - 0.5, is_log: false, ticks }
    }

    /// A slot for each whole number from 1.
    pub fn counting(last: usize) -> Self {
        let step = round_step((last as f64 / 6.0).max(1.0)) as usize;
        let ticks = (1..=last).filter(|&at| at == 1 || at % step == 0).map(|at| (at as f64, at.to_string()));
        Self { least: 0.5, most: last as f64 + 0.5, is_log: false, ticks: ticks.collect() }
    }

    /// How far along the axis a value lies, from 0 to 1.
    pub fn share(&self, value: f64) -> f64 {
        let share = ((if self.is_log { value.log10() } else { value }) - self.least) / (self.most - self.least);
        if share.is_nan() { 0.0 } else { share.clamp(0.0, 1.0) }
    }
}

fn span(values: impl IntoIterator<Item = f64>) -> Option<(f64, f64)> {
    let finite = values.into_iter().filter(|value| value.is_finite());
    finite.map(|value| (value, value)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
}

/// The next of 1, 2 and 5 times a power of ten.
fn round_step(rough: f64) -> f64 {
    let power = 10f64.powf(rough.log10().floor());
    [1.0, 2.0, 5.0]
        .into_iter()
        .map(|digit| digit * power)
        .find(|&step| step * (1.0 + 1e-9) >= rough)
        .unwrap_or(10.0 * power)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn labels(axis: Axis) -> String {
        Vec::from_iter(axis.ticks.into_iter().map(|tick| tick.1)).join(" ")
    }

    #[test]
    fn ticks_are_round_and_cover_any_values() {
        assert_eq!(labels(Axis::linear([0.62, 1.0], 4)), "0.6 0.7 0.8 0.9 1.0");
        assert_eq!(labels(Axis::linear([-31.0, 12.0, f64::NAN], 3)), "-40 -20 0 20");
        assert_eq!(labels(Axis::linear([0.0], 2)), "-0.01 0.00 0.01");
        assert_eq!(labels(Axis::linear([1e30, 3e30], 2)), "1e30 2e30 3e30");
        assert_eq!(labels(Axis::micros([0.0, 3.0, 2500.0])), "1 µs 10 µs 100 µs 1 ms 10 ms");
        assert_eq!(labels(Axis::counting(100)), "1 20 40 60 80 100");
        assert_eq!([Axis::counting(1).share(1.0), Axis::micros([1.0, 100.0]).share(10.0)], [0.5, 0.5]);
    }
}

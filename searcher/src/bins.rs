//! The paper's five bins of selectivity.

use std::ops::Range;

pub struct Bin {
    pub name: &'static str,
    pub shares: Range<f64>,
}

pub static BINS: [Bin; 5] = [
    Bin { name: "<0.1%", shares: 0.0..0.001 },
    Bin { name: "0.1-1%", shares: 0.001..0.01 },
    Bin { name: "1-5%", shares: 0.01..0.05 },
    Bin { name: "5-20%", shares: 0.05..0.2 },
    Bin { name: ">20%", shares: 0.2..f64::INFINITY },
];

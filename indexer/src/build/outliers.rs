//! Tells the few vectors that are far longer than the rest. A mean or a variance that held one would say nothing of the others.

/// An outlier's squared length is over this many times that of all but one vector in a hundred.
const RATIO: f32 = 100.0;

/// The squared length over which a vector is an outlier among some. It may be ∞.
pub fn limit(squared_lengths: impl Iterator<Item = f32>) -> f32 {
    let mut squares = Vec::from_iter(squared_lengths);
    let Some(at) = squares.len().checked_sub(1 + squares.len().div_ceil(100)) else { return f32::INFINITY };
    let usual = *squares.select_nth_unstable_by(at, f32::total_cmp).1;
    if usual > 0.0 { RATIO * usual } else { f32::INFINITY }
}

/// Some items without the outliers among them. It keeps at least one of any.
pub fn without<T: Copy>(mut items: Vec<T>, squared_length: impl Fn(T) -> f32) -> Vec<T> {
    let limit = limit(items.iter().copied().map(&squared_length));
    items.retain(|&item| squared_length(item) <= limit || limit.is_infinite());
    items
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn drops_a_few_huge_ones_and_keeps_a_far_group() {
        let kept = |huge: usize| without([vec![1.0; 1000], vec![1e12; huge]].concat(), |square| square).len();
        assert_eq!([0, 1, 10, 200].map(kept), [1000, 1000, 1000, 1200]);
        assert_eq!(without(vec![0.0, 0.0, 5.0], |square| square).len(), 3);
        assert_eq!(without(vec![7.0], |square| square), [7.0]);
    }
}

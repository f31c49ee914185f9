//! Where the value at a position of an array lies, if the array is a list, a dictionary or runs.

use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::types::{Int16Type, Int32Type, Int64Type};
use arrow_array::{Array, ArrayRef};
use arrow_schema::DataType;

use crate::input::rows::Batch;

/// Pushes what an array holds at a position.
pub type Push<'a> = Box<dyn FnMut(usize, &mut Batch) -> Result<(), String> + 'a>;

/// Maps a position in an array to positions in the array of its elements.
type Positions<'a, T> = (&'a ArrayRef, Box<dyn Fn(usize) -> T + 'a>);

/// The elements of any kind of list.
pub fn list_ranges(array: &ArrayRef) -> Option<Positions<'_, Range<usize>>> {
    macro_rules! ranges {
        ($list:expr, $start:expr, $length:expr) => {{
            let list = $list;
            let range = move |at| $start(list, at) as usize..$start(list, at) as usize + $length(list, at) as usize;
            (list.values(), Box::new(range) as Box<dyn Fn(usize) -> Range<usize>>)
        }};
    }
    use arrow_array::{FixedSizeListArray as Fixed, GenericListArray as List, GenericListViewArray as View};
    Some(match array.data_type() {
        DataType::List(_) => {
            ranges!(array.as_list(), |list: &List<i32>, at: usize| list.offsets()[at], List::value_length)
        }
        DataType::LargeList(_) => {
            ranges!(array.as_list(), |list: &List<i64>, at: usize| list.offsets()[at], List::value_length)
        }
        DataType::ListView(_) => ranges!(array.as_list_view::<i32>(), View::value_offset, View::value_size),
        DataType::LargeListView(_) => ranges!(array.as_list_view::<i64>(), View::value_offset, View::value_size),
        &DataType::FixedSizeList(_, size) => {
            ranges!(array.as_fixed_size_list(), |_: &Fixed, at: usize| at * size as usize, |_: &Fixed, _| size)
        }
        _ => return None,
    })
}

/// The values of a dictionary or of runs.
pub fn encoded_positions(array: &ArrayRef) -> Option<Positions<'_, usize>> {
    fn runs<R: arrow_array::types::RunEndIndexType>(array: &ArrayRef) -> Option<Positions<'_, usize>> {
        let runs = array.as_run_opt::<R>()?;
        Some((runs.values(), Box::new(|at| runs.get_physical_index(at))))
    }
    if let Some(dictionary) = array.as_any_dictionary_opt() {
        let keys = if dictionary.values().is_empty() { Vec::new() } else { dictionary.normalized_keys() };
        return Some((dictionary.values(), Box::new(move |at| keys[at])));
    }
    runs::<Int16Type>(array).or_else(|| runs::<Int32Type>(array)).or_else(|| runs::<Int64Type>(array))
}

//! Any text is either refused in one clean line, or parses, binds without a panic and survives printing.

#![no_main]

use std::sync::LazyLock;

use fiber_common::filter::{Filter, FilterError, Predicate};
use fiber_common::schema::{Field, FieldType, Metric, PairedList, Schema};

/// A field of each type, with names short enough for the fuzzer to find.
static SCHEMA: LazyLock<Schema> = LazyLock::new(|| {
    use FieldType::{Boolean, Geo, Integer, Real, Text, Timestamp};
    let fields = [
        ("s", Text),
        ("i", Integer),
        ("l", Integer),
        ("r", Real),
        ("b", Boolean),
        ("t", Timestamp),
        ("g", Geo),
        ("v.s", Text),
    ];
    let field = |(name, kind): (&str, _)| Field {
        name: name.into(),
        kind,
        list: name == "l",
        indexed: true,
        words: (name == "s").then_some(fiber_common::words::Analysis::English),
        present: 1,
    };
    let object_lists = vec![PairedList { name: "v".into(), present: 1 }];
    Schema { dimensions: 2, metric: Metric::Cosine, fields: fields.map(field).into(), object_lists }
});

fn check_message(error: &FilterError) {
    let message = error.to_string();
    assert!(message.len() < 2500 && !message.contains(char::is_control), "{message:?}");
}

libfuzzer_sys::fuzz_target!(|text: &str| {
    let Ok(filter) = text.parse::<Filter>().inspect_err(check_message) else { return };
    let bound = filter.bind(&SCHEMA).inspect_err(check_message);
    if let Ok(Predicate::Like(_, pattern)) = &bound {
        std::hint::black_box(pattern.matches(text));
    }
    match filter.to_string().parse::<Filter>() {
        Ok(again) => assert_eq!(again, filter),
        // The printer's parentheses may pass the limit, but only for a tree that is past it too.
        Err(error) => assert!(bound.is_err() && error.to_string().contains("levels deep"), "{error}"),
    }
});

//! All that the rules of typing ask about a value. Two values with the same traits have the same say in a field's type.

use fiber_common::timestamp::{self, DateOrder};

use super::convert::{is_gap, is_written};
use super::literal::{self, Literal};
use super::nested::{self, SEPARATORS};
use super::number::{self, Number};
use super::{boolean, geo};
use crate::input::args::DecimalMark;
use crate::input::rows::{Origin, is_whole};
use crate::input::{InputArgs, TypeOverride};

/// How a value was come by.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Source {
    /// As the file has it.
    File,
    /// From inside a cell that spells a list or an object.
    Literal,
    /// From a cell cut at this separator.
    Split(char),
}

/// One thing that a row shows of a field.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Trait(Source, Shown);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Shown {
    Name,
    List,
    /// The origin, then a bit for the answer to each question.
    Value(u64),
}

impl Trait {
    /// If this is a value's, a trait that every value from the same source shares.
    pub fn presence(self) -> Option<Self> {
        matches!(self.1, Shown::Value(_)).then_some(Self(self.0, Shown::Name))
    }
}

type Report<'a> = &'a mut dyn FnMut(&str, Trait);

/// Reports a value's trait under its column's name, and those of what it may unfold into under theirs.
pub fn traits(name: &str, value @ (origin, text): (Origin, &str), args: &InputArgs, report: Report) {
    let given = args.type_of(name);
    let is_asked = given.is_some_and(|given| given.list) && is_written(origin);
    let content = match nested::is_json(origin, given) {
        true => literal::parse_json(text),
        false => (origin == Origin::Cell || is_asked).then(|| literal::parse(text)).flatten(),
    };
    let unfolding = [content.is_some(), content.is_some() && nested::is_evident(text)];
    report(name, Trait(Source::File, Shown::Value(unfolding.into_iter().fold(answers(value, given), push))));
    match content {
        Some(content) => unfolded(&content, Source::Literal, &mut name.to_owned(), args, report),
        None if is_asked => SEPARATORS.into_iter().for_each(|separator| {
            unfolded(
                &nested::split(value, Some(separator)),
                Source::Split(separator),
                &mut name.to_owned(),
                args,
                report,
            );
        }),
        None => {}
    }
}

fn unfolded(content: &Literal, source: Source, name: &mut String, args: &InputArgs, report: Report) {
    let given = args.type_of(name);
    match content {
        _ if given.is_some_and(|given| given.skip) => report(name, Trait(source, Shown::Name)),
        Literal::Null => report(name, Trait(source, Shown::Name)),
        Literal::Scalar(origin, text) => report(name, Trait(source, Shown::Value(answers((*origin, text), given)))),
        Literal::List(elements) => {
            report(name, Trait(source, Shown::List));
            elements.iter().for_each(|element| unfolded(element, source, name, args, report));
        }
        Literal::Object(members) => {
            report(name, Trait(source, Shown::Name));
            for (member, content) in members {
                let parent = name.len();
                name.extend([".", member]);
                unfolded(content, source, name, args, report);
                name.truncate(parent);
            }
        }
    }
}

fn push(bits: u64, answer: bool) -> u64 {
    bits << 1 | u64::from(answer)
}

fn answers(value @ (origin, written): (Origin, &str), given: Option<&TypeOverride>) -> u64 {
    const MARKS: [DecimalMark; 2] = [DecimalMark::Point, DecimalMark::Comma];
    let text = written.trim();
    let given = given.filter(|given| given.kind.is_some());
    let numbers = MARKS.map(|mark| number::parse(text, mark, given.is_some()));
    let as_number = numbers.into_iter().flat_map(|number| {
        let integer = number.and_then(Number::integer);
        let real = number.and_then(Number::real);
        [number.is_some(), matches!(number, Some(Number::Integer(_))), integer.is_some(), real.is_some()]
    });
    let for_locale = MARKS.map(|mark| origin == Origin::Cell && number::parse(written, mark, false).is_some());
    let instants = [DateOrder::DayFirst, DateOrder::MonthFirst].map(|order| timestamp::parse_lenient(text, order));
    let count = given.and_then(|given| given.epoch).and_then(|epoch| timestamp::from_epoch(text, epoch));
    let declared = (origin == Origin::Timestamp).then(|| text.parse().ok().and_then(timestamp::in_range)).flatten();
    let as_instant = [instants[0], instants[1], count, declared].map(|instant| instant.is_some());
    let is_plain = boolean::is_evident([written].into_iter());
    let is_paired = ["y", "n"].map(|other| !is_plain && boolean::is_evident([written, other].into_iter()));
    let others = [
        is_gap(value),
        is_whole(value),
        is_whole((Origin::Cell, written)),
        numbers[0] == numbers[1],
        instants[0] == instants[1],
        timestamp::depends_on_order(written),
        is_plain,
        boolean::parse(text).is_some(),
        geo::parse(text).is_some(),
        written == "Point",
        written.starts_with(['[', '{']),
        written.contains('.'),
    ];
    let separators = SEPARATORS.map(|separator| written.contains(separator));
    as_number
        .chain(for_locale)
        .chain(as_instant)
        .chain(is_paired)
        .chain(others)
        .chain(separators)
        .fold(origin as u64, push)
}

//! A file of tests: JSON Lines, as the benchmark kit writes them.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::Path;

use anyhow::{Context, bail, ensure};
use fiber_common::quoted::Quoted;
use fiber_proto::v1;
use serde_json::{Map, Value, json};

use crate::cli::eval::conditions;
use crate::cli::terminal;

const KEYS: [&str; 8] = ["query", "like_id", "text", "where", "conditions", "closest_ids", "closest_scores", "side"];

/// Where a drawn query lies.
#[derive(Clone, Copy, PartialEq)]
pub enum Side {
    /// In the fiber.
    Near,
    /// Outside it, and far from one of its points.
    Far,
}

impl Side {
    pub const BOTH: [Self; 2] = [Self::Near, Self::Far];

    pub fn name(self) -> &'static str {
        match self {
            Self::Near => "near",
            Self::Far => "far",
        }
    }
}

#[derive(Default)]
pub struct Test {
    /// Counted from 1.
    pub line: usize,
    pub query: v1::Query,
    /// The true neighbours, best first, as far as the file gives them.
    pub closest_ids: Vec<String>,
    /// One for each of `closest_ids`, or none.
    pub closest_scores: Vec<f32>,
    pub side: Option<Side>,
}

impl Test {
    /// The same origin and filter with other options, and without the neighbours.
    pub fn under(&self, options: &v1::Query) -> Self {
        let v1::Query { vector, like_id, text, filter, r#where, .. } = self.query.clone();
        let query = v1::Query { vector, like_id, text, filter, r#where, ..options.clone() };
        Self { line: self.line, query, side: self.side, ..Default::default() }
    }
}

/// Drawn tests, as [`read`] takes them.
pub fn lines(tests: &[Test]) -> String {
    let line = |Test { query, side, .. }: &Test| {
        terminal::json(&json!({"like_id": query.like_id, "where": query.r#where, "side": side.map(Side::name)})) + "\n"
    };
    tests.iter().map(line).collect()
}

/// Where an index cannot rank by text, a `text` beside a vector only says what that vector stands for.
pub fn drop_unusable_texts(tests: &mut [Test], index: &v1::DescribeIndexResponse) {
    let is_hybrid = |query: &v1::Query| !query.text.is_empty() && (query.like_id.is_some() || !query.vector.is_empty());
    if !index.fields.iter().any(|field| field.word_index) && tests.iter().any(|test| is_hybrid(&test.query)) {
        tracing::warn!("the index has no word index, so the tests search by their vectors alone");
        tests.iter_mut().filter(|test| is_hybrid(&test.query)).for_each(|test| test.query.text.clear());
    }
}

pub fn place(path: &Path, line: usize) -> String {
    format!("{path:?}, line {line}")
}

/// Each test's query is `options` with the line's origin and filter.
pub fn read(path: &Path, options: &v1::Query) -> anyhow::Result<Vec<Test>> {
    let file = File::open(path).with_context(|| format!("cannot read the tests in {path:?}"))?;
    let mut tests = Vec::new();
    for (line, text) in (1..).zip(BufReader::new(file).lines()) {
        let text = text.with_context(|| place(path, line))?;
        let text = text.trim_start_matches('\u{feff}');
        if !text.trim().is_empty() {
            tests.push(parse(line, text, options).with_context(|| place(path, line))?);
        }
    }
    ensure!(
        !tests.is_empty(),
        "{path:?} holds no tests: give a line like {{\"query\": [0.1, 0.2], \"where\": \"a = 1\"}}"
    );
    Ok(tests)
}

fn parse(line: usize, text: &str, options: &v1::Query) -> anyhow::Result<Test> {
    let object: Map<String, Value> = match serde_json::from_str(text) {
        Ok(object) => object,
        Err(error) => bail!("not a JSON object from column {} on: give each test on one line", error.column().max(1)),
    };
    // A filter under another key would be measured as no filter.
    if !object.contains_key("where")
        && !object.contains_key("conditions")
        && let Some(key) = object.keys().find(|key| !KEYS.contains(&key.as_str()))
    {
        bail!("{} is no key of a test: a filter goes in `where` or `conditions`, which may be null", Quoted(key));
    }
    let given = |key: &str| object.get(key).filter(|value| !value.is_null());
    ensure!(
        matches!(
            (given("query"), given("like_id"), given("text")),
            (Some(_), None, _) | (None, Some(_), _) | (None, None, Some(_))
        ),
        "give exactly one of `query`, a vector, and `like_id`, or give `text`"
    );
    let number = |value: &Value| value.as_f64().map(|number| number as f32);
    let query = v1::Query {
        vector: list("query", given("query"), "a number", number)?,
        like_id: given("like_id").map(|value| id(value).context("`like_id` must be text or an integer")).transpose()?,
        text: given("text").map_or(Some(""), Value::as_str).context("`text` must be text")?.to_owned(),
        r#where: given("where").map_or(Some(""), Value::as_str).context("`where` must be text")?.to_owned(),
        filter: given("conditions").map(conditions::parse).transpose()?,
        ..options.clone()
    };
    let closest_ids = list("closest_ids", given("closest_ids"), "text or an integer", id)?;
    let closest_scores = list("closest_scores", given("closest_scores"), "a number", number)?;
    let (ids, scores) = (closest_ids.len(), closest_scores.len());
    ensure!(scores == 0 || scores == ids, "{ids} closest_ids have {scores} closest_scores: give one each, or none");
    let side = given("side").map(|given| {
        let text = || given.as_str().map_or_else(|| given.to_string(), str::to_owned);
        let wrong = || format!("`side` is {}: give \"near\", \"far\" or null", Quoted(&text()));
        Side::BOTH.into_iter().find(|side| given == side.name()).with_context(wrong)
    });
    let side = side.transpose()?;
    Ok(Test { line, query, closest_ids, closest_scores, side })
}

fn id(value: &Value) -> Option<String> {
    match value {
        Value::String(id) => Some(id.clone()),
        Value::Number(id) if !id.is_f64() => Some(id.to_string()),
        _ => None,
    }
}

fn list<T>(key: &str, value: Option<&Value>, wanted: &str, item: fn(&Value) -> Option<T>) -> anyhow::Result<Vec<T>> {
    let Some(value) = value else { return Ok(Vec::new()) };
    let items = (1..).zip(value.as_array().with_context(|| format!("`{key}` must be a list"))?);
    let wrong =
        |at: u32, value: &Value| format!("value {at} of `{key}` is {}: give {wanted}", Quoted(&value.to_string()));
    items.map(|(at, value)| item(value).with_context(|| wrong(at, value))).collect()
}

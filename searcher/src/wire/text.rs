//! The text of a query, and what shards tell each other of it.

use std::collections::BTreeMap;

use fiber_common::schema::Schema;
use fiber_common::search::{Fusion, Leading, Statistics, Strategy, Text};
use fiber_proto::peer::v1 as peer;
use fiber_proto::v1;

use crate::limits::within;
use crate::request_error::RequestError;

/// A text that is valid for some index.
#[derive(Clone, Debug)]
pub struct ParsedText {
    text: String,
    fields: BTreeMap<String, f32>,
    weight: f32,
    pub fusion: Fusion,
    /// Those of all shards, if there are several.
    pub statistics: Option<peer::Statistics>,
    pub leading: Option<peer::Leading>,
}

/// The fields of a `Query` that are about its text.
pub struct TextOptions {
    pub text: String,
    pub text_fields: BTreeMap<String, f32>,
    pub text_weight: Option<f32>,
    pub fusion: i32,
}

impl ParsedText {
    pub fn new(options: TextOptions, has_vector: bool, strategy: Strategy) -> Result<Option<Box<Self>>, RequestError> {
        let TextOptions { text, text_fields: fields, text_weight, fusion } = options;
        let weight = within("text_weight", text_weight.unwrap_or(Text::DEFAULT_WEIGHT), 0.0..=1.0)?;
        let fusion = match v1::Fusion::try_from(fusion) {
            Ok(v1::Fusion::Unspecified | v1::Fusion::Scores) => Fusion::Scores,
            Ok(v1::Fusion::Ranks) => Fusion::Ranks,
            Err(_) => {
                return Err(RequestError::Invalid(format!(
                    "fusion is {fusion}, which is no Fusion that this searcher knows"
                )));
            }
        };
        // The options may stay as they are when a user leaves a search box empty.
        if text.is_empty() {
            return Ok(None);
        }
        if !has_vector && (text_weight.is_some() || fusion == Fusion::Ranks) {
            let problem =
                "text_weight and fusion do nothing for a text alone: give a vector or like_id too, or leave them out";
            return Err(RequestError::Invalid(problem.into()));
        }
        if matches!(strategy, Strategy::Beam | Strategy::Guided) {
            let problem =
                format!("the strategy {strategy} ranks by a vector alone: ask for another, or leave the text out");
            return Err(RequestError::Invalid(problem));
        }
        Ok(Some(Box::new(Self { text, fields, weight, fusion, statistics: None, leading: None })))
    }

    pub fn bind(&self, schema: &Schema) -> Result<Box<Text>, RequestError> {
        let mut text = Text::new(schema, &self.text, &self.fields).map_err(RequestError::Invalid)?;
        (text.weight, text.fusion) = (self.weight, self.fusion);
        text.leading = self.leading.clone().map(|peer::Leading { vector, text }| Leading { vector, text });
        if self.statistics.clone().is_some_and(|given| !text.set_statistics(statistics_from(given))) {
            return Err(RequestError::BadPeerAnswer);
        }
        Ok(Box::new(text))
    }
}

pub fn statistics(Statistics { totals, holders, sample }: Statistics) -> peer::Statistics {
    let (sample_places, sample_scores) = sample.into_iter().unzip();
    peer::Statistics { totals: totals.into_flattened(), holders, sample_places, sample_scores }
}

pub fn statistics_from(
    peer::Statistics { totals, holders, sample_places, sample_scores }: peer::Statistics,
) -> Statistics {
    Statistics {
        totals: totals.as_chunks().0.to_vec(),
        holders,
        sample: sample_places.into_iter().zip(sample_scores).collect(),
    }
}

//! A `Query` message, checked first by itself and then against an index.

use fiber_common::filter::{Filter, find_field};
use fiber_common::schema::Schema;
use fiber_common::search::{self, Grouping, Origin, PassedOver, Strategy, WalkOptions};
use fiber_common::segments::Segments;
use fiber_proto::v1;
use fiber_wire::Scope;

use crate::limits::{self, within};
use crate::request_error::RequestError;
use crate::wire;
use crate::wire::schema::ReturnedFields;
use crate::wire::text::{ParsedText, TextOptions};

/// A query that is valid for some index.
#[derive(Clone, Debug)]
pub struct Parsed {
    /// Lacks all that needs an index: the filter, the text, the grouping and a stored origin.
    query: search::Query,
    filter: Filter,
    scope: Scope,
    like_id: Option<String>,
    pub text: Option<Box<ParsedText>>,
    group: Option<(String, u32)>,
    fields: Vec<String>,
    with_vector: bool,
}

impl Parsed {
    pub fn new(message: v1::Query, scope: &Scope) -> Result<Self, RequestError> {
        // Naming every field makes a new one a compile error, where it would be ignored. `allow_partial` is for
        // whoever merges shards.
        let v1::Query {
            vector,
            like_id,
            k,
            filter,
            r#where,
            strategy,
            target_recall,
            fields,
            with_vector,
            offset,
            score_threshold,
            group_by,
            group_size,
            walk,
            allow_partial: _,
            text,
            text_fields,
            text_weight,
            fusion,
        } = message;
        let origin = match (vector.is_empty(), &like_id) {
            (false, Some(_)) => {
                return Err(RequestError::Invalid("the query has both vector and like_id: give exactly one".into()));
            }
            (true, None) if text.is_empty() => {
                let problem = "the query has neither vector nor like_id: give exactly one, or a text";
                return Err(RequestError::Invalid(problem.into()));
            }
            (true, None) => Origin::Text,
            _ => Origin::Vector(vector),
        };
        let mut query = search::Query::new(origin);
        if let Some(k) = k {
            query.k = within("k", k, 1..=limits::HITS)? as usize;
        }
        within("k plus offset", query.k as u64 + u64::from(offset), 1..=limits::HITS.into())?;
        query.offset = offset as usize;
        query.strategy = parse_strategy(strategy)?;
        query.walk = parse_walk(walk.unwrap_or_default(), query.strategy)?;
        if let Some(target) = target_recall {
            if !(target > 0.0 && target <= 1.0) {
                return Err(RequestError::Invalid(format!(
                    "target_recall is {target}: it must be above 0 and at most 1"
                )));
            }
            query.target_recall = target;
        }
        if score_threshold.is_some_and(f32::is_nan) {
            return Err(RequestError::Invalid("score_threshold is NaN: give a number, or leave it out".into()));
        }
        query.score_threshold = score_threshold;
        let group = match (group_by.is_empty(), group_size) {
            (true, None) => None,
            (true, Some(_)) => return Err(RequestError::Invalid("group_size needs group_by: name a field".into())),
            (false, size) => Some((group_by, within("group_size", size.unwrap_or(1), 1..=limits::HITS)?)),
        };
        let options = TextOptions { text, text_fields, text_weight, fusion };
        let text = ParsedText::new(options, query.origin != Origin::Text, query.strategy)?;
        let filter = wire::filter::parse(filter, &r#where)?;
        tracing::debug!(filter = ?filter.to_string(), k = query.k, strategy = %query.strategy, "query");
        Ok(Self { query, filter, scope: scope.clone(), like_id, text, group, fields, with_vector })
    }

    /// Its options. The filter, the text, the grouping and a stored origin are not among them.
    pub fn query(&self) -> &search::Query {
        &self.query
    }

    pub fn filter(&self) -> &Filter {
        &self.filter
    }

    pub fn shows_more_than_ids(&self) -> bool {
        self.with_vector || !self.fields.is_empty()
    }

    /// What its filter may cost per point, in simple tests.
    pub fn filter_weight(&self) -> usize {
        weight(&self.filter) + self.scope.filter().map_or(0, weight)
    }

    pub fn pass_over(&mut self, passed_over: PassedOver) {
        self.query.passed_over = passed_over;
    }

    /// Lets any number of hits share a value, unless its group is passed over.
    pub fn lift_group_limit(&mut self) {
        self.group.iter_mut().for_each(|(_, size)| *size = u32::MAX);
    }

    pub fn grouping(&self, schema: &Schema) -> Result<Option<Grouping>, RequestError> {
        let Some((name, size)) = self.group.as_ref().filter(|_| !schema.is_blank()) else { return Ok(None) };
        let field = find_field(schema, name).map_err(|error| RequestError::Invalid(format!("group_by: {error}")))?;
        Ok(Some(Grouping { field, size: *size }))
    }

    /// The search to run on this index, and what to show of each hit.
    pub fn bind(&mut self, index: &Segments) -> Result<(&search::Query, ReturnedFields), RequestError> {
        let schema = index.schema();
        self.query.filter = self.scope.narrow(schema, self.filter.bind(schema)?)?;
        if let Some(id) = &self.like_id {
            let found = wire::scoped::find(index, std::slice::from_ref(id), &self.scope, &|| false)?.pop();
            self.query.origin = Origin::Like(found.ok_or_else(|| RequestError::UnknownPoint(id.clone()))?);
        }
        self.query.text = self.text.as_ref().map(|text| text.bind(schema)).transpose()?;
        self.query.grouping = self.grouping(schema)?;
        Ok((&self.query, ReturnedFields::new(schema, &self.fields, self.with_vector)?))
    }
}

fn weight(filter: &Filter) -> usize {
    match filter {
        Filter::All(children) | Filter::Any(children) => children.iter().map(weight).sum(),
        Filter::Not(inner) | Filter::Element(_, inner) => weight(inner),
        Filter::Match(..) | Filter::Range(..) | Filter::Exists(_) | Filter::Ids(_) | Filter::Prefix(..) => 1,
        // These give up as they go, once their time is over.
        Filter::Like(..) | Filter::Words(..) => 1,
        Filter::Place(..) => 32,
    }
}

fn parse_strategy(number: i32) -> Result<Strategy, RequestError> {
    let unknown =
        |_| RequestError::Invalid(format!("strategy is {number}, which is no Strategy that this searcher knows"));
    Ok(match v1::Strategy::try_from(number).map_err(unknown)? {
        v1::Strategy::Unspecified => Strategy::Auto,
        v1::Strategy::Exact => Strategy::Exact,
        v1::Strategy::Scan => Strategy::Scan,
        v1::Strategy::Walk => Strategy::Walk,
        v1::Strategy::Beam => Strategy::Beam,
        v1::Strategy::Guided => Strategy::Guided,
    })
}

fn parse_walk(message: v1::WalkOptions, strategy: Strategy) -> Result<WalkOptions, RequestError> {
    if message != v1::WalkOptions::default() && !matches!(strategy, Strategy::Beam | Strategy::Guided) {
        let problem = format!("walk options do nothing for the strategy {strategy}");
        return Err(RequestError::Invalid(format!("{problem}: ask for beam or guided, or leave them out")));
    }
    let v1::WalkOptions {
        beam_width,
        frontier_width,
        stall_budget,
        max_hops,
        jump_budget,
        seed_budget,
        cluster_budget,
    } = message;
    let positive = |name, value| within(name, value, 1..=limits::WALK_OPTION);
    let paper = WalkOptions::default();
    Ok(WalkOptions {
        beam_width: beam_width.map(|width| positive("beam_width", width)).transpose()?,
        frontier_width: positive("frontier_width", frontier_width.unwrap_or(paper.frontier_width))?,
        stall_budget: positive("stall_budget", stall_budget.unwrap_or(paper.stall_budget))?,
        max_hops: positive("max_hops", max_hops.unwrap_or(paper.max_hops))?,
        jump_budget: within("jump_budget", jump_budget.unwrap_or(paper.jump_budget), 0..=limits::JUMPS)?,
        seed_budget: positive("seed_budget", seed_budget.unwrap_or(paper.seed_budget))?,
        cluster_budget: positive("cluster_budget", cluster_budget.unwrap_or(paper.cluster_budget))?,
    })
}

//! A search's outcome as JSON, with the contract's field names and plain values.

use std::collections::BTreeMap;

use fiber_common::timestamp;
use fiber_proto::v1::{self, value::Kind};
use serde_json::{Map, Value, json};

use crate::cli::outcome::Outcome;
use crate::wire::enum_name;

pub fn outcome(outcome: &Outcome) -> Value {
    let summary = &outcome.summary;
    json!({
        "plans": outcome.plans.iter().map(plan).collect::<Value>(),
        "walks": outcome.walks.iter().map(walk).collect::<Value>(),
        "hits": outcome.hits.iter().map(hit).collect::<Value>(),
        "summary": {
            "index_version": summary.index_version,
            "strategy": enum_name(summary.strategy().as_str_name()),
            "walks": summary.walks,
            "points_scored": summary.points_scored,
            "search_micros": summary.search_micros,
            "disk_reads": summary.disk_reads,
            "disk_bytes": summary.disk_bytes,
            "missing_shards": summary.missing_shards,
            "steps": summary.steps.iter().map(step).collect::<Value>(),
        },
    })
}

/// Through its shortest text, so that 0.1 is not written as 0.10000000149011612.
fn single(number: f32) -> Value {
    number.to_string().parse::<f64>().map_or(Value::Null, Value::from)
}

pub fn vector(vector: &[f32]) -> Value {
    vector.iter().copied().map(single).collect()
}

pub fn value(held: &v1::Value) -> Value {
    match &held.kind {
        None => Value::Null,
        Some(Kind::Text(text)) => json!(text),
        Some(Kind::Integer(integer)) => json!(integer),
        // JSON has no such numbers; protobuf's own JSON spells them like this.
        Some(Kind::Real(f64::INFINITY)) => json!("Infinity"),
        Some(Kind::Real(f64::NEG_INFINITY)) => json!("-Infinity"),
        Some(Kind::Real(real)) => json!(real),
        Some(Kind::Boolean(boolean)) => json!(boolean),
        Some(Kind::Timestamp(time)) => {
            json!(timestamp::format(i128::from(time.seconds) * timestamp::SECOND + i128::from(time.nanos)))
        }
        Some(Kind::Geo(place)) => json!({"lat": place.lat, "lon": place.lon}),
        Some(Kind::List(list)) => list.values.iter().map(value).collect(),
    }
}

/// The fields and the lists of objects as one object. Where a name is both, the field is shown.
pub fn members(fields: &BTreeMap<String, v1::Value>, lists: &BTreeMap<String, v1::Objects>) -> Map<String, Value> {
    let objects =
        |list: &v1::Objects| list.objects.iter().map(|object| members(&object.fields, &object.objects)).collect();
    let lists = lists.iter().map(|(name, list)| (name.clone(), objects(list)));
    lists.chain(fields.iter().map(|(name, held)| (name.clone(), value(held)))).collect()
}

fn hit(hit: &v1::Hit) -> Value {
    let fields = members(&hit.fields, &hit.objects);
    let mut object = json!({"id": hit.id, "score": single(hit.score), "fields": fields});
    if !hit.vector.is_empty() {
        object["vector"] = vector(&hit.vector);
    }
    if let Some((of_vector, of_text)) = hit.vector_score.zip(hit.text_score) {
        (object["vector_score"], object["text_score"]) = (single(of_vector), single(of_text));
    }
    object
}

fn plan(plan: &v1::Plan) -> Value {
    json!({
        "strategy": enum_name(plan.strategy().as_str_name()),
        "matches": plan.matches,
        "matches_estimated": plan.matches_estimated,
        "selectivity": plan.selectivity,
        "reason": plan.reason,
        "shard": plan.shard,
    })
}

fn walk(walk: &v1::Walk) -> Value {
    let stall = walk.stall.as_ref().map(|stall| {
        json!({
            "regime": enum_name(stall.regime().as_str_name()),
            "at": stall.at.as_ref().map(hop),
            "boundary_improving": stall.boundary_improving,
            "degree": stall.degree,
            "matching_neighbours": stall.matching_neighbours,
            "expected_matching": stall.expected_matching,
            "chance": stall.chance,
            "selectivity_estimated": stall.selectivity_estimated,
        })
    });
    json!({
        "number": walk.number,
        "shard": walk.shard,
        "clusters": walk.clusters,
        "seeds": walk.seeds,
        "fiber_hops": walk.fiber_hops,
        "beam_hops": walk.beam_hops,
        "phase_switches": walk.phase_switches,
        "new_matches": walk.new_matches,
        "termination": enum_name(walk.termination().as_str_name()),
        "stall": stall,
        "hops": walk.hops.iter().map(hop).collect::<Value>(),
    })
}

fn hop(hop: &v1::Hop) -> Value {
    json!({
        "id": hop.id,
        "phase": enum_name(hop.phase().as_str_name()),
        "potential": single(hop.potential),
        "fiber_density": single(hop.fiber_density),
        "drift": hop.drift.map(single),
    })
}

fn step(step: &v1::Step) -> Value {
    let outlook = |outlook: &v1::Outlook| json!({"needed": outlook.needed.map(single), "best_unread": outlook.best_unread.map(single)});
    json!({
        "method": enum_name(step.method().as_str_name()),
        "cause": enum_name(step.cause().as_str_name()),
        "shard": step.shard,
        "segment": step.segment,
        "depth": step.depth,
        "clusters_read": step.clusters_read,
        "short_codes_scored": step.short_codes_scored,
        "codes_scored": step.codes_scored,
        "rows_rescored": step.rows_rescored,
        "final_scores": step.final_scores,
        "postings_read": step.postings_read,
        "stop": step.stop.as_ref().map(outlook),
        "rounds": step.rounds.iter().map(outlook).collect::<Value>(),
    })
}

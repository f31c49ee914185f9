//! A search's steps in words, the same in a terminal, a plot and a log. Nothing here holds a user's text.

use fiber_proto::v1::{self, Cause, Method};

use crate::wire::enum_name;

pub fn method_name(method: Method) -> String {
    enum_name(method.as_str_name())
}

/// What a step did, and why if the plan does not say.
pub fn deed(step: &v1::Step) -> String {
    let what = match step.method() {
        Method::Exact => "scored every match at full precision",
        Method::Rows => "scored every match on its row",
        Method::Codes if step.short_codes_scored > 0 => "scored every match on its short code",
        Method::Codes => "scored every match on its code",
        Method::Clusters => "scanned the best clusters",
        Method::Walk => "walked from the nearest clusters",
        Method::Restarts => "scanned further clusters and walked from them",
        Method::Bounds => "held every match against the threshold",
        Method::Beam => "made beam walks",
        Method::Guided => "made guided walks",
        Method::Text => "ranked by BM25",
        Method::Unspecified => "searched",
    };
    let why = match step.cause() {
        Cause::Planned | Cause::Unspecified => "",
        Cause::WalkRanOut => ", since the walk ran out of matches",
        Cause::LongStretch => ", since the hits lay unusually far from their clusters' centers",
        Cause::UnreliableCodes => ", reading every candidate's row since the codes told too little of this query",
        Cause::OutOfReach => ", since no walk is known to reach this target recall",
        Cause::Groups => ", since full groups left the page short",
        Cause::LaterPage => ", since the page lies past the hits so far",
        Cause::Threshold => ", since the threshold left the page short",
        Cause::Segment => ", since an update has added points",
        Cause::Fusion => ", since points past both rankings could still be hits",
    };
    let segment = if step.segment > 0 { format!(" in segment {}", step.segment) } else { String::new() };
    format!("{what} for the best {}{segment}{why}", step.depth)
}

/// The kinds of work in a step, each with its amount. Tables have a column for each, so a new kind goes last.
pub fn amounts(step: &v1::Step) -> [(&'static str, u64); 6] {
    [
        ("clusters", step.clusters_read.into()),
        ("codes", step.codes_scored),
        ("rows", step.rows_rescored),
        ("final scores", step.final_scores),
        ("short codes", step.short_codes_scored),
        ("postings", step.postings_read),
    ]
}

/// The work in a step, such as `12 clusters, 900 codes, 1 row`.
pub fn work(step: &v1::Step) -> String {
    let [clusters, codes, rows, final_scores, short_codes, postings] = amounts(step);
    let done =
        [postings, clusters, short_codes, codes, rows, final_scores].into_iter().filter(|&(_, amount)| amount > 0);
    let counted = |(name, amount): (&str, u64)| format!("{amount} {}", &name[..name.len() - usize::from(amount == 1)]);
    Some(Vec::from_iter(done.map(counted)).join(", ")).filter(|text| !text.is_empty()).unwrap_or("no work".into())
}

/// Why a step read no further cluster, with the step as its subject.
pub fn stop(step: &v1::Step) -> Option<String> {
    let v1::Outlook { needed, best_unread } = step.stop?;
    Some(match needed.zip(best_unread) {
        Some((needed, best)) => {
            format!("stopped where the best unread cluster promised {best:.4} and {needed:.4} was needed")
        }
        None => "left no cluster with a match unread".to_owned(),
    })
}

/// All of a step on one line.
pub fn line(step: &v1::Step) -> String {
    let stop = stop(step).map(|stop| format!("; {stop}")).unwrap_or_default();
    format!("{}: {}{stop}", deed(step), work(step))
}

/// The steps that depart from the plan. To search each segment is part of it.
pub fn hand_overs(summary: &v1::Summary) -> impl Iterator<Item = &v1::Step> {
    summary.steps.iter().filter(|step| !matches!(step.cause(), Cause::Planned | Cause::Segment))
}

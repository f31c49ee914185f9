//! Measures the share of each point's true 64 nearest that an index's graph links it to.
//!
//! α-pruning drops true neighbours on purpose, so build with `--max-degree 4096` to measure the search for them alone.

use fiber_common::index::PointId;
use fiber_common::search::{Origin, Query, Scratch, Silent, Strategy, search};
use fiber_common::store::Store;

const SAMPLE: usize = 300;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let store = Store::open(&std::env::args().nth(1).ok_or("give the location of an index")?)?;
    let manifest = store.outline(&store.current()?)?.manifest;
    let index = store.load(manifest.segments().next().ok_or("the index is empty")?)?;
    let whole = index.clone().into();
    let mut scratch = Scratch::default();
    let (mut linked, mut wanted) = (0, 0);
    for at in 0..SAMPLE {
        let point = PointId(((2 * at + 1) * index.points() / (2 * SAMPLE)) as u32);
        let query = Query { k: 64, strategy: Strategy::Exact, ..Query::new(Origin::Like(point)) };
        let hits = search(&whole, &query, &mut scratch, &mut Silent)?.hits;
        linked += hits.iter().filter(|hit| index.neighbours(point).contains(&hit.point.0)).count();
        wanted += hits.len();
    }
    println!("the graph holds {:.1}% of the true neighbours", 100.0 * linked as f64 / wanted as f64);
    Ok(())
}

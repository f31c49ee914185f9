//! `fiber-indexer inspect` and `verify`.

use fiber_common::archive::FORMAT;
use fiber_common::index::Index;
use fiber_common::quoted::Quoted;
use fiber_common::schema::{FieldId, Schema};
use fiber_common::search::Query;
use fiber_common::shard::Shard;
use fiber_common::store::{Outline, Store, StoreError};

use super::{Location, Outcome, say, versions};

/// The query whose efforts are shown.
const K: usize = 25;
const TARGET: f32 = Query::DEFAULT_TARGET;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    location: Location,
    /// [default: the current one]
    #[arg(long, value_name = "NAME")]
    index_version: Option<String>,
}

#[derive(clap::Args)]
pub struct DescribeArgs {
    #[command(flatten)]
    index: Args,
    /// Only lists the versions, which loads none of them.
    #[arg(long, conflicts_with = "index_version")]
    versions: bool,
    /// Describes this shard in full, even if its version lacks others.
    #[arg(long, value_name = "I/N", conflicts_with = "versions")]
    shard: Option<Shard>,
}

impl Args {
    fn version(&self, store: &Store) -> Result<String, StoreError> {
        self.index_version.clone().map_or_else(|| store.current(), Ok)
    }
}

/// Loads each archive of a version in turn, so that the memory of one is enough. Gives the points and the bytes.
pub(super) fn verified(store: &Store, version: &str) -> Result<(usize, u64), StoreError> {
    let outline = store.outline(version)?;
    let points = outline.archives.iter().map(|archive| Ok(store.load(version, archive.shard())?.points()));
    Ok((points.sum::<Result<_, StoreError>>()?, outline.bytes()))
}

pub fn verify(args: &Args) -> Outcome {
    let store = args.location.open()?;
    let version = args.version(&store)?;
    let (points, bytes) = verified(&store, &version)?;
    Ok(say(format_args!("version {version} is sound: {points} points in {bytes} bytes"))?)
}

pub fn describe(args: &DescribeArgs) -> Outcome {
    let store = args.index.location.open()?;
    if !args.versions {
        let version = args.index.version(&store)?;
        let outline = match args.shard {
            Some(shard) => Outline::of_one(store.label(&version, Some(shard))?),
            None => store.outline(&version)?,
        };
        match &outline.archives[..] {
            [only] => describe_archive(&version, &outline, &store.load(&version, only.shard())?)?,
            _ => describe_shards(&version, &outline)?,
        }
        say("")?;
    }
    versions::list(&store)
}

fn describe_shape(version: &str, outline: &Outline, points: u64) -> Outcome {
    let schema = &outline.schema;
    let bytes = outline.bytes();
    let as_given = 4.0 * points as f64 * f64::from(schema.dimensions);
    say(format_args!("version      {version}\nformat       {FORMAT}"))?;
    say(format_args!("size         {bytes} bytes, {:.2} times the vectors as f32", bytes as f64 / as_given))?;
    say(format_args!("points       {points}\ndimensions   {}\nmetric       {}", schema.dimensions, schema.metric))?;
    if let Some(stamp) = outline.archives[0].stamp {
        say(format_args!("fingerprint  input {:08x}, settings {:08x}", stamp.input, stamp.settings))?;
    }
    Ok(())
}

/// Only a loaded archive knows how many distinct values a field has.
fn describe_fields(schema: &Schema, index: Option<&Index>) -> Outcome {
    say("\ntype                   points    values  field")?;
    for (at, field) in schema.fields.iter().enumerate() {
        let kind = if field.list { format!("list of {}", field.kind) } else { field.kind.to_string() };
        let values = index.map_or("-".into(), |index| index.distinct(FieldId(at)).to_string());
        let note = if field.indexed { "" } else { " (stored only)" };
        say(format_args!("{kind:18} {:>10} {values:>9}  {}{note}", field.present, Quoted(&field.name)))?;
    }
    Ok(())
}

fn describe_shards(version: &str, outline: &Outline) -> Outcome {
    describe_shape(version, outline, outline.points())?;
    say(format_args!("shards       {}", outline.archives.len()))?;
    describe_fields(&outline.schema, None)?;
    say("\n    shard      points           bytes")?;
    for (shard, archive) in outline.archives.iter().filter_map(|archive| Some((archive.shard()?, archive))) {
        say(format_args!("{shard:>9}  {:>10}  {:>14}", archive.points, archive.bytes))?;
    }
    Ok(())
}

fn describe_archive(version: &str, outline: &Outline, index: &Index) -> Outcome {
    describe_shape(version, outline, index.points() as u64)?;
    if let Some(shard) = outline.archives[0].shard() {
        say(format_args!("shard        {shard}"))?;
    }
    let mean = index.degrees().total as f64 / index.points() as f64;
    let most = index.degrees().most;
    say(format_args!("precision    {}", index.precision()))?;
    say(format_args!("clusters     {}\nregions      {}", index.clusters(), index.regions()))?;
    say(format_args!("mean degree  {mean:.1}\nmax degree   {most}"))?;
    describe_fields(index.schema(), Some(index))?;

    let calibration = index.calibration();
    let source = match calibration.given_queries {
        0 => "stored points".to_owned(),
        count => format!("{count} given queries"),
    };
    say(format_args!("\neffort for recall {TARGET} at k = {K}, calibrated on {source}"))?;
    say("   matches  scan reads  rescored  walk width")?;
    for band in &calibration.bands {
        let matches = band.matches as usize;
        let walk_width = fiber_common::search::walk_width(index, matches, K, TARGET);
        say(match calibration.effort(matches, K, TARGET) {
            Some(effort) => {
                let percent = 100.0 * effort.read;
                let rescored = effort.rescored * K as f32;
                let width = walk_width.map_or("none".into(), |width| width.to_string());
                format!("{matches:>10}  {percent:>9.1}%  {rescored:>8.0}  {width:>10}")
            }
            None => format!("{matches:>10}  only an exact search reaches it"),
        })?;
    }
    Ok(())
}

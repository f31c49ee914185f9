//! `fiber-indexer inspect` and `verify`.

use fiber_common::archive::{Manifest, Patch};
use fiber_common::index::Index;
use fiber_common::quoted::Quoted;
use fiber_common::schema::Schema;
use fiber_common::search::Query;
use fiber_common::shard::Shard;
use fiber_common::store::{Outline, Store, StoreError};

use super::sections::SectionSizes;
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
pub(super) fn verified(store: &Store, version: &str) -> Result<(u64, u64), StoreError> {
    let manifest = store.outline(version)?.manifest;
    for segment in manifest.segments() {
        store.load_view(&manifest.schema, segment)?;
    }
    Ok((manifest.points(), manifest.bytes()))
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
            Some(shard) => Outline::of_build(&version, vec![store.label(&version, shard)?]),
            None => store.outline(&version)?,
        };
        let sizes = SectionSizes::of(&store, &outline.manifest)?;
        describe_shape(&store, &version, &outline, &sizes)?;
        match (&outline.labels[..], &outline.manifest.shards[..]) {
            ([], _) => describe_segments(&outline.manifest)?,
            ([_], [segments]) => describe_archive(&outline, &store.load(&segments[0])?)?,
            _ => describe_shards(&outline)?,
        }
        sizes.list()?;
        say("")?;
    }
    versions::list(&store)
}

fn describe_shape(store: &Store, version: &str, outline: &Outline, sizes: &SectionSizes) -> Outcome {
    let manifest = &outline.manifest;
    let schema = &manifest.schema;
    let bytes = manifest.bytes();
    let points = manifest.points();
    let as_given = 4.0 * points.max(1) as f64 * f64::from(schema.dimensions.max(1));
    say(format_args!("version      {version}\nformat       {}", outline.format))?;
    if let Some(time) = store.built_time(version) {
        say(format_args!("built        {} UTC", versions::to_the_second(time)))?;
    }
    say(format_args!("size         {bytes} bytes, {:.2} times the vectors as f32", bytes as f64 / as_given))?;
    describe_memory(manifest, sizes)?;
    say(format_args!("points       {points}\ndimensions   {}\nmetric       {}", schema.dimensions, schema.metric))?;
    if let Some(model) = manifest.model() {
        say(format_args!("model        {}", Quoted(model)))?;
    }
    if let Some(stamp) = outline.labels.first().and_then(|label| label.stamp) {
        say(format_args!("fingerprint  input {:08x}, settings {:08x}", stamp.input, stamp.settings))?;
    }
    Ok(())
}

/// What a searcher of all the shards holds in each mode, before the room that it needs to reload.
fn describe_memory(manifest: &Manifest, sizes: &SectionSizes) -> Outcome {
    let SectionSizes { beside_cache, from_disk, .. } = sizes;
    say(format_args!("memory       {} bytes with --storage memory", manifest.bytes()))?;
    say(format_args!("             {beside_cache} bytes with --storage memory and a --cache-dir"))?;
    Ok(say(format_args!("             {from_disk} bytes with --storage disk"))?)
}

/// Only a loaded archive knows how many distinct values a field has.
fn describe_fields(schema: &Schema, index: Option<&Index>) -> Outcome {
    say("\ntype                   points    values  field")?;
    for (at, field) in schema.each_field() {
        let kind = if field.list { format!("list of {}", field.kind) } else { field.kind.to_string() };
        let values = index.map_or("-".into(), |index| index.distinct(at).to_string());
        let note = match field.indexed {
            false => " (stored only)".into(),
            true => field.words.map(|analysis| format!(" ({})", analysis.word_index())).unwrap_or_default(),
        };
        say(format_args!("{kind:18} {:>10} {values:>9}  {}{note}", field.present, Quoted(&field.name)))?;
    }
    Ok(())
}

fn describe_shards(outline: &Outline) -> Outcome {
    say(format_args!("shards       {}", outline.labels.len()))?;
    describe_fields(&outline.manifest.schema, None)?;
    say("\n    shard      points           bytes")?;
    for (shard, label) in outline.labels.iter().filter_map(|label| Some((label.shard()?, label))) {
        say(format_args!("{shard:>9}  {:>10}  {:>14}", label.points, label.identity.bytes))?;
    }
    Ok(())
}

fn describe_segments(manifest: &Manifest) -> Outcome {
    if manifest.shards.len() > 1 {
        say(format_args!("shards       {}", manifest.shards.len()))?;
    }
    say(format_args!("segments     {}\ndeleted      {}", manifest.segments().count(), manifest.deleted_points()))?;
    describe_fields(&manifest.schema, None)?;
    say("\n    shard      points     deleted           bytes  archive")?;
    for (shard, segments) in manifest.shards.iter().enumerate() {
        for segment in segments {
            let points = segment.live_points();
            let deleted = u64::from(segment.points) - points;
            say(format_args!(
                "{shard:>9}  {points:>10}  {deleted:>10}  {:>14}  {}",
                segment.identity.bytes, segment.key
            ))?;
            for Patch { key, identity, names } in &segment.patches {
                let names = Vec::from_iter(names.iter().map(|name| Quoted(name).to_string())).join(", ");
                say(format_args!("{:35}{:>14}  {key}, a patch of {names}", "", identity.bytes))?;
            }
        }
    }
    versions::say_if_compaction_is_due(manifest)
}

fn describe_archive(outline: &Outline, index: &Index) -> Outcome {
    if let Some(shard) = outline.labels[0].shard() {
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
    say("   matches  scan reads  rescored  walk width  short depth")?;
    for band in &calibration.bands {
        let matches = band.matches as usize;
        let walk_width = fiber_common::search::walk_width(index, matches, K, TARGET);
        say(match calibration.effort(matches, K, TARGET) {
            Some(effort) => {
                let percent = 100.0 * effort.read;
                let rescored = effort.rescored * K as f32;
                let width = walk_width.map_or("none".into(), |width| width.to_string());
                let depth = index.short_depth(matches, K, TARGET).map_or("none".into(), |depth| format!("{depth:.0}"));
                format!("{matches:>10}  {percent:>9.1}%  {rescored:>8.0}  {width:>10}  {depth:>11}")
            }
            None => format!("{matches:>10}  only an exact search reaches it"),
        })?;
    }
    Ok(())
}

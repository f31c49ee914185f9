//! `fiber-indexer inspect` and `verify`.

use fiber_common::archive::FORMAT;
use fiber_common::index::Index;
use fiber_common::quoted::Quoted;
use fiber_common::schema::FieldId;
use fiber_common::store::{Store, StoreError};

use super::{Location, Outcome, say, versions};

/// The query whose efforts are shown.
const K: usize = 25;
const TARGET: f32 = 0.95;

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
}

fn load(store: &Store, args: &Args) -> Result<(String, u64, Index), StoreError> {
    let version = args.index_version.clone().map_or_else(|| store.current(), Ok)?;
    let index = store.load(&version)?;
    Ok((version.clone(), store.size(&version)?, index))
}

pub fn verify(args: &Args) -> Outcome {
    let (version, bytes, index) = load(&args.location.open()?, args)?;
    Ok(say(format_args!("version {version} is sound: {} points in {bytes} bytes", index.points()))?)
}

pub fn describe(args: &DescribeArgs) -> Outcome {
    let store = args.index.location.open()?;
    if !args.versions {
        describe_version(&store, &args.index)?;
        say("")?;
    }
    versions::list(&store)
}

fn describe_version(store: &Store, args: &Args) -> Outcome {
    let (version, bytes, index) = load(store, args)?;
    let (schema, points) = (index.schema(), index.points());
    let (mean, most) = (index.degrees().total as f64 / points as f64, index.degrees().most);
    let as_given = 4.0 * points as f64 * f64::from(schema.dimensions);
    say(format_args!("version      {version}\nformat       {FORMAT}"))?;
    say(format_args!("size         {bytes} bytes, {:.2} times the vectors as f32", bytes as f64 / as_given))?;
    say(format_args!("points       {points}\ndimensions   {}\nmetric       {}", schema.dimensions, schema.metric))?;
    say(format_args!("clusters     {}\nmean degree  {mean:.1}\nmax degree   {most}", index.clusters()))?;

    say("\ntype                   points    values  field")?;
    for (at, field) in schema.fields.iter().enumerate() {
        let kind = if field.list { format!("list of {}", field.kind) } else { field.kind.to_string() };
        let (values, note) = (index.distinct(FieldId(at)), if field.indexed { "" } else { " (stored only)" });
        say(format_args!("{kind:18} {:>10} {values:>9}  {}{note}", field.present, Quoted(&field.name)))?;
    }

    let calibration = index.calibration();
    let source = match calibration.given_queries {
        0 => "stored points".to_owned(),
        count => format!("{count} given queries"),
    };
    say(format_args!("\neffort for recall {TARGET} at k = {K}, calibrated on {source}"))?;
    say("   matches  scan reads  rescored  walk width")?;
    for band in &calibration.bands {
        let matches = band.matches as usize;
        say(match calibration.effort(matches, K, TARGET) {
            Some(effort) => {
                let (percent, rescored) = (100.0 * effort.scan.read, effort.scan.rescored * K as f32);
                let width = effort.walk.map_or("none".into(), |walk| format!("{:.0}", walk.width));
                format!("{matches:>10}  {percent:>9.1}%  {rescored:>8.0}  {width:>10}")
            }
            None => format!("{matches:>10}  only an exact search reaches it"),
        })?;
    }
    Ok(())
}

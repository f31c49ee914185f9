//! The flags that say what to read and how.

use std::path::{Path, PathBuf};
use std::str::FromStr;

use encoding_rs::Encoding;
use fiber_common::archive::{Manifest, Recipe};
use fiber_common::quoted::{escape, quoted};
use fiber_common::schema::FieldType;
use fiber_common::timestamp::{DateOrder, Epoch};
use fiber_common::words::Analysis;

use super::vector_bytes::VectorBytes;

/// Where the points are, and what the files leave unsaid.
#[derive(Clone, Debug, Default, clap::Args)]
pub struct InputArgs {
    /// The file or folder, which each command takes in its own way.
    #[arg(skip)]
    pub input: PathBuf,

    /// A table with a row for each vector, in the same order, when INPUT holds vectors alone
    #[arg(long, value_name = "FILE", env = "FIBER_METADATA", hide_env_values = true)]
    pub metadata: Option<PathBuf>,

    /// The column of ids [default: found by its name, or else row numbers from 0]
    #[arg(long, value_name = "COLUMN", env = "FIBER_ID")]
    pub id: Option<String>,

    /// The column of vectors, or FIRST..LAST for a column per dimension [default: found by its name or its type]
    #[arg(long, value_name = "COLUMN", env = "FIBER_VECTOR")]
    pub vector: Option<String>,

    /// What the vectors encode, if they are lists of bytes, blobs or base64 text. Numbers are little-endian
    #[arg(long, value_name = "FORM", env = "FIBER_VECTOR_BYTES")]
    pub vector_bytes: Option<VectorBytes>,

    /// Sets a field's type: text, integer, real, boolean, timestamp, geo or json; skip leaves it out, and stored keeps it
    /// unindexed. Options follow colons, as in tags=text:list, body=text:words:english or day=timestamp:dmy. Repeat it for more
    /// fields
    #[arg(long = "type", value_name = "FIELD=TYPE", env = "FIBER_TYPE", value_delimiter = ';')]
    pub types: Vec<TypeOverride>,

    /// Declares a field with its type, as --type takes it, so that filters may test it even if no row holds it. NAME=list
    /// declares a list of objects, whose members are declared by their own names
    #[arg(long = "field", value_name = "NAME=TYPE", env = "FIBER_FIELD", value_delimiter = ';', value_parser = declared)]
    pub fields: Vec<TypeOverride>,

    /// The encoding of text files without a byte-order mark, such as windows-1250 or shift_jis [default: detected]
    #[arg(long, value_name = "NAME", env = "FIBER_ENCODING", value_parser = encoding)]
    pub encoding: Option<&'static Encoding>,

    /// What a backslash means in delimited text [default: as in COPY if tabs part the cells and a null is \N]
    #[arg(long, value_name = "KIND", env = "FIBER_ESCAPES")]
    pub escapes: Option<Escapes>,

    /// Leaves out rows with a bad vector, a missing or repeated id, or broken syntax, and says which
    #[arg(long, env = "FIBER_SKIP_INVALID", value_parser = clap::builder::BoolishValueParser::new())]
    pub skip_invalid: bool,

    /// How the build that the points join read its input. It counts wherever no flag says otherwise.
    #[arg(skip)]
    pub(super) earlier: Recipe,
    /// The length of that build's vectors, if there is such a build.
    #[arg(skip)]
    pub(super) earlier_dimensions: Option<usize>,
    /// Whether it matters which fields each row names.
    #[arg(skip)]
    pub(super) is_patch: bool,
    /// Whether the rows come in a call, whose sender has no flags to give.
    #[arg(skip)]
    pub(super) is_call: bool,
}

impl InputArgs {
    /// Reads `input` with every default.
    pub fn new(input: impl Into<PathBuf>) -> Self {
        Self { input: input.into(), ..Self::default() }
    }

    /// The same flags for this input. A `--field` is then a `--type` too.
    pub fn of(&self, input: &Path) -> Self {
        let types = self.fields.iter().chain(&self.types).cloned().collect();
        Self { input: input.to_owned(), types, ..self.clone() }
    }

    /// Adds what a version's build was told or found out, so that an update is read the same way.
    pub fn after(mut self, version: &Manifest) -> Self {
        let earlier = version.recipe.clone().unwrap_or_default();
        let types = earlier.types.iter().filter_map(|text| text.parse().ok());
        self.types.splice(..0, types.map(|given| TypeOverride { is_earlier: true, ..given }));
        Self { earlier, earlier_dimensions: Some(version.schema.dimensions as usize), ..self }
    }

    /// For rows whose vectors are not read from their columns.
    pub(super) fn forget_vector_bytes(&mut self) {
        (self.vector_bytes, self.earlier.conventions.vector_bytes) = (None, None);
    }

    /// Whether the points join those of a build.
    pub(super) fn is_update(&self) -> bool {
        self.earlier_dimensions.is_some()
    }

    /// What a vector's bytes encode. One that has the index's length already is not taken for the build's bytes.
    pub(super) fn bytes_of(&self, len: Option<usize>) -> Option<VectorBytes> {
        let earlier =
            self.earlier.conventions.vector_bytes.as_ref().filter(|_| len.is_none() || len != self.earlier_dimensions);
        self.vector_bytes.or_else(|| clap::ValueEnum::from_str(earlier?, true).ok())
    }

    /// Each of its own `--type` flags, as it was written.
    pub fn type_flags(&self) -> impl Iterator<Item = String> {
        self.types.iter().filter(|given| !given.is_earlier).map(|given| given.text.clone())
    }

    /// Whether a field is left out.
    pub fn skips(&self, field: &str) -> bool {
        self.type_of(field).is_some_and(|given| given.skip)
    }

    /// Whether `--field` names a field.
    pub fn declares(&self, field: &str) -> bool {
        self.fields.iter().any(|given| given.field == field)
    }

    /// The last `--type` for this field, or else for the object that holds it.
    pub(super) fn type_of(&self, field: &str) -> Option<&TypeOverride> {
        let last_first = || self.types.iter().rev();
        last_first().find(|given| given.field == field).or_else(|| last_first().find(|given| given.covers(field)))
    }

    /// Whether `--type` gives a field a word index.
    pub fn asks_for_words(&self, field: &str) -> bool {
        self.type_of(field).is_some_and(|given| given.words.is_some())
    }
}

/// Reads a `--field`.
pub fn declared(text: &str) -> Result<TypeOverride, String> {
    let given: TypeOverride = text.parse()?;
    let is_typed = given.kind.is_some() || given.list;
    is_typed.then_some(given).ok_or_else(|| "a declared field needs a type, such as archived=boolean".into())
}

fn encoding(name: &str) -> Result<&'static Encoding, String> {
    Encoding::for_label_no_replacement(name.as_bytes())
        .ok_or_else(|| "expected a name such as utf-8, utf-16le, windows-1252, shift_jis or gbk".into())
}

/// What a backslash means in delimited text.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Escapes {
    /// It starts an escape such as \n, \t or \\, as in the text format of COPY
    Copy,
    /// It is a character like any other
    None,
}

/// What stands between a number's whole part and its fraction. The other of the two groups thousands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DecimalMark {
    /// 1,234.5
    Point,
    /// 1.234,5
    Comma,
}

impl DecimalMark {
    pub(super) fn symbol(self) -> char {
        if self == Self::Point { '.' } else { ',' }
    }

    pub(super) fn of_comma(is_comma: bool) -> Self {
        if is_comma { Self::Comma } else { Self::Point }
    }

    pub(super) fn other(self) -> Self {
        if self == Self::Point { Self::Comma } else { Self::Point }
    }
}

/// One `--type FIELD=TYPE`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct TypeOverride {
    text: String,
    /// One that an earlier build was given need not name a field of this input.
    pub(super) is_earlier: bool,
    pub(super) field: String,
    pub(super) kind: Option<FieldType>,
    pub(super) skip: bool,
    pub(super) stored: bool,
    pub(super) list: bool,
    pub(super) words: Option<Analysis>,
    pub(super) json: bool,
    pub(super) date_order: Option<DateOrder>,
    pub(super) decimal_mark: Option<DecimalMark>,
    pub(super) epoch: Option<Epoch>,
}

impl TypeOverride {
    /// What it says, however it was spelled.
    pub(super) fn meaning(&self) -> Self {
        Self { text: String::new(), ..self.clone() }
    }

    /// Whether this names the field, or skips or stores the whole object that holds it.
    pub(super) fn covers(&self, field: &str) -> bool {
        let whole_object = self.kind.is_none() && !self.list && !self.json;
        field.strip_prefix(&self.field).is_some_and(|rest| rest.is_empty() || whole_object && rest.starts_with('.'))
    }

    fn apply(&mut self, word: &str) -> Result<(), String> {
        use FieldType::*;
        let kinds = [Text, Integer, Real, Boolean, Timestamp, Geo];
        if let Some(kind) = kinds.into_iter().find(|kind| kind.to_string() == word) {
            return self.kind.replace(kind).map_or(Ok(()), |_| Err("a field has one type".into()));
        }
        match word {
            "skip" => self.skip = true,
            "stored" => self.stored = true,
            "list" => self.list = true,
            "words" => self.words = self.words.or(Some(Analysis::Plain)),
            _ if let Some(analysis) = Analysis::named(word) => match self.words {
                // A language ignores accents too.
                Some(Analysis::Plain | Analysis::Folded) => self.words = Some(analysis),
                Some(_) if analysis == Analysis::Folded => {}
                Some(_) => return Err("a word index has one language: use a field for each, or folded".into()),
                None => return Err(format!("{word} comes after words, as in body=text:words:{word}")),
            },
            "json" => self.json = true,
            "dmy" => self.date_order = Some(DateOrder::DayFirst),
            "mdy" => self.date_order = Some(DateOrder::MonthFirst),
            "decimal-point" => self.decimal_mark = Some(DecimalMark::Point),
            "decimal-comma" => self.decimal_mark = Some(DecimalMark::Comma),
            "s" => self.epoch = Some(Epoch::Unix(1_000_000_000)),
            "ms" => self.epoch = Some(Epoch::Unix(1_000_000)),
            "us" => self.epoch = Some(Epoch::Unix(1_000)),
            "ns" => self.epoch = Some(Epoch::Unix(1)),
            "excel" => self.epoch = Some(Epoch::Excel),
            _ if self.words.is_some() => {
                let languages = Analysis::languages();
                return Err(escape(&format!(
                    "{} is no option of words: give folded, or one of {languages}",
                    quoted(word)
                )));
            }
            _ => {
                return Err(escape(&format!(
                    "{} is no type. The types are text, integer, real, boolean, timestamp, geo, json, skip and stored; \
                     after a colon may come list, words, stored, dmy, mdy, s, ms, us, ns, excel, decimal-point or decimal-comma",
                    quoted(word)
                )));
            }
        }
        Ok(())
    }
}

impl FromStr for TypeOverride {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (field, words) = text.rsplit_once('=').ok_or("expected FIELD=TYPE, such as zip=text")?;
        let mut given = Self { text: text.to_owned(), field: field.to_owned(), ..Self::default() };
        words.split(':').try_for_each(|word| given.apply(&word.trim().to_ascii_lowercase()))?;
        if given.skip && words.contains(':') {
            return Err("skip takes no type and no option".into());
        }
        if given.words.is_some() && (*given.kind.get_or_insert(FieldType::Text) != FieldType::Text || given.stored) {
            return Err("words goes with text that is indexed, as in body=text:words".into());
        }
        if given.json && (given.kind.is_some() || given.list) {
            return Err(
                "json goes alone or with stored; set a member's type by its own name, as in meta.year=text".into()
            );
        }
        if (given.date_order.is_some() || given.epoch.is_some()) && given.kind != Some(FieldType::Timestamp) {
            return Err("dmy, mdy, s, ms, us, ns and excel go with timestamp, as in day=timestamp:dmy".into());
        }
        if given.decimal_mark.is_some() && !matches!(given.kind, Some(FieldType::Integer | FieldType::Real)) {
            return Err("a decimal mark goes with integer or real, as in price=real:decimal-comma".into());
        }
        Ok(given)
    }
}

//! Builds from files in a temporary folder, and reads the whole index back over gRPC.

use std::collections::BTreeMap;
use std::fs;
use std::process::Command;

use fiber_proto::v1::value::Kind;
use fiber_proto::v1::{self, Query, Strategy};
use fiber_tests::{Index, Run};
use serde_json::{Value, json};

/// What clients see of an index.
#[derive(Debug, PartialEq)]
pub struct Indexed {
    /// Each field's type, such as `text list`.
    pub types: BTreeMap<String, String>,
    /// By id: the point's fields, and its `vector`.
    pub points: BTreeMap<String, Value>,
}

impl Indexed {
    pub fn of(index: &Index) -> Self {
        let server = index.serve();
        let about = server.describe();
        let spelled = |field: &v1::Field| {
            let kind = field.r#type().as_str_name().trim_start_matches("FIELD_TYPE_").to_lowercase();
            (field.name.clone(), if field.list { kind + " list" } else { kind })
        };
        let everything = Query {
            vector: vec![1.0; about.dimensions as usize],
            k: Some(10_000),
            strategy: Strategy::Exact.into(),
            fields: vec!["*".into()],
            with_vector: true,
            ..Default::default()
        };
        let diagnostics = v1::Diagnostics::None.into();
        let request = v1::FilteredSearchRequest { query: Some(everything), diagnostics, ..Default::default() };
        let points = server.filtered_search(request).unwrap().hits.into_iter().map(|hit| {
            let fields = hit.fields.into_iter().map(|(name, value)| (name, plain(value)));
            (hit.id, fields.chain([("vector".into(), json!(hit.vector))]).collect())
        });
        Self { types: about.fields.iter().map(spelled).collect(), points: points.collect() }
    }

    pub fn ids(&self) -> Vec<&str> {
        self.points.keys().map(String::as_str).collect()
    }

    /// A field's type, and its values in the order of the ids.
    #[track_caller]
    pub fn field(&self, name: &str) -> (&str, Value) {
        let kind = self.types.get(name).unwrap_or_else(|| panic!("no {name} in {:?}", self.types));
        (kind, self.points.values().map(|point| point[name].clone()).collect())
    }

    /// The same index with integer fields as reals, where 1 and 1.0 are to count as equal.
    pub fn with_reals(mut self) -> Self {
        for (name, kind) in self.types.iter_mut().filter(|(_, kind)| *kind == "integer") {
            *kind = "real".into();
            self.points.values_mut().filter_map(|point| point.get_mut(name)).for_each(|x| *x = json!(x.as_f64()));
        }
        self
    }
}

fn plain(value: v1::Value) -> Value {
    match value.kind.unwrap() {
        Kind::Text(text) => json!(text),
        Kind::Integer(integer) => json!(integer),
        Kind::Real(real) => json!(real),
        Kind::Boolean(boolean) => json!(boolean),
        Kind::Timestamp(instant) => json!(instant.to_string()),
        Kind::Geo(place) => json!({"lat": place.lat, "lon": place.lon}),
        Kind::List(list) => list.values.into_iter().map(plain).collect(),
    }
}

/// Files, and an index beside them. Arguments are parted by spaces and name the files as they were written.
pub struct Folder(pub Index);

impl Folder {
    pub fn with(name: &str, content: impl AsRef<[u8]>) -> Self {
        Self(Index::unbuilt()).and(name, content)
    }

    pub fn and(self, name: &str, content: impl AsRef<[u8]>) -> Self {
        let path = self.0.beside(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
        self
    }

    pub fn build(&self, arguments: &str) -> Command {
        let mut command = self.0.build();
        command.current_dir(self.0.beside("")).args(arguments.split_whitespace());
        command
    }

    #[track_caller]
    pub fn index(&self, arguments: &str) -> Indexed {
        self.build(arguments).succeeds();
        Indexed::of(&self.0)
    }

    /// The build must succeed, and log each of `words`.
    #[track_caller]
    pub fn index_saying(&self, arguments: &str, words: &[&str]) -> Indexed {
        let output = self.build(arguments).output().unwrap();
        let said = String::from_utf8(output.stderr).unwrap();
        assert!(output.status.success(), "{said}");
        assert_says(&said, words);
        Indexed::of(&self.0)
    }

    /// The build must fail, with each of `words` in its message.
    #[track_caller]
    pub fn refuses(&self, arguments: &str, words: &[&str]) {
        assert_says(&self.build(arguments).fails(), words);
    }
}

#[track_caller]
pub fn assert_says(said: &str, words: &[&str]) {
    for word in words {
        assert!(said.contains(word), "no {word:?} in: {said}");
    }
}

/// `in.csv`, with a column of these cells beside vectors.
pub fn cells(name: &str, cells: &[&str]) -> Folder {
    Folder::with("in.csv", table(&[(name, cells)]))
}

/// A CSV of these columns, every cell quoted, beside vectors. A short column is padded with empty cells.
pub fn table(columns: &[(&str, &[&str])]) -> String {
    let mut text: String = columns.iter().map(|(name, _)| format!("{name},")).chain(["vector\n".into()]).collect();
    for row in 0..columns.iter().map(|(_, cells)| cells.len()).max().unwrap() {
        for (_, cells) in columns {
            text += &format!("\"{}\",", cells.get(row).unwrap_or(&"").replace('"', "\"\""));
        }
        text += &format!("[1 {row}]\n");
    }
    text
}

/// JSON Lines of these objects, each with a vector.
pub fn lines(objects: Value) -> String {
    let with_vector = |(row, object): (usize, &Value)| {
        let mut object = object.clone();
        object["vector"] = json!([1, row]);
        format!("{object}\n")
    };
    objects.as_array().unwrap().iter().enumerate().map(with_vector).collect()
}

/// A NumPy file of a format version, in C order unless `fortran`.
pub fn npy(version: u8, descr: &str, fortran: bool, shape: &str, data: &[u8]) -> Vec<u8> {
    let order = if fortran { "True" } else { "False" };
    let header = format!("{{'descr': '{descr}', 'fortran_order': {order}, 'shape': {shape}, }}\n");
    let length = (header.len() as u32).to_le_bytes();
    [b"\x93NUMPY", &[version, 0][..], &length[..if version == 1 { 2 } else { 4 }], header.as_bytes(), data].concat()
}

/// A plain NumPy file of vectors with two dimensions.
pub fn npy_of(vectors: &[[f32; 2]]) -> Vec<u8> {
    let data: Vec<u8> = vectors.iter().flatten().flat_map(|x| x.to_le_bytes()).collect();
    npy(1, "<f4", false, &format!("({}, 2)", vectors.len()), &data)
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    std::io::Write::write_all(&mut encoder, bytes).unwrap();
    encoder.finish().unwrap()
}

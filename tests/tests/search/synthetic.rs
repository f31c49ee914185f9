//! Seeded synthetic points, and indexes of them.

use std::fs;
use std::path::PathBuf;

use fiber_tests::{Index, Run};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use serde_json::json;

pub type Vector = Vec<f32>;

pub struct Maker(SmallRng);

impl Maker {
    pub fn new() -> Self {
        Self(SmallRng::seed_from_u64(7))
    }

    pub fn noise(&mut self, dimensions: usize, size: f32) -> Vector {
        (0..dimensions).map(|_| size * self.0.random::<[i8; 4]>().map(f32::from).iter().sum::<f32>() / 128.0).collect()
    }

    pub fn near(&mut self, center: &[f32], size: f32) -> Vector {
        self.noise(center.len(), size).iter().zip(center).map(|(noise, center)| noise + center).collect()
    }

    /// Points that vary along `factors` directions only, with no gaps between them, as embeddings do.
    pub fn smooth(&mut self, count: usize, dimensions: usize, factors: usize) -> Vec<Vector> {
        let directions: Vec<Vector> = (0..dimensions).map(|_| self.noise(factors, 1.0)).collect();
        let mut point = |_| {
            let weights = self.noise(factors, 1.0);
            directions.iter().map(|direction| direction.iter().zip(&weights).map(|(a, b)| a * b).sum()).collect()
        };
        (0..count).map(&mut point).collect()
    }

    /// Points in forty overlapping blobs.
    pub fn blobs(&mut self, count: usize, dimensions: usize) -> Vec<Vector> {
        let centers: Vec<Vector> = (0..40).map(|_| self.noise(dimensions, 1.0)).collect();
        (0..count).map(|at| self.near(&centers[at % centers.len()], 0.7)).collect()
    }
}

pub fn write_vectors(index: &Index, name: &str, vectors: &[Vector]) -> PathBuf {
    let record = |vector: &Vector| {
        let values = vector.iter().flat_map(|value| value.to_le_bytes());
        (vector.len() as u32).to_le_bytes().into_iter().chain(values).collect::<Vec<u8>>()
    };
    fs::write(index.beside(name), vectors.iter().map(record).collect::<Vec<_>>().concat()).unwrap();
    index.beside(name)
}

/// Every point has its `row`, and a `slot` from 0 to 96 that says nothing of its place.
pub fn build(index: &Index, points: &[Vector], arguments: &[&str]) {
    let rows: Vec<_> = (0..points.len()).map(|row| json!({"row": row, "slot": row % 97})).collect();
    let (vectors, metadata) = (write_vectors(index, "points.fvecs", points), index.write_lines("rows.jsonl", &rows));
    index.build().arg(vectors).arg("--metadata").arg(metadata).args(arguments).succeeds();
}

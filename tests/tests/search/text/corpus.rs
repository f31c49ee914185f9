//! Random documents, and BM25 worked out in the obvious way.

use std::collections::BTreeMap;

use rand::RngExt;
use rand::rngs::SmallRng;
use serde_json::{Value, json};

pub const TYPES: &str = "title=text:words;body=text:list:words";
const DIMENSIONS: usize = 16;

#[derive(Clone)]
pub struct Document {
    pub vector: Vec<f32>,
    pub title: Vec<u32>,
    pub body: Vec<u32>,
    pub price: u32,
    pub shelf: u32,
}

/// Some words are in most documents, and most words in few.
pub fn words(rng: &mut SmallRng, most: usize) -> Vec<u32> {
    (0..rng.random_range(0..=most)).map(|_| 3000f32.powf(rng.random()) as u32).collect()
}

pub fn spelled(words: &[u32]) -> String {
    Vec::from_iter(words.iter().map(|word| format!("w{word}"))).join(" ")
}

/// It leans towards some words, so that points with one word lie together.
pub fn vector(rng: &mut SmallRng, words: &[u32]) -> Vec<f32> {
    let mut vector = Vec::from_iter((0..DIMENSIONS).map(|_| rng.random_range(-1.0..1.0)));
    words.iter().for_each(|&word| vector[word as usize % DIMENSIONS] += 0.7);
    vector
}

impl Document {
    pub fn new(rng: &mut SmallRng) -> Self {
        let (title, most) = (words(rng, 4), if rng.random_bool(0.01) { 600 } else { 24 });
        Self {
            vector: vector(rng, &title),
            title,
            body: words(rng, most),
            price: rng.random_range(0..1000),
            shelf: rng.random_range(0..40),
        }
    }

    pub fn row(&self, id: &str) -> Value {
        let (first, second) = self.body.split_at(self.body.len() / 2);
        let (title, body) = (spelled(&self.title), [spelled(first), spelled(second)]);
        json!({"id": id, "vector": self.vector, "title": title, "body": body, "price": self.price, "shelf": self.shelf})
    }

    fn field(&self, name: &str) -> &[u32] {
        if name == "title" { &self.title } else { &self.body }
    }
}

pub type Corpus = BTreeMap<String, Document>;

/// The score of each document, in the order of their ids.
pub fn bm25(corpus: &Corpus, asked: &[u32], fields: &[(&str, f32)]) -> Vec<f64> {
    let holders =
        |name: &str, has: &dyn Fn(&[u32]) -> bool| corpus.values().filter(|each| has(each.field(name))).count() as f64;
    let most = |has: &dyn Fn(&[u32]) -> bool| fields.iter().map(|(name, _)| holders(name, has)).fold(0.0, f64::max);
    let all = most(&|words| !words.is_empty());
    let mean_length = |name: &str| {
        corpus.values().map(|each| each.field(name).len()).sum::<usize>() as f64
            / holders(name, &|words| !words.is_empty())
    };
    let means = Vec::from_iter(fields.iter().map(|(name, _)| mean_length(name)));
    let mut scores = vec![0.0; corpus.len()];
    for word in asked {
        let held = most(&|words| words.contains(word));
        let rarity = (1.0 + (all - held + 0.5) / (held + 0.5)).ln();
        for (score, document) in scores.iter_mut().zip(corpus.values()) {
            let mut count = 0.0;
            for (&(name, weight), mean) in fields.iter().zip(&means) {
                let words = document.field(name);
                let times = words.iter().filter(|own| *own == word).count() as f64;
                count += f64::from(weight) * times / (0.25 + 0.75 * words.len() as f64 / mean);
            }
            *score += rarity * count * 2.2 / (count + 1.2);
        }
    }
    scores
}

pub type Passes = Box<dyn Fn(&Document) -> bool>;

/// Filter text, and what it means.
pub fn filter(rng: &mut SmallRng) -> (String, Passes) {
    let (price, shelf, word) = (rng.random_range(5..1000), rng.random_range(0..40), rng.random_range(1..30));
    match rng.random_range(0..7) {
        0 => (format!("price < {price}"), Box::new(move |each| each.price < price)),
        1 => (format!("shelf = {shelf}"), Box::new(move |each| each.shelf == shelf)),
        2 => (
            format!("shelf = {shelf} AND price < {price}"),
            Box::new(move |each| each.shelf == shelf && each.price < price),
        ),
        3 => (format!("shelf != {shelf} OR price = 3"), Box::new(move |each| each.shelf != shelf || each.price == 3)),
        4 => (format!("body MATCHES 'w{word}'"), Box::new(move |each| each.body.contains(&word))),
        5 => (
            format!("NOT title MATCHES 'w1 w{word}'"),
            Box::new(move |each| !(each.title.contains(&1) && each.title.contains(&word))),
        ),
        _ => (String::new(), Box::new(|_| true)),
    }
}

//! The parts of an SVG plot, for `eval --report` and `query --plot`. Colours come from classes, so a plot follows the
//! reader's choice of light or dark.

mod axis;

pub use axis::Axis;
use maud::{Markup, Render, html};

use crate::cli::terminal;

pub const STYLE: &str = include_str!("style.css");

/// Text from an index or a user. Markup in it is escaped as in any string, and so are control characters.
pub struct Foreign<'a>(pub &'a str);

impl Render for Foreign<'_> {
    fn render_to(&self, buffer: &mut String) {
        terminal::escape(self.0).render_to(buffer);
    }
}

/// A coordinate, to the tenth of a unit that an eye could tell.
pub fn unit(value: f64) -> f64 {
    (value * 10.0).round() / 10.0
}

/// The rectangle in which values are drawn. Labels lie to its left and below it.
pub struct Frame {
    pub left: f64,
    pub top: f64,
    pub width: f64,
    pub height: f64,
    pub x: Axis,
    pub y: Axis,
}

impl Frame {
    pub fn at(&self, (x, y): (f64, f64)) -> (f64, f64) {
        (unit(self.left + self.width * self.x.share(x)), unit(self.top + self.height * (1.0 - self.y.share(y))))
    }

    /// A line across the frame at a value.
    pub fn horizontal_line(&self, class: &str, y: f64) -> Markup {
        html! { path class=(class) d={ "M" (self.left) " " (self.at((0.0, y)).1) "h" (self.width) } {} }
    }

    /// A line and a label for each tick of the vertical axis.
    pub fn grid(&self) -> Markup {
        html! {
            @for (value, label) in &self.y.ticks {
                (self.horizontal_line("grid", *value))
                text.tick x=(self.left - 6.0) y=(unit(self.at((0.0, *value)).1 + 4.0)) text-anchor="end" { (label) }
            }
        }
    }

    /// The labels of the horizontal axis, and its title.
    pub fn foot(&self, title: &str) -> Markup {
        let bottom = self.top + self.height;
        html! {
            @for (value, label) in &self.x.ticks {
                text.tick x=(self.at((*value, 0.0)).0) y=(bottom + 17.0) text-anchor="middle" { (label) }
            }
            text.tick x=(self.left + self.width / 2.0) y=(bottom + 34.0) text-anchor="middle" { (title) }
        }
    }

    /// One path of several strokes, each through its points. A stroke of one point is a dot.
    pub fn strokes<P: IntoIterator<Item = (f64, f64)>>(&self, strokes: impl IntoIterator<Item = P>) -> String {
        let stroke = |points: P| {
            let points = points.into_iter().map(|point| self.at(point)).map(|(x, y)| format!("{x} {y}"));
            format!("M{}h0", Vec::from_iter(points).join(" "))
        };
        strokes.into_iter().map(stroke).filter(|stroke| stroke != "Mh0").collect()
    }
}

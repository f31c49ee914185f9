//! The page's tables, legends and two kinds of plot.

use maud::{Markup, html};

use crate::cli::chart::{Axis, Frame, unit};

/// Plots are drawn at about a phone's width, and stand side by side on a wider screen.
const WIDTH: f64 = 380.0;

/// The first cell of each row names it.
pub fn table<R: IntoIterator<Item = String>>(
    heads: impl IntoIterator<Item: AsRef<str>>,
    rows: impl IntoIterator<Item = (String, R)>,
) -> Markup {
    html! {
        .scroll tabindex="0" { table {
            thead { tr { @for head in heads { th scope="col" { (head.as_ref()) } } } }
            tbody { @for (name, cells) in rows { tr { th scope="row" { (name) } @for cell in cells { td { (cell) } } } } }
        } }
    }
}

pub fn figure(title: &str, body: Markup) -> Markup {
    html! { figure.card { figcaption { (title) } (body) } }
}

/// Figures that a plot already shows.
pub fn numbers(table: Markup) -> Markup {
    html! { details { summary { "Numbers" } (table) } }
}

pub struct Series {
    pub name: String,
    pub colour: &'static str,
    /// Drawn heavier than the others.
    pub leads: bool,
    /// Each with the words that its tooltip shows.
    pub points: Vec<((f64, f64), String)>,
}

/// A shape for each series, so that colour is not all that tells them apart.
fn marker(series: usize, (x, y): (f64, f64), tip: &str) -> Markup {
    const SHAPES: [&str; 6] = [
        "m-4.2 0a4.2 4.2 0 1 0 8.4 0a4.2 4.2 0 1 0-8.4 0",
        "m-3-3h6v6h-6z",
        "m0-4.2l4.2 4.2-4.2 4.2-4.2-4.2z",
        "m0-4l4 7h-8z",
        "m0 4l4-7h-8z",
        "m-1.4-4h2.8v2.6h2.6v2.8h-2.6v2.6h-2.8v-2.6h-2.6v-2.8h2.6z",
    ];
    html! { path.mark d={ "M" (x) " " (y) (SHAPES[series % SHAPES.len()]) } { title { (tip) } } }
}

pub fn frame(x: Axis, y: Axis) -> Frame {
    Frame { left: 56.0, top: 10.0, width: WIDTH - 56.0 - 16.0, height: 190.0, x, y }
}

/// `guide` is a dashed line with its name.
pub fn lines(
    label: &str,
    frame: &Frame,
    x_title: &str,
    series: &[Series],
    guide: Option<(&str, [(f64, f64); 2])>,
) -> Markup {
    html! {
        svg.plot role="img" aria-label=(label) viewBox={ "0 0 " (WIDTH) " " (frame.top + frame.height + 40.0) } {
            (frame.grid()) (frame.foot(x_title))
            @if let Some((_, ends)) = guide { path.guide d=(frame.strokes([ends])) {} }
            @for (at, each) in series.iter().enumerate().rev() {
                g.(each.colour).leads[each.leads] {
                    path.line d=(frame.strokes([each.points.iter().map(|point| point.0)])) {}
                    @for (point, tip) in &each.points { (marker(at, frame.at(*point), &format!("{}, {tip}", each.name))) }
                }
            }
        }
        ul.legend {
            @for (at, each) in series.iter().enumerate() {
                li { svg.(each.colour) viewBox="-6 -6 12 12" aria-hidden="true" { (marker(at, (0.0, 0.0), "")) } (each.name) }
            }
            @if let Some((name, _)) = guide {
                li { svg viewBox="-6 -6 12 12" aria-hidden="true" { path.guide d="M-6 0h12" {} } (name) }
            }
        }
    }
}

/// A bar for each row, divided among the kinds, each of which has a name and a colour.
pub fn shares<const N: usize>(label: &str, kinds: [(&str, &str); N], rows: &[(&str, [Option<f64>; N])]) -> Markup {
    let left = 56.0;
    let width = WIDTH - 56.0;
    let pitch = 28.0;
    let bar = |top: f64, shares: &[Option<f64>; N]| {
        let spans = shares.iter().map(|share| share.unwrap_or(0.0)).scan(0.0, |before, share| {
            *before += share;
            Some((unit(left + width * (*before - share)), share))
        });
        html! {
            @for ((x, share), (kind, colour)) in spans.zip(kinds).filter(|((_, share), _)| *share > 0.0) {
                @let percent = format!("{:.0}%", 100.0 * share);
                rect.mark.(colour) x=(x) y=(top) width=(unit(width * share)) height="22" { title { (kind) ": " (percent) } }
                @if width * share > 30.0 {
                    text.inlaid x=(unit(x + width * share / 2.0)) y=(top + 15.0) text-anchor="middle" { (percent) }
                }
            }
        }
    };
    html! {
        svg.plot role="img" aria-label=(label) viewBox={ "0 0 " (WIDTH) " " (pitch * rows.len() as f64) } {
            @for (top, (name, shares)) in (0..).map(|row| 3.0 + pitch * f64::from(row)).zip(rows) {
                text.tick x=(left - 6.0) y=(top + 15.0) text-anchor="end" { (name) }
                (bar(top, shares))
            }
        }
        ul.legend {
            @for (kind, colour) in kinds {
                li { svg.(colour) viewBox="-6 -6 12 12" aria-hidden="true" { path.mark d="M-5-5h10v10h-10z" {} } (kind) }
            }
        }
    }
}

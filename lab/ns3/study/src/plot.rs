//! The summary as SVG: a panel for each measure, with scenarios or a sweep's points along it.

use anyhow::Result;
use plotters::{coord::Shift, prelude::*};

use crate::summary::{Row, Spread};

const SIZE: (u32, u32) = (1080, 380);
const LEGEND_HEIGHT: u32 = 36;
const FONT: &str = "sans-serif";
/// Okabe and Ito's, which readers with weak colour sight can tell apart.
const COLORS: [RGBColor; 7] = [
    RGBColor(110, 110, 110),
    RGBColor(0, 114, 178),
    RGBColor(86, 180, 233),
    RGBColor(213, 94, 0),
    RGBColor(230, 159, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
];

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Measure = (&'static str, fn(&Row) -> Option<Spread>);

const MEASURES: [Measure; 3] = [
    ("delivery", |row| row.delivery),
    ("median delay, ms", |row| row.delay_median_ms),
    ("signalling, kB", |row| row.signal_kb),
];

/// Each plot's file name and text.
pub(crate) fn all(rows: &[Row]) -> Result<Vec<(String, String)>> {
    let figure = |row: &Row| row.group.point.map(|point| (row.group.scenario.clone(), point.axis));
    let draw = |which: Option<(String, &str)>| {
        let rows: Vec<_> = rows.iter().filter(|row| figure(row) == which).collect();
        Ok(match &which {
            Some((scenario, axis)) => (format!("{scenario}-{axis}.svg"), svg(&rows, axis)?),
            None => ("scenarios.svg".into(), svg(&rows, "scenario")?),
        })
    };
    distinct(rows.iter().map(figure)).into_iter().map(draw).collect()
}

fn distinct<T: PartialEq>(items: impl Iterator<Item = T>) -> Vec<T> {
    items.fold(Vec::new(), |mut seen, item| {
        if !seen.contains(&item) {
            seen.push(item);
        }
        seen
    })
}

fn place(row: &Row) -> String {
    row.group.point.map_or(row.group.scenario.clone(), |point| point.value.to_string())
}

fn svg(rows: &[&Row], axis: &str) -> Result<String> {
    let mut text = String::new();
    {
        let whole = SVGBackend::with_string(&mut text, SIZE).into_drawing_area();
        whole.fill(&WHITE)?;
        let (legend, panels) = whole.split_vertically(LEGEND_HEIGHT);
        let names = distinct(rows.iter().map(|row| row.group.contender.name.as_str()));
        let mut x = 60;
        for (name, color) in names.iter().zip(COLORS.iter().cycle()) {
            legend.draw(&Rectangle::new([(x, 14), (x + 14, 28)], color.filled()))?;
            legend.draw(&Text::new(*name, (x + 20, 15), (FONT, 17)))?;
            x += 48 + 8 * name.len() as i32;
        }
        for (area, measure) in panels.split_evenly((1, MEASURES.len())).iter().zip(MEASURES) {
            panel(area, rows, &names, axis, measure)?;
        }
        whole.present()?;
    }
    Ok(text)
}

/// Bars stand in the legend's order, so colour is not their only name.
fn panel(
    area: &Area,
    rows: &[&Row],
    names: &[&str],
    axis: &str,
    (title, measure): Measure,
) -> Result<()> {
    let places = distinct(rows.iter().map(|row| place(row)));
    let tops = rows.iter().filter_map(|row| measure(row)).map(|it| it.mean + it.deviation);
    let mut chart = ChartBuilder::on(area)
        .caption(title, (FONT, 18))
        .margin(10)
        .x_label_area_size(44)
        .y_label_area_size(50)
        .build_cartesian_2d(
            -0.5..places.len() as f64 - 0.5,
            0.0..tops.fold(1.0, f64::max) * 1.03,
        )?;
    let label = |&x: &f64| match (x - x.round()).abs() < 0.01 {
        true => places.get(x.round() as usize).cloned().unwrap_or_default(),
        false => String::new(),
    };
    (chart.configure_mesh().disable_x_mesh().max_light_lines(0).bold_line_style(BLACK.mix(0.12)))
        .x_labels(places.len())
        .x_label_formatter(&label)
        .y_label_formatter(&|&y| format!("{}", y as f32))
        .x_desc(axis)
        .label_style((FONT, 15))
        .draw()?;

    let width = 0.84 / names.len() as f64;
    for row in rows {
        let Some(Spread { mean, deviation }) = measure(row) else { continue };
        let group = places.iter().position(|it| *it == place(row)).unwrap_or_default();
        let bar = names.iter().position(|it| *it == row.group.contender.name).unwrap_or_default();
        let left = group as f64 - 0.42 + width * bar as f64;
        let (color, middle) = (COLORS[bar % COLORS.len()], left + width / 2.0);
        chart.draw_series([Rectangle::new([(left, 0.0), (left + width, mean)], color.filled())])?;
        let spread = [(middle, (mean - deviation).max(0.0)), (middle, mean + deviation)];
        chart.draw_series([PathElement::new(spread, BLACK)])?;
    }
    Ok(())
}

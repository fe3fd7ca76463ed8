//! What a week of a map's history takes on disk, and how long its pages take to read.

use std::{fs, os::unix::fs::MetadataExt, path::Path, time::Instant};

use anyhow::{Context, anyhow, ensure};
use odvr_common::text_file::read_text;
use odvr_lab::{map, map::Map, topology::Topology};
use odvr_proto::v1::LinkSpan;

use crate::{
    contender::agents,
    controller::Controller,
    table::{Figures, figure},
};

const HOUR: u64 = 3600;
const WEEK: u64 = 7 * 24 * HOUR;
/// The controller's default.
const MAX_BYTES: u64 = 256_000_000;

pub(crate) fn week(file: &Path, seed: u64) -> anyhow::Result<Figures> {
    let topology =
        Map::parse(&read_text("map", file, map::MAX_BYTES)?).map_err(|it| anyhow!(it))?.topology;
    let names = Vec::from_iter((0..topology.size()).map(|it| format!("n{it}")));
    let links = Vec::from_iter(topology.links.iter().map(|it| [it.a, it.b]));
    let (mesh, mut rng) = (agents(&Topology::line(1))?, fastrand::Rng::with_seed(seed));
    let folder = mesh.folder().join("controller");
    // Every figure wavers, so that nothing is saved by its being the same.
    let span = |number: usize| {
        let link = topology.links[number];
        let quality_percent = (link.a_to_b * link.b_to_a * rng.u32(80..=100) as f64) as u32;
        LinkSpan {
            quality_percent,
            worst_percent: quality_percent * rng.u32(80..=100) / 100,
            cost_percent: rng.u32(100..900),
            rate_kilobits: rng.u32(1000..300_000),
            round_trip_milliseconds: rng.u32(1..40),
            data_bytes: rng.u64(..10_000_000),
            ..LinkSpan::default()
        }
    };
    fs::create_dir_all(&folder)?;
    odvr_controller::rehearse_history(
        &folder,
        ((WEEK + 2 * HOUR) / 60, MAX_BYTES),
        (&names, &links),
        span,
    )?;

    let controller = Controller::start(&mesh, &["--advertise=127.0.0.1:7700"])?;
    let now = std::time::UNIX_EPOCH.elapsed()?.as_secs();
    let [a, b] = links.last().context("the map has no link")?.map(|it| &names[it]);
    let oldest: serde_json::Value = controller.get("/api/v1/history/topology?time=0")?.parse()?;
    let kept = now - oldest["oldest"].as_u64().context("the history is empty")?;
    let mut figures = vec![
        figure("history: nodes and links", format!("{} and {}", names.len(), links.len())),
        figure("history: days kept", format!("{:.1}", kept as f64 / (24 * HOUR) as f64)),
        figure(
            "history: on disk, MB",
            format!("{:.0}", size_on_disk(&folder.join("history"))? as f64 / 1e6),
        ),
    ];
    let pages = [
        ("a link's chart", format!("link?node={a}&to={b}&since=")),
        ("a node's chart", format!("node?node={a}&since=")),
        ("a node's links", format!("links?node={a}&since=")),
        ("every link", "links?since=".into()),
        ("a past topology", "topology?time=".into()),
    ];
    for (what, path) in pages {
        let mut longest = 0.0_f64;
        for age in [1, 6, 24, 60, 7 * 24].map(|hours| hours * HOUR) {
            let began = Instant::now();
            ensure!(
                controller
                    .get(&format!("/api/v1/history/{path}{}", now - age))?
                    .contains(a.as_str()),
                "{what} is empty"
            );
            longest = longest.max(began.elapsed().as_secs_f64());
        }
        figures.push(figure(format!("history: {what}, longest s"), format!("{longest:.2}")));
    }
    Ok(figures)
}

fn size_on_disk(path: &Path) -> std::io::Result<u64> {
    let inside = if path.is_dir() { Some(fs::read_dir(path)?) } else { None };
    let sizes = inside.into_iter().flatten().map(|it| size_on_disk(&it?.path()));
    Ok(path.metadata()?.blocks() * 512 + sizes.sum::<std::io::Result<u64>>()?)
}

//! The fleet as OpenTelemetry instruments. All are observable, so a series ends with its subject.

use std::{
    collections::BTreeMap,
    error::Error,
    sync::{Arc, Mutex},
};

use odvr_proto::v1::{Counters, Mode};
use opentelemetry::{
    KeyValue,
    metrics::{AsyncInstrument, Meter, MeterProvider},
};
use opentelemetry_sdk::metrics::{Instrument, SdkMeterProvider, Stream};
use prometheus::{Registry, TextEncoder};

use super::collector::{Collector, resource};
use crate::{alerts, fleet::Fleet, handle::lock, node::Node};

/// For each instrument. The default of 2,000 is reached by a few hundred nodes.
const MAX_SERIES: usize = 200_000;

pub(crate) struct Metrics {
    registry: Registry,
    pub(super) provider: SdkMeterProvider,
}

impl Metrics {
    pub(crate) fn new(
        fleet: &Arc<Mutex<Fleet>>,
        collector: Option<&Collector>,
    ) -> Result<Self, Box<dyn Error>> {
        let registry = Registry::new();
        let exporter = opentelemetry_prometheus::exporter()
            .with_registry(registry.clone())
            .scope_info_enabled(false)
            .without_target_info()
            .build()?;
        let mut builder = SdkMeterProvider::builder();
        if let Some(collector) = collector {
            builder = builder.with_periodic_exporter(collector.for_metrics()?);
        }
        let provider = builder
            .with_resource(resource())
            .with_reader(exporter)
            .with_view(|_: &Instrument| {
                Stream::builder().with_cardinality_limit(MAX_SERIES).build().ok()
            })
            .build();
        let instruments = Instruments { meter: provider.meter("odvr"), fleet: fleet.clone() };
        instruments.add_state();
        instruments.add_signalling();
        instruments.add_routing();
        instruments.add_management();
        Ok(Self { registry, provider })
    }

    pub(crate) fn render(&self) -> String {
        TextEncoder::new().encode_to_string(&self.registry.gather()).unwrap_or_else(|error| {
            tracing::error!("cannot encode the metrics: {error}");
            String::new()
        })
    }
}

struct Instruments {
    meter: Meter,
    fleet: Arc<Mutex<Fleet>>,
}

/// Records a value for a node, with one more attribute at most.
type Observe<'a> = &'a dyn Fn(u64, Option<KeyValue>);

impl Instruments {
    fn add_state(&self) {
        self.count_nodes("odvr.nodes.enrolled", "Nodes that have joined.", |_| true);
        self.count_nodes("odvr.nodes.online", "Nodes in touch with the controller.", |n| n.online);
        self.gauge("odvr.node.online", "1 if the node is in touch.", |n| Some(n.online.into()));
        self.gauge("odvr.node.pending", "1 if a change awaits the node.", |node| {
            Some(node.is_pending().into())
        });
        self.gauge("odvr.node.neighbors", "Links that work both ways.", |node| {
            node.online.then(|| node.tables.neighbors.values().filter(|it| it.up).count() as u64)
        });
        self.gauge("odvr.node.routes", "Destinations with a next hop.", |node| {
            node.online.then_some(node.tables.routes.len() as u64)
        });
        let modes = self.each_node(|node, observe| {
            for mode in [Mode::OnDemand, Mode::Proactive] {
                observe(
                    (node.mode() == mode).into(),
                    Some(KeyValue::new("mode", mode.to_string())),
                );
            }
        });
        let gauge = self.meter.u64_observable_gauge("odvr.node.mode");
        gauge.with_description("1 for the mode in effect.").with_callback(modes).build();
    }

    fn add_signalling(&self) {
        self.counters("odvr.signalling.sent.bytes", "Signalling bytes sent.", "kind", |c| {
            &c.signalling_bytes_by_kind
        });
        self.counter("odvr.signalling.sent.frames", "Signalling frames sent.", |c| {
            c.signalling_frames_sent
        });
        self.counter("odvr.signalling.received.bytes", "Signalling bytes received.", |c| {
            c.signalling_bytes_received
        });
        self.counter("odvr.signalling.received.frames", "Signalling frames received.", |c| {
            c.signalling_frames_received
        });
        self.counters("odvr.dropped.frames", "Signalling frames dropped.", "reason", |c| {
            &c.frames_dropped
        });
    }

    fn add_routing(&self) {
        self.counters("odvr.dropped.packets", "Data packets dropped.", "reason", |c| {
            &c.packets_dropped
        });
        self.counter("odvr.forwarded.packets", "Data packets sent on by the agent itself.", |c| {
            c.packets_forwarded
        });
        self.counter("odvr.data.sent.bytes", "Data bytes sent to next hops.", |c| {
            c.data_bytes_sent
        });
        self.counter("odvr.discoveries", "Searches for a new route.", |c| c.discoveries);
        self.counter("odvr.repairs", "Searches for a route that broke.", |c| c.repairs);
        self.counter("odvr.failed.searches", "Searches that found nothing.", |c| c.searches_failed);
        self.counter("odvr.lost.links", "Links given up.", |c| c.links_lost);
    }

    fn add_management(&self) {
        self.counter("odvr.management.sent.bytes", "Bytes sent to the controller.", |c| {
            c.management_bytes_sent
        });
        self.counter(
            "odvr.management.received.bytes",
            "Bytes received from the controller.",
            |c| c.management_bytes_received,
        );
        let limited = self.each_node(|node, observe| observe(node.times_limited, None));
        let counter = self.meter.u64_observable_counter("odvr.limited.reports");
        counter
            .with_description("Reports held back, and sessions refused.")
            .with_callback(limited)
            .build();

        let fleet = self.fleet.clone();
        let wait = move |counter: &dyn AsyncInstrument<f64>| {
            for (name, node) in lock(&fleet).nodes.iter().filter(|(_, node)| node.sample.is_some())
            {
                let seconds = node.counters.discovery_wait_microseconds as f64 / 1e6;
                counter.observe(seconds, &[KeyValue::new("node", name.clone())]);
            }
        };
        let counter = self.meter.f64_observable_counter("odvr.discovery.wait.seconds");
        counter
            .with_description("How long discoveries kept packets waiting.")
            .with_callback(wait)
            .build();

        let fleet = self.fleet.clone();
        let open = move |gauge: &dyn AsyncInstrument<u64>| {
            for kind in alerts::KINDS {
                let count = lock(&fleet).alerts.open().filter(|alert| alert.kind == kind).count();
                gauge.observe(count as u64, &[KeyValue::new("kind", kind)]);
            }
        };
        let gauge = self.meter.u64_observable_gauge("odvr.alerts.open");
        gauge.with_description("Alerts that are open.").with_callback(open).build();
    }

    fn count_nodes(&self, name: &'static str, help: &'static str, counts: fn(&Node) -> bool) {
        let fleet = self.fleet.clone();
        let callback = move |gauge: &dyn AsyncInstrument<u64>| {
            gauge.observe(lock(&fleet).nodes.values().filter(|it| counts(it)).count() as u64, &[]);
        };
        self.meter
            .u64_observable_gauge(name)
            .with_description(help)
            .with_callback(callback)
            .build();
    }

    fn gauge(&self, name: &'static str, help: &'static str, read: fn(&Node) -> Option<u64>) {
        let callback = self.each_node(move |node, observe| {
            if let Some(value) = read(node) {
                observe(value, None);
            }
        });
        self.meter
            .u64_observable_gauge(name)
            .with_description(help)
            .with_callback(callback)
            .build();
    }

    fn counter(&self, name: &'static str, help: &'static str, read: fn(&Counters) -> u64) {
        self.add_counter(name, help, move |counters, observe| observe(read(counters), None));
    }

    fn counters(
        &self,
        name: &'static str,
        help: &'static str,
        attribute: &'static str,
        read: fn(&Counters) -> &BTreeMap<String, u64>,
    ) {
        self.add_counter(name, help, move |counters, observe| {
            for (key, value) in read(counters) {
                observe(*value, Some(KeyValue::new(attribute, key.clone())));
            }
        });
    }

    fn add_counter(
        &self,
        name: &'static str,
        help: &'static str,
        read: impl Fn(&Counters, Observe<'_>) + Send + Sync + 'static,
    ) {
        let callback = self.each_node(move |node, observe| {
            // A zero before the first report would look like a reset, and then like a burst.
            if node.sample.is_some() {
                read(&node.counters, observe);
            }
        });
        let counter = self.meter.u64_observable_counter(name);
        counter.with_description(help).with_callback(callback).build();
    }

    fn each_node(
        &self,
        read: impl Fn(&Node, Observe<'_>) + Send + Sync + 'static,
    ) -> impl Fn(&dyn AsyncInstrument<u64>) + Send + Sync + 'static {
        let fleet = self.fleet.clone();
        move |instrument| {
            for (name, node) in &lock(&fleet).nodes {
                read(node, &|value, extra| {
                    let node = KeyValue::new("node", name.clone());
                    instrument.observe(value, &[node].into_iter().chain(extra).collect::<Vec<_>>());
                });
            }
        }
    }
}

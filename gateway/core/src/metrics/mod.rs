//! What `/metrics` shows. Each gateway has its own.

mod degraded;

use std::sync::Arc;

pub use degraded::Degraded;
use prometheus::core::Collector;
use prometheus::{
    Histogram, HistogramOpts, IntCounter, IntCounterVec, IntGauge, IntGaugeVec, Opts, Registry, TextEncoder,
};
use semcast_io::net::LimitCounts;

pub struct Metrics {
    pub events: IntCounterVec,
    pub events_not_stored: IntCounter,
    pub failures: IntCounterVec,
    pub conversion_seconds: Histogram,
    pub definition_reads: IntCounterVec,
    pub stream_faults: IntCounterVec,
    pub sources_up: IntGaugeVec,
    pub listeners: IntGauge,
    pub outlets_up: IntGaugeVec,
    pub outlet_events: IntCounterVec,
    pub journal_bytes: IntGauge,
    pub duplicates: IntCounter,
    pub degraded: Degraded,
    pub limits: LimitCounts,
    limits_met: IntCounterVec,
    registry: Registry,
}

impl Metrics {
    pub fn new() -> Arc<Self> {
        let registry = Registry::new();
        let counter = |name, help| register(&registry, IntCounter::new(name, help));
        let gauge = |name, help| register(&registry, IntGauge::new(name, help));
        let counters =
            |name, help, labels: &[&str]| register(&registry, IntCounterVec::new(Opts::new(name, help), labels));
        let gauges = |name, help, label| register(&registry, IntGaugeVec::new(Opts::new(name, help), &[label]));
        let conversion = HistogramOpts::new("semcast_conversion_seconds", "From a message's firing to its event")
            .buckets(vec![0.0001, 0.001, 0.01, 0.1, 0.5, 1.0, 2.5]);
        Arc::new(Self {
            events: counters("semcast_events_total", "Events given out", &["type"]),
            events_not_stored: counter("semcast_events_not_stored_total", "Events that the database refused"),
            failures: counters("semcast_conversion_failures_total", "Messages that failed to convert", &["reason"]),
            conversion_seconds: register(&registry, Histogram::with_opts(conversion)),
            definition_reads: counters("semcast_definition_reads_total", "Definitions read, by where from", &["from"]),
            stream_faults: counters("semcast_stream_faults_total", "Damage found in a source", &["source", "kind"]),
            sources_up: gauges("semcast_source_up", "1 while up", "source"),
            listeners: gauge("semcast_listeners", "Open connections to /v1/events"),
            outlets_up: gauges("semcast_outlet_up", "1 while up", "outlet"),
            outlet_events: counters("semcast_outlet_events_total", "Events sent or dropped", &["outlet", "result"]),
            journal_bytes: gauge("semcast_journal_bytes", "Bytes of events kept"),
            duplicates: counter("semcast_twin_events_total", "Events that another gateway gave first"),
            degraded: Degraded::new(gauges("semcast_degraded", "1 while it fails", "part")),
            limits: LimitCounts::default(),
            limits_met: counters("semcast_limits_met_total", "Times that a peer met a limit", &["limit"]),
            registry,
        })
    }

    /// In Prometheus's text format.
    pub fn text(&self) -> String {
        self.limits.for_each(|limit, so_far| {
            let counter = self.limits_met.with_label_values(&[limit]);
            counter.inc_by(so_far - counter.get());
        });
        TextEncoder::new().encode_to_string(&self.registry.gather()).unwrap_or_default()
    }
}

fn register<M: Collector + Clone + 'static>(registry: &Registry, metric: prometheus::Result<M>) -> M {
    let metric = metric.expect("the metric's name is valid");
    registry.register(Box::new(metric.clone())).expect("each metric has its own name");
    metric
}

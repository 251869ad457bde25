//! What `/metrics` shows.

pub mod degraded;

use std::collections::BTreeMap;
use std::sync::LazyLock;

use prometheus::core::Collector;
use prometheus::proto::Metric;
use prometheus::{Histogram, HistogramOpts, IntCounter, IntCounterVec, IntGauge, IntGaugeVec, Opts, TextEncoder};

pub static EVENTS: LazyLock<IntCounterVec> =
    LazyLock::new(|| counters("semcast_events_total", "Events given out", &["type"]));
pub static EVENTS_NOT_STORED: LazyLock<IntCounter> =
    LazyLock::new(|| register(IntCounter::new("semcast_events_not_stored_total", "Events that the database refused")));
pub static FAILURES: LazyLock<IntCounterVec> =
    LazyLock::new(|| counters("semcast_conversion_failures_total", "Messages that failed to convert", &["reason"]));
pub static CONVERSION_SECONDS: LazyLock<Histogram> = LazyLock::new(|| {
    let options = HistogramOpts::new("semcast_conversion_seconds", "From a message's firing to its event");
    register(Histogram::with_opts(options.buckets(vec![0.0001, 0.001, 0.01, 0.1, 0.5, 1.0, 2.5])))
});
pub static DEFINITION_READS: LazyLock<IntCounterVec> =
    LazyLock::new(|| counters("semcast_definition_reads_total", "Definitions read, by where from", &["from"]));
pub static STREAM_FAULTS: LazyLock<IntCounterVec> =
    LazyLock::new(|| counters("semcast_stream_faults_total", "Damage found in a source", &["source", "kind"]));
pub static SOURCES_UP: LazyLock<IntGaugeVec> = LazyLock::new(|| gauges("semcast_source_up", "1 while up", &["source"]));
pub static LISTENERS: LazyLock<IntGauge> =
    LazyLock::new(|| register(IntGauge::new("semcast_listeners", "Open connections to /v1/events")));
pub static OUTLETS_UP: LazyLock<IntGaugeVec> = LazyLock::new(|| gauges("semcast_outlet_up", "1 while up", &["outlet"]));
pub static OUTLET_EVENTS: LazyLock<IntCounterVec> =
    LazyLock::new(|| counters("semcast_outlet_events_total", "Events sent or dropped", &["outlet", "result"]));
pub static JOURNAL_BYTES: LazyLock<IntGauge> =
    LazyLock::new(|| register(IntGauge::new("semcast_journal_bytes", "Bytes of events kept")));
pub static TWINS: LazyLock<IntCounter> =
    LazyLock::new(|| register(IntCounter::new("semcast_twin_events_total", "Events that another gateway gave first")));
static DEGRADED: LazyLock<IntGaugeVec> = LazyLock::new(|| gauges("semcast_degraded", "1 while it fails", &["part"]));

pub fn text() -> String {
    // These show as zero before their first change.
    LazyLock::force(&LISTENERS);
    LazyLock::force(&EVENTS_NOT_STORED);
    TextEncoder::new().encode_to_string(&prometheus::gather()).unwrap_or_default()
}

/// One source's damage, by kind.
pub fn stream_faults(source: &str) -> BTreeMap<String, u64> {
    let families = STREAM_FAULTS.collect();
    let count = |metric: &Metric| {
        let label = |name| Some(metric.get_label().iter().find(|label| label.name() == name)?.value());
        Some((
            label("kind").filter(|_| label("source") == Some(source))?.into(),
            metric.get_counter().get_value() as u64,
        ))
    };
    families.iter().flat_map(|family| family.get_metric()).filter_map(count).collect()
}

fn counters(name: &str, help: &str, labels: &[&str]) -> IntCounterVec {
    register(IntCounterVec::new(Opts::new(name, help), labels))
}

fn gauges(name: &str, help: &str, labels: &[&str]) -> IntGaugeVec {
    register(IntGaugeVec::new(Opts::new(name, help), labels))
}

fn register<M: Collector + Clone + 'static>(metric: prometheus::Result<M>) -> M {
    let metric = metric.expect("the metric's name is valid");
    prometheus::register(Box::new(metric.clone())).expect("each metric has its own name");
    metric
}

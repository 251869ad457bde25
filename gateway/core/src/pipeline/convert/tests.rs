use serde_json::json;
use tokio::time::sleep;

use super::*;
use crate::metrics::Metrics;
use crate::pipeline::testing::{FETCH_TIMEOUT, converter, em, silent_server};

/// The subject, or the reason for a failure.
async fn outcome(converter: &Converter, conversion: Conversion) -> String {
    match converter.finish(conversion, false).await {
        Ok(converted) => converted.and_then(|converted| converted.sem.subject).unwrap_or_else(|| "plain".into()),
        Err(failure) => failure.reason.code().into(),
    }
}

#[tokio::test(start_paused = true)]
async fn what_needs_no_server_takes_no_time() {
    let (converter, start) = (converter(&Metrics::new()), Instant::now());
    for (message, expected) in [
        (Message::new(semcast_signal::Carrier::Api, b"GO".into()), "plain"),
        (em(json!({"sEM": {"event": "goal"}})), "goal"),
        (em(json!({"sEM_source_type": "elsewhere"})), "invalid_em"),
        (em(json!({"sEM_source_type": "external", "sEM_source_url": "ftp://127.0.0.1/a.js"})), "address_refused"),
    ] {
        let conversion = converter.begin(&message, &Arc::default()).unwrap();
        assert_eq!(outcome(&converter, conversion).await, expected);
    }
    assert_eq!(Instant::now(), start);
}

#[tokio::test(start_paused = true)]
async fn the_wait_for_a_definition_counts_from_the_arrival_of_its_message() {
    let (_server, url) = silent_server().await;
    for form in ["internal", "external"] {
        let (converter, start) = (converter(&Metrics::new()), Instant::now());
        let message = em(json!({"sEM_source_type": form, "sEM_source_url": url}));
        let conversion = converter.begin(&message, &Arc::default()).unwrap();
        sleep(FETCH_TIMEOUT / 2).await;
        assert_eq!(outcome(&converter, conversion).await, "timeout");
        assert_eq!(start.elapsed(), FETCH_TIMEOUT);
    }
}

#[tokio::test(start_paused = true)]
async fn a_new_fetch_timeout_holds_for_the_next_message() {
    let (_server, url) = silent_server().await;
    let (converter, start) = (converter(&Metrics::new()), Instant::now());
    converter.set_fetch_timeout(FETCH_TIMEOUT * 4);
    let conversion =
        converter.begin(&em(json!({"sEM_source_type": "internal", "sEM_source_url": url})), &Arc::default());
    assert_eq!(outcome(&converter, conversion.unwrap()).await, "timeout");
    assert_eq!(start.elapsed(), FETCH_TIMEOUT * 4);
}

#[tokio::test(start_paused = true)]
async fn a_prefetch_and_the_messages_after_it_share_one_download() {
    let (_server, url) = silent_server().await;
    let (metrics, quota) = (Metrics::new(), Arc::default());
    let converter = converter(&metrics);
    assert!(converter.begin(&em(json!({"sEM_prefetch": true, "sEM_source_url": url})), &quota).is_none());
    let message = em(json!({"sEM_source_type": "internal", "sEM_source_url": url}));
    for conversion in [(); 3].map(|()| converter.begin(&message, &quota).unwrap()) {
        assert_eq!(outcome(&converter, conversion).await, "timeout");
    }
    assert_eq!(metrics.definition_reads.with_label_values(&["network"]).get(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_source_that_has_used_up_its_quota_is_refused_at_once_and_holds_up_no_other() {
    let (_server, url) = silent_server().await;
    let (converter, greedy) = (converter(&Metrics::new()), Arc::<Quota>::default());
    let _all: Vec<_> = std::iter::from_fn(|| greedy.task_permit().ok()).collect();
    let message = em(json!({"sEM_source_type": "external", "sEM_source_url": url}));
    assert_eq!(outcome(&converter, converter.begin(&message, &greedy).unwrap()).await, "too_many_waiting");
    assert_eq!(outcome(&converter, converter.begin(&message, &Arc::default()).unwrap()).await, "timeout");
}

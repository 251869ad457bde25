use proptest::prelude::*;
use semcast_signal::{Carrier, Message};

use super::*;
use crate::events;

async fn submit(sink: &Sink, size: usize) -> Result<Sequence, StoreError> {
    let (receipt, stored) = oneshot::channel();
    let event = events::message("api", Message::new(Carrier::Api, vec![0xFF; size]), None);
    sink.send(Submission { receipt: Some(receipt), ..Submission::new(event) }).await.unwrap();
    stored.await.unwrap().map(|entry| entry.sequence)
}

async fn drain(mut feed: Feed) -> Vec<Delivery> {
    let mut all = Vec::new();
    while let Some(delivery) = feed.next().await {
        all.push(delivery);
    }
    all
}

#[tokio::test]
async fn an_event_that_was_not_stored_goes_out_live_and_is_a_gap_after_a_restart() {
    let store = Store::in_memory().unwrap();
    let (journal, sink, _) = Journal::open(store.clone(), Retention::default(), Metrics::new()).await.unwrap();
    let live = journal.feed(Filter::default(), Start::Last(0), None).await.unwrap();
    let first = submit(&sink, 1).await.unwrap();
    store.run(|db| db.pragma_update(None, "query_only", true)).await.unwrap();
    assert!(submit(&sink, 1).await.is_err());
    store.run(|db| db.pragma_update(None, "query_only", false)).await.unwrap();
    submit(&sink, 1).await.unwrap();
    drop(sink);
    assert!(matches!(&drain(live).await[..], [Delivery::Live(_), Delivery::Live(_), Delivery::Live(_)]));

    let (journal, ..) = Journal::open(store, Retention::default(), Metrics::new()).await.unwrap();
    let replay = drain(journal.feed(Filter::default(), Start::After(first), None).await.unwrap()).await;
    assert!(matches!(&replay[..], [Delivery::Gap(gap), Delivery::Replayed(_)] if (gap.from.0, gap.to.0) == (2, 2)));
}

#[tokio::test]
async fn a_cursor_from_another_journal_gets_a_gap_and_then_live_events() {
    let (journal, sink, _) =
        Journal::open(Store::in_memory().unwrap(), Retention::default(), Metrics::new()).await.unwrap();
    let feed = journal.feed(Filter::default(), Start::After(Sequence(u64::MAX)), None).await.unwrap();
    submit(&sink, 1).await.unwrap();
    drop(sink);
    assert!(matches!(&drain(feed).await[..], [Delivery::Gap(_), Delivery::Live(_)]));
}

#[tokio::test(start_paused = true)]
async fn a_delay_holds_each_event_for_that_long_and_follows_a_change() {
    let (journal, sink, _) =
        Journal::open(Store::in_memory().unwrap(), Retention::default(), Metrics::new()).await.unwrap();
    let audience = watch::Sender::new(Audience { delay: Duration::from_mins(5), ..Audience::default() });
    let mut feed = journal.feed(Filter::default(), Start::Last(0), Some(audience.subscribe())).await.unwrap();
    submit(&sink, 1).await.unwrap();
    let Some(Delivery::Live(entry)) = feed.next().await else { panic!("no live event") };
    assert_eq!(entry.stored_at.elapsed().as_secs(), 300);

    submit(&sink, 1).await.unwrap();
    let shorten = async { audience.send_modify(|audience| audience.delay = Duration::from_mins(4)) };
    let (Some(Delivery::Live(entry)), ()) = tokio::join!(feed.next(), shorten) else { panic!("no live event") };
    assert_eq!(entry.stored_at.elapsed().as_secs(), 240);
}

/// Runs of events with a restart between them, and a listener that resumes during the last.
async fn resumes_exactly(runs: Vec<Vec<usize>>, max_size: u64, resume_at: prop::sample::Index) {
    let (store, retention) = (Store::in_memory().unwrap(), Retention { max_size, ..Retention::default() });
    let (mut given, mut listener) = (Vec::new(), None);
    for (run, sizes) in runs.iter().enumerate() {
        let (journal, sink, writer) = Journal::open(store.clone(), retention, Metrics::new()).await.unwrap();
        for (index, &size) in sizes.iter().enumerate() {
            given.push(submit(&sink, size).await.unwrap());
            if run == runs.len() - 1 && index == sizes.len() / 2 {
                let after = *resume_at.get(&given);
                listener = Some((
                    after,
                    journal.head(),
                    journal.feed(Filter::default(), Start::After(after), None).await.unwrap(),
                ));
            }
        }
        drop(sink);
        writer.await.unwrap();
    }
    assert!(given.is_sorted_by(|a, b| a < b));
    let (after, head, feed) = listener.unwrap();
    let mut expected = given.into_iter().filter(|&sequence| sequence > after).peekable();
    for delivery in drain(feed).await {
        if let Delivery::Gap(gap) = delivery {
            assert!(max_size < u64::MAX, "nothing was dropped, so nothing is a gap");
            assert!(std::iter::from_fn(|| expected.next_if(|one| (gap.from..=gap.to).contains(one))).count() > 0);
        } else {
            assert_eq!(Some(delivery.cursor()), expected.next());
            assert_eq!(matches!(delivery, Delivery::Replayed(_)), delivery.cursor() <= head);
        }
    }
    assert_eq!(expected.next(), None);
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(48))]

    #[test]
    fn every_event_after_a_cursor_comes_once_or_lies_in_a_gap(
        runs in prop::collection::vec(prop::collection::vec(0..3000usize, 1..40), 1..4),
        max_size in prop_oneof![Just(u64::MAX), 1..60_000u64],
        resume_at: prop::sample::Index,
    ) {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
        runtime.block_on(resumes_exactly(runs, max_size, resume_at));
    }
}

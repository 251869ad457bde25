//! What is yet to be sent, in the order of its positions.

use std::collections::VecDeque;

pub(super) type SendQueue<T = Vec<u8>> = VecDeque<(i64, T)>;

/// After all that has the same position.
pub(super) fn add_to<T>(queue: &mut SendQueue<T>, at: i64, item: T) {
    queue.insert(queue.partition_point(|(other, _)| *other <= at), (at, item));
}

/// The position of its first item, or of a repeat if that comes sooner.
pub(super) fn next_at<T>(queue: &SendQueue<T>, repeat_at: Option<i64>) -> Option<i64> {
    queue.front().map(|(at, _)| *at).into_iter().chain(repeat_at).min()
}

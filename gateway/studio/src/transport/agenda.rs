//! What is yet to be sent, in the order of its positions.

use std::collections::VecDeque;

pub(super) type Agenda<T = Vec<u8>> = VecDeque<(i64, T)>;

/// After all that has the same position.
pub(super) fn add_to<T>(agenda: &mut Agenda<T>, at: i64, item: T) {
    agenda.insert(agenda.partition_point(|(other, _)| *other <= at), (at, item));
}

//! Places that are named by slices.

/// Where `part` starts in `whole`. `None` unless it is a slice of it.
pub fn offset_in(part: &[u8], whole: &[u8]) -> Option<usize> {
    let offset = part.as_ptr().addr().checked_sub(whole.as_ptr().addr())?;
    (offset + part.len() <= whole.len()).then_some(offset)
}

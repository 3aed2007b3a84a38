//! A batch is short messages laid end to end, each behind a 16-bit big-endian length.

const LENGTH_SIZE: usize = 2;

/// How many messages a batch frame's payload holds; 0 if it is malformed.
pub fn count_batch(payload: &[u8]) -> usize {
    let (mut at, mut count) = (0, 0);
    let field = |at: usize| payload.get(at..).and_then(<[u8]>::first_chunk::<LENGTH_SIZE>).copied();
    while let Some(length) = field(at) {
        let step = LENGTH_SIZE + usize::from(u16::from_be_bytes(length));
        // While the lengths are equal, the next address does not wait for this load.
        while field(at) == Some(length) {
            at += step;
            count += 1;
        }
    }
    if at == payload.len() { count } else { 0 }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_batch_that_ends_with_a_message_has_a_count() {
        let (mut batch, mut ends) = (Vec::new(), vec![0]);
        for length in [3, 3, 3, 0, 0, 256, 1, 65_535, 2] {
            batch.extend(u16::to_be_bytes(length));
            batch.resize(batch.len() + usize::from(length), 1);
            ends.push(batch.len());
        }
        for end in 0..=batch.len() {
            assert_eq!(count_batch(&batch[..end]), ends.binary_search(&end).unwrap_or(0), "{end}");
        }
    }
}

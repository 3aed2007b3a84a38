use std::collections::VecDeque;

use crate::MAX_LENGTH;

/// A merged run takes no more parts once it is this long, so that a slow reader never makes one grow for ever.
const RUN_SIZE: usize = 256 * 1024;

enum Segment<P> {
    Merged(Vec<u8>),
    InPlace(P),
}

impl<P: AsRef<[u8]>> Segment<P> {
    fn bytes(&self) -> &[u8] {
        match self {
            Self::Merged(bytes) => bytes,
            Self::InPlace(part) => part.as_ref(),
        }
    }
}

/// Frames on their way out: headers and short parts merged into runs, and long parts `P` left where they are.
pub struct Encoder<P> {
    segments: VecDeque<Segment<P>>,
    /// Bytes of the first segment that have been written.
    offset: usize,
    length: usize,
}

impl<P> Default for Encoder<P> {
    fn default() -> Self {
        Self { segments: VecDeque::new(), offset: 0, length: 0 }
    }
}

impl<P: AsRef<[u8]>> Encoder<P> {
    /// Unwritten bytes.
    pub fn len(&self) -> usize {
        self.length
    }

    pub fn is_empty(&self) -> bool {
        self.length == 0
    }

    /// Starts a frame. Its parts must follow, and add up to `length`.
    pub fn header(&mut self, kind: u8, length: u64) {
        assert!(length <= MAX_LENGTH, "a frame cannot hold {length} bytes");
        self.merge(&(u64::from(kind) << 56 | length).to_be_bytes());
    }

    /// Adds a part by copying it.
    pub fn merge(&mut self, bytes: &[u8]) {
        self.length += bytes.len();
        match self.segments.back_mut() {
            Some(Segment::Merged(run)) if run.len() < RUN_SIZE => run.extend_from_slice(bytes),
            _ if bytes.is_empty() => {}
            _ => {
                let mut run = Vec::with_capacity(bytes.len().max(256));
                run.extend_from_slice(bytes);
                self.segments.push_back(Segment::Merged(run));
            }
        }
    }

    /// Adds a part that is read only when it is written.
    pub fn refer(&mut self, part: P) {
        let length = part.as_ref().len();
        if length > 0 {
            self.length += length;
            self.segments.push_back(Segment::InPlace(part));
        }
    }

    /// Adds the frames of `other`, none of which has been written.
    pub fn append(&mut self, mut other: Self) {
        assert_eq!(other.offset, 0, "part of the appended frames has been written");
        if self.is_empty() {
            *self = other;
        } else {
            self.length += other.length;
            self.segments.append(&mut other.segments);
        }
    }

    /// The unwritten bytes, in order. No slice is empty.
    pub fn slices(&self) -> impl Iterator<Item = &[u8]> {
        let skips = std::iter::once(self.offset).chain(std::iter::repeat(0));
        self.segments.iter().zip(skips).map(|(segment, skip)| &segment.bytes()[skip..])
    }

    /// Drops the first `count` unwritten bytes.
    pub fn advance(&mut self, count: usize) {
        self.length -= count;
        self.offset += count;
        while let Some(length) = self.segments.front().map(|first| first.bytes().len()).filter(|&n| n <= self.offset) {
            self.offset -= length;
            self.segments.pop_front();
        }
    }
}

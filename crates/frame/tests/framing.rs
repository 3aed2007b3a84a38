use net_queue_frame::{Decoder, Encoder, Frame, Limits, Payload, Sink, trace};

const LIMITS: Limits = Limits { frame_size: 100_000, block_size: 100_000 };

fn bytes_of(hex: &str) -> Vec<u8> {
    let word = |word: &str| {
        let (digits, times) = word.split_once('*').unwrap_or((word, "1"));
        let once: Vec<u8> =
            (0..digits.len()).step_by(2).map(|at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap()).collect();
        once.repeat(times.parse().unwrap())
    };
    hex.split(' ').flat_map(word).collect()
}

#[test]
fn the_shared_vectors_decode_however_they_are_cut() {
    let vectors = include_str!("../../../__test__/vectors/frames-v1.txt");
    for line in vectors.lines().filter(|line| !line.starts_with('#')) {
        let fields: Vec<&str> = line.split(" | ").collect();
        for step in [1, 3, 8, 25, 4096, usize::MAX] {
            assert_eq!(trace(&bytes_of(fields[1]), step, LIMITS), fields[2..], "{} in steps of {step}", fields[0]);
        }
    }
}

#[derive(Default)]
struct Lengths(Vec<usize>);

impl Sink<Vec<u8>> for Lengths {
    fn allocate(&mut self, size: usize) -> Option<Vec<u8>> {
        Some(vec![0; size])
    }

    fn frame(&mut self, frame: Frame<'_, Vec<u8>>) {
        self.0.push(match frame.payload {
            Payload::Short(bytes) => bytes.len(),
            Payload::Long(_, length) => length,
            Payload::Merged(_, range) => range.len(),
        });
    }
}

#[test]
fn it_stops_after_the_first_frame_and_before_a_long_payload() {
    let bytes = bytes_of("0100000000000001 00 0400000000009c40 aa*40000");
    let (mut decoder, mut lengths) = (Decoder::default(), Lengths::default());
    assert_eq!(decoder.push(&bytes, &mut lengths), Ok(9));
    assert_eq!(decoder.push(&bytes[9..], &mut lengths), Ok(0));
    decoder.admit(LIMITS);
    assert_eq!(decoder.push(&bytes[9..], &mut lengths), Ok(8));
    assert_eq!(decoder.window().map(|window| window.len()), Some(40_000));
    decoder.filled(40_000, &mut lengths);
    assert_eq!(lengths.0, [1, 40_000]);
}

#[test]
fn short_parts_are_merged_and_long_ones_stay_in_place() {
    let long = vec![7; 1000];
    let mut encoder = Encoder::<&[u8]>::default();
    encoder.header(4, 2);
    encoder.merge(b"ab");
    encoder.header(0, 1001);
    encoder.refer(&long);
    encoder.merge(b"c");
    let slices: Vec<&[u8]> = encoder.slices().collect();
    assert_eq!(slices, [&bytes_of("0400000000000002 6162 00000000000003e9")[..], &long, b"c"]);
    assert_eq!(slices[1].as_ptr(), long.as_ptr());
}

#[test]
fn partial_writes_of_any_length_give_the_same_bytes() {
    let parts: Vec<Vec<u8>> = (0..40).map(|index| vec![index; usize::from(index) * 7]).collect();
    for step in 1..60 {
        let (mut encoder, mut written, mut expected) = (Encoder::<&[u8]>::default(), Vec::new(), Vec::new());
        let mut write = |encoder: &mut Encoder<&[u8]>| {
            let bytes: Vec<u8> = encoder.slices().flatten().copied().take(step).collect();
            encoder.advance(bytes.len());
            written.extend(bytes);
        };
        for (index, part) in parts.iter().enumerate() {
            let mut frame = Encoder::default();
            frame.header(0, part.len() as u64);
            if index % 3 == 0 {
                frame.refer(&part[..])
            } else {
                frame.merge(part)
            }
            encoder.append(frame);
            expected.extend((part.len() as u64).to_be_bytes().iter().chain(part));
            write(&mut encoder);
        }
        while !encoder.is_empty() {
            write(&mut encoder);
        }
        assert_eq!(written, expected);
    }
}

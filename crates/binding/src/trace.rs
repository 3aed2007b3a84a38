use napi_derive::napi;
use net_queue_frame::Limits;

/// What the Rust decoder makes of `bytes`, for the test that holds the two decoders equal.
#[napi(catch_unwind)]
pub fn trace_frames(bytes: &[u8], step: u32, frame_size: u32, block_size: u32) -> Vec<String> {
    net_queue_frame::trace(
        bytes,
        step as usize,
        Limits { frame_size: frame_size.into(), block_size: block_size.into() },
    )
}

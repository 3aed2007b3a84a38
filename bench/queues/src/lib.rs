//! The queue lab. [`options`] choose [`scenarios`], which send [`market`] orders through [`queues`] in the
//! [`passes`] of the [`harness`], and judge what came out with [`disorder`] and the order [`book`].

pub mod book;
pub mod counters;
pub mod disorder;
pub mod findings;
pub mod harness;
pub mod market;
pub mod options;
pub mod passes;
pub mod queues;
pub mod scenarios;
pub mod schemes;
pub mod threads;

//! Quiescent-state-based reclamation: readers use shared data without locks, and a writer learns when nobody can
//! still see what it unlinked.
//!
//! A reader reports now and then that it holds no reference to shared data (it is *quiescent*), and goes *offline*
//! before it blocks. A writer unlinks something and starts a *grace period*, which ends once every online reader has
//! reported.
//!
//! - [`Qsbr`] and [`Reader`] are the mechanism. [`Variable`] is the same thing in memory that the caller owns.
//! - [`DeferQueue`] holds unlinked things until their grace periods end, so that the writer need not wait.
//! - [`table`] puts them together, and lets the borrow checker enforce the readers' side of the bargain.
//!
//! ```
//! let (mut writer, handle) = net_queue_qsbr::table::new::<String>(16, 4);
//! writer.insert(3, "route".to_owned());
//!
//! let mut reader = handle.reader()?;
//! reader.online();
//! let route = reader.get(3).unwrap();
//! writer.remove(3);
//! assert_eq!(writer.reclaim().freed, 0);
//! assert_eq!(route, "route");
//!
//! reader.quiescent();
//! assert_eq!(writer.reclaim().freed, 1);
//! # Ok::<(), net_queue_qsbr::Error>(())
//! ```

mod defer;
mod error;
mod memory;
mod reader;
mod sync;
pub mod table;
mod variable;

pub use defer::{DeferOptions, DeferQueue, Reclaimed, SharedDeferQueue};
pub use error::Error;
pub use memory::{MAX_READERS, Qsbr};
pub use reader::{Reader, Section};
pub use table::{TableHandle, TableReader, TableWriter};
pub use variable::{Token, Variable};

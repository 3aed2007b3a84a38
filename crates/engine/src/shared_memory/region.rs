//! The memory of one link: a sealed `memfd` without a name, which goes when both processes have unmapped it.

use std::fs::File;
use std::io;
use std::mem::zeroed;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::ptr::{NonNull, copy_nonoverlapping, null_mut};
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use libc::c_int;
use mio::net::TcpStream;
use net_queue_ring::bytes::{Header, Memory};

use super::{LARGEST, SMALLEST};

/// Names this layout. A peer with another stays on the socket.
const VERSION: u32 = u32::from_be_bytes(*b"NQM1");
/// The two rings come first, each with room for its largest size. Only the part in use has pages.
const CONTROL_AT: usize = 2 * LARGEST as usize;
const SIZE: usize = CONTROL_AT + size_of::<Control>();

/// Its two numbers are Relaxed: each is written before a system call on the socket, and read after the matching one.
#[repr(C)]
struct Control {
    version: AtomicU32,
    accepted: AtomicU32,
    headers: [Header; 2],
}

pub struct Region(NonNull<u8>);

// SAFETY: it owns its mapping, which belongs to no thread.
unsafe impl Send for Region {}

/// The descriptor of a new region, until it has been sent.
pub struct Offer(File);

impl Region {
    pub fn create() -> Option<(Self, Offer)> {
        let flags = libc::MFD_CLOEXEC | libc::MFD_ALLOW_SEALING;
        // SAFETY: the name is a C string, and a descriptor that comes back is new. glibc before 2.27 has no wrapper.
        let file = unsafe {
            let descriptor = libc::syscall(libc::SYS_memfd_create, c"net-queue".as_ptr(), flags);
            (descriptor >= 0).then(|| File::from_raw_fd(descriptor as c_int))?
        };
        file.set_len(SIZE as u64).ok()?;
        let seals = libc::F_SEAL_SHRINK | libc::F_SEAL_GROW | libc::F_SEAL_SEAL;
        // SAFETY: the descriptor is open, and this command takes an integer.
        unsafe { libc::fcntl(file.as_raw_fd(), libc::F_ADD_SEALS, seals) };
        let region = Self::map(&file)?;
        region.control().version.store(VERSION, Relaxed);
        Some((region, Offer(file)))
    }

    /// Maps what a peer has offered, if that is a region, and tells it so.
    fn accept(file: &File) -> Option<Self> {
        let region = Self::map(file).filter(|region| region.control().version.load(Relaxed) == VERSION)?;
        region.control().accepted.store(1, Relaxed);
        Some(region)
    }

    pub fn is_accepted(&self) -> bool {
        self.control().accepted.load(Relaxed) == 1
    }

    /// `index` is 0 or 1.
    pub fn ring(&self, index: usize) -> Ring<'_> {
        let header = &self.control().headers[index];
        Ring { region: self, header, start: index * LARGEST as usize }
    }

    /// Only ordinary memory that cannot shrink will do. Touching any other file might raise `SIGBUS`, or wait for ever.
    fn map(file: &File) -> Option<Self> {
        let descriptor = file.as_raw_fd();
        // SAFETY: the descriptor is open, the first call takes no argument, and the second fills plain integers.
        let sound = unsafe {
            let (seals, mut system) = (libc::fcntl(descriptor, libc::F_GET_SEALS), zeroed::<libc::statfs>());
            let sealed = seals >= 0 && seals & libc::F_SEAL_SHRINK != 0;
            sealed && libc::fstatfs(descriptor, &mut system) == 0 && system.f_type as u32 == libc::TMPFS_MAGIC as u32
        };
        if !sound || file.metadata().ok()?.len() != SIZE as u64 {
            return None;
        }
        let protection = libc::PROT_READ | libc::PROT_WRITE;
        // SAFETY: a new mapping at an address of the kernel's choice touches nothing that exists.
        let start = unsafe { libc::mmap(null_mut(), SIZE, protection, libc::MAP_SHARED, descriptor, 0) };
        let region = Self(NonNull::new(start.cast()).filter(|_| start != libc::MAP_FAILED)?);
        // A huge page would make an idle link cost 2 MiB. A child process has no use for the memory.
        let _ = (region.advise(0, SIZE, libc::MADV_NOHUGEPAGE), region.advise(0, SIZE, libc::MADV_DONTFORK));
        let ready = region.commit(CONTROL_AT, SIZE - CONTROL_AT) && (0..2).all(|n| region.ring(n).commit(SMALLEST));
        ready.then_some(region)
    }

    fn control(&self) -> &Control {
        // SAFETY: it lies in the mapping, at a multiple of the page size. It is all atomics, of which any bits are valid.
        unsafe { self.0.add(CONTROL_AT).cast().as_ref() }
    }

    /// Allocates pages now, when a lack of memory is an error and not a signal. Linux before 5.14 cannot.
    fn commit(&self, at: usize, length: usize) -> bool {
        let outcome = self.advise(at, length, libc::MADV_POPULATE_WRITE);
        outcome.err().is_none_or(|error| error.raw_os_error() == Some(libc::EINVAL))
    }

    fn advise(&self, at: usize, length: usize, advice: c_int) -> io::Result<()> {
        // SAFETY: the range is in the mapping. At worst the advice zeroes it, as the peer may at any time.
        check(unsafe { libc::madvise(self.range(at, length).cast(), length, advice) } as isize).map(drop)
    }

    fn range(&self, at: usize, length: usize) -> *mut u8 {
        assert!(at <= SIZE && length <= SIZE - at, "a range outside the shared memory");
        self.0.as_ptr().wrapping_add(at)
    }
}

impl Drop for Region {
    fn drop(&mut self) {
        // SAFETY: it is the whole of this region's mapping, and every reference into that borrows the region.
        unsafe { libc::munmap(self.0.as_ptr().cast(), SIZE) };
    }
}

/// One direction's part of a region.
pub struct Ring<'a> {
    region: &'a Region,
    header: &'a Header,
    start: usize,
}

impl Ring<'_> {
    /// Returns whether there is memory for this capacity.
    pub fn commit(&self, capacity: u32) -> bool {
        self.region.commit(self.start, capacity as usize)
    }

    /// Gives the pages of an empty ring back to the system.
    pub fn release(&self) {
        // A refusal costs only memory.
        let _ = self.region.advise(self.start, LARGEST as usize, libc::MADV_REMOVE);
    }
}

impl Memory for Ring<'_> {
    fn header(&self) -> &Header {
        self.header
    }

    fn max_capacity(&self) -> u32 {
        LARGEST
    }

    fn copy_in(&self, at: usize, bytes: &[u8]) {
        // SAFETY: the range is mapped and cannot be cut off, and no reference to it exists, so `bytes` lies elsewhere.
        unsafe { copy_nonoverlapping(bytes.as_ptr(), self.region.range(self.start + at, bytes.len()), bytes.len()) }
    }

    fn copy_out(&self, at: usize, target: &mut [u8]) {
        // SAFETY: as in `copy_in`. A peer that writes meanwhile changes which bytes are copied, and only the copy is
        // looked at, after the fence with which the reader ends its read.
        unsafe {
            copy_nonoverlapping(self.region.range(self.start + at, target.len()), target.as_mut_ptr(), target.len())
        }
    }
}

/// A control message with one descriptor.
#[repr(C)]
struct Rights {
    header: libc::cmsghdr,
    descriptor: c_int,
}

/// Without the padding, in which the kernel would put a second descriptor.
const RIGHTS_LENGTH: usize = size_of::<libc::cmsghdr>() + size_of::<c_int>();

/// Runs `call` on a message of `length` bytes at `start`, which carries `descriptor` or receives one.
fn with_message(
    (start, length): (*mut u8, usize),
    descriptor: c_int,
    call: impl FnOnce(&mut libc::msghdr) -> isize,
) -> io::Result<(usize, c_int)> {
    // SAFETY: both are plain integers and pointers, for which zero is valid.
    let (mut rights, mut message) = unsafe { (zeroed::<Rights>(), zeroed::<libc::msghdr>()) };
    (rights.header.cmsg_level, rights.header.cmsg_type) = (libc::SOL_SOCKET, libc::SCM_RIGHTS);
    (rights.header.cmsg_len, rights.descriptor) = (RIGHTS_LENGTH as _, descriptor);
    let mut bytes = libc::iovec { iov_base: start.cast(), iov_len: length };
    (message.msg_iov, message.msg_iovlen) = (&raw mut bytes, 1);
    (message.msg_control, message.msg_controllen) = ((&raw mut rights).cast(), RIGHTS_LENGTH as _);
    let count = check(call(&mut message))?;
    let is_descriptor = (rights.header.cmsg_level, rights.header.cmsg_type) == (libc::SOL_SOCKET, libc::SCM_RIGHTS);
    Ok((count, if is_descriptor { rights.descriptor } else { -1 }))
}

impl Offer {
    /// Writes bytes with the descriptor attached. The kernel closes it for a reader that does not ask for it.
    pub fn send(&self, socket: &TcpStream, bytes: &[u8]) -> io::Result<usize> {
        // SAFETY: the message describes `bytes`, which the call only reads, and memory that outlives the call.
        let send = |message: &mut _| unsafe { libc::sendmsg(socket.as_raw_fd(), message, libc::MSG_NOSIGNAL) };
        Ok(with_message((bytes.as_ptr().cast_mut(), bytes.len()), self.0.as_raw_fd(), send)?.0)
    }
}

/// Reads bytes, and accepts the region that comes with them, if one does.
pub fn receive(socket: &TcpStream, target: &mut [u8]) -> io::Result<(usize, Option<Region>)> {
    // SAFETY: the message describes `target`, and memory that outlives the call.
    let receive = |message: &mut _| unsafe { libc::recvmsg(socket.as_raw_fd(), message, libc::MSG_CMSG_CLOEXEC) };
    let (count, descriptor) = with_message((target.as_mut_ptr(), target.len()), -1, receive)?;
    // SAFETY: only the kernel has replaced the -1, with a new descriptor.
    let file = (descriptor >= 0).then(|| File::from(unsafe { OwnedFd::from_raw_fd(descriptor) }));
    Ok((count, file.as_ref().and_then(Region::accept)))
}

fn check(result: isize) -> io::Result<usize> {
    usize::try_from(result).map_err(|_| io::Error::last_os_error())
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::FileExt;

    use super::*;

    fn memory(size: usize, seals: c_int, version: u32) -> File {
        // SAFETY: the name is a C string, and the descriptor is new.
        let file = unsafe { File::from_raw_fd(libc::memfd_create(c"test".as_ptr(), libc::MFD_ALLOW_SEALING)) };
        file.write_all_at(&version.to_ne_bytes(), CONTROL_AT as u64).unwrap();
        file.set_len(size as u64).unwrap();
        // SAFETY: the descriptor is open, and this command takes an integer.
        assert_eq!(unsafe { libc::fcntl(file.as_raw_fd(), libc::F_ADD_SEALS, seals) }, 0);
        file
    }

    #[test]
    fn only_sealed_memory_of_this_size_and_version_is_accepted() {
        let shrink = libc::F_SEAL_SHRINK;
        assert!(Region::accept(&memory(SIZE, shrink, VERSION)).is_some_and(|region| region.is_accepted()));
        for file in [
            memory(SIZE, libc::F_SEAL_GROW, VERSION),
            memory(SIZE, shrink | libc::F_SEAL_WRITE, VERSION),
            memory(CONTROL_AT, shrink, VERSION),
            memory(SIZE, shrink, VERSION + 1),
            File::open("/dev/zero").unwrap(),
        ] {
            assert!(Region::accept(&file).is_none());
        }
    }

    #[test]
    fn a_peer_cannot_cut_off_a_region_that_it_is_offered() {
        let (region, Offer(file)) = Region::create().unwrap();
        assert!(file.set_len(0).is_err() && !region.is_accepted());
    }
}

//! A listening socket, for TCP or at a path.

use std::io;
use std::net::SocketAddr;

use mio::event::Source;
use mio::net::{TcpListener, TcpStream};

use crate::socket::{Kind, tune};

pub enum Listener {
    Tcp(TcpListener),
    #[cfg(unix)]
    Path(mio::net::UnixListener, Kind),
}

impl Listener {
    pub fn source(&mut self) -> &mut dyn Source {
        match self {
            Self::Tcp(listener) => listener,
            #[cfg(unix)]
            Self::Path(listener, _) => listener,
        }
    }

    /// The next connection, with its peer's address if it is one of TCP.
    pub fn accept(&self) -> io::Result<(TcpStream, Kind, Option<SocketAddr>)> {
        match self {
            Self::Tcp(listener) => {
                let (socket, remote) = listener.accept()?;
                // It fails only on a socket that is already broken, which its first read reports.
                let _ = tune(&socket);
                Ok((socket, Kind::Tcp, Some(remote)))
            }
            #[cfg(unix)]
            Self::Path(listener, kind) => Ok((path::as_stream(listener.accept()?.0), *kind, None)),
        }
    }
}

#[cfg(unix)]
pub mod path {
    use std::fs::{Permissions, remove_file, set_permissions};
    use std::io;
    use std::os::fd::OwnedFd;
    use std::os::unix::fs::PermissionsExt;
    use std::path::Path;

    use mio::net::{TcpStream, UnixListener};
    use socket2::{Domain, SockAddr, Socket, Type};

    use super::Listener;
    use crate::socket::{BACKLOG, Kind};

    /// Nobody can connect before the file has its `mode`. The caller removes the file afterwards.
    pub fn listen(path: &Path, mode: u32, kind: Kind) -> io::Result<Listener> {
        let socket = open()?;
        socket.bind(&SockAddr::unix(path)?)?;
        set_permissions(path, Permissions::from_mode(mode))
            .and_then(|()| socket.listen(BACKLOG))
            .inspect_err(|_| _ = remove_file(path))?;
        Ok(Listener::Path(UnixListener::from_std(OwnedFd::from(socket).into()), kind))
    }

    /// It succeeds or fails at once.
    pub fn connect(path: &Path) -> io::Result<TcpStream> {
        let socket = open()?;
        socket.connect(&SockAddr::unix(path)?)?;
        Ok(as_stream(socket))
    }

    /// Reading, writing and polling are the same calls on every stream socket, so one type serves both kinds.
    pub fn as_stream(socket: impl Into<OwnedFd>) -> TcpStream {
        TcpStream::from_std(socket.into().into())
    }

    fn open() -> io::Result<Socket> {
        let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
        socket.set_nonblocking(true)?;
        Ok(socket)
    }
}

/// Windows has named pipes in their place, which are left to Node.
#[cfg(not(unix))]
pub mod path {
    use std::io::{self, ErrorKind};
    use std::path::Path;

    pub fn listen(_: &Path, _: u32, _: crate::socket::Kind) -> io::Result<super::Listener> {
        Err(ErrorKind::Unsupported.into())
    }

    pub fn connect(_: &Path) -> io::Result<mio::net::TcpStream> {
        Err(ErrorKind::Unsupported.into())
    }
}

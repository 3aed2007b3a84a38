//! Sockets, TLS, I/O threads and the buffer pool.

//! A verified TLS connection to a server on loopback.

use std::io::{self, BufReader, IoSlice, Read, Write};
use std::net::{Ipv4Addr, TcpStream};
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Result;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};
use serde::Deserialize;

pub type Stream = StreamOwned<ClientConnection, Buffered>;

#[derive(Deserialize)]
pub struct Server {
    pub port: u16,
    certificate: PathBuf,
}

pub fn provider() -> Arc<CryptoProvider> {
    #[expect(deprecated, reason = "the servers measured have no post-quantum TLS")]
    Arc::new(rustls::crypto::ring::default_provider())
}

impl Server {
    /// Each connection has settings of its own, so none resumes an earlier one's handshake.
    pub fn connect(&self) -> Result<Stream> {
        let mut roots = RootCertStore::empty();
        roots.add(CertificateDer::from_pem_file(&self.certificate)?)?;
        let config = ClientConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()?
            .with_root_certificates(roots)
            .with_no_client_auth();
        let tls = ClientConnection::new(Arc::new(config), "localhost".try_into()?)?;
        let tcp = TcpStream::connect((Ipv4Addr::LOCALHOST, self.port))?;
        tcp.set_nodelay(true)?;
        Ok(StreamOwned::new(
            tls,
            Buffered(BufReader::with_capacity(64 << 10, tcp)),
        ))
    }
}

/// rustls reads 4 KiB at a time, which would cost the client more system calls than the server.
pub struct Buffered(BufReader<TcpStream>);

impl Read for Buffered {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        self.0.read(into)
    }
}

impl Write for Buffered {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.get_mut().write(bytes)
    }

    fn write_vectored(&mut self, slices: &[IoSlice]) -> io::Result<usize> {
        self.0.get_mut().write_vectored(slices)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

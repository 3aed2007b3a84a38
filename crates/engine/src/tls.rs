//! TLS configuration. rustls runs the handshake and encrypts, and **the caller verifies the peer**.
//!
//! webpki and OpenSSL disagree about many certificates, in both directions, and every engine must give OpenSSL's
//! verdict. So the handshake only records what the peer presented. The caller takes that [`Proof`] and must have
//! accepted it before it sends anything on the connection or acts on the first frame.

use std::io;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use rustls::client::Resumption;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::NoServerSessionStorage;
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{
    AlertDescription, ClientConfig, ClientConnection, Connection, DigitallySignedStruct, DistinguishedName, Error,
    InvalidMessage, RootCertStore, ServerConfig, ServerConnection, SignatureScheme,
};

use crate::event::End;

/// Our own certificate chain, leaf first, and its PKCS#8 key, as DER.
pub struct Identity {
    pub chain: Vec<Vec<u8>>,
    pub key: Vec<u8>,
}

/// What a peer presented in its handshake. Nothing in it has been verified.
#[derive(Debug)]
pub struct Proof {
    /// DER, leaf first.
    pub chain: Vec<Vec<u8>>,
    /// The bytes of this handshake that the leaf's key must have signed.
    pub message: Vec<u8>,
    pub signature: Vec<u8>,
    /// The signature scheme's number in TLS.
    pub scheme: u16,
    pub tls13: bool,
}

/// The TLS of one connection. [`fork`](Self::fork) gives that of the next.
pub struct Tls {
    settings: Arc<Settings>,
    recorder: Arc<Recorder>,
}

#[derive(Debug)]
struct Settings {
    provider: Arc<CryptoProvider>,
    side: Side,
    /// The signature schemes that the caller can verify, best first.
    schemes: Vec<SignatureScheme>,
}

#[derive(Debug)]
enum Side {
    Client { name: ServerName<'static>, identity: Option<Arc<SingleCertAndKey>> },
    Server { identity: Arc<SingleCertAndKey>, client_issuers: Option<Vec<DistinguishedName>> },
}

impl Tls {
    pub fn client(name: String, identity: Option<Identity>, schemes: &[u16]) -> Result<Self, Error> {
        let name = ServerName::try_from(name).map_err(|error| Error::General(error.to_string()))?;
        Ok(Self::new(Side::Client { name, identity: identity.map(Identity::load).transpose()? }, schemes))
    }

    /// With `client_cas`, clients need a certificate, and are told these names so that they can choose one.
    pub fn server(identity: Identity, client_cas: Option<Vec<Vec<u8>>>, schemes: &[u16]) -> Result<Self, Error> {
        let client_issuers = client_cas.map(|certificates| {
            let mut store = RootCertStore::empty();
            store.add_parsable_certificates(certificates.into_iter().map(CertificateDer::from));
            store.subjects()
        });
        Ok(Self::new(Side::Server { identity: identity.load()?, client_issuers }, schemes))
    }

    /// The same settings, for another connection.
    pub fn fork(&self) -> Self {
        Self::with(Arc::clone(&self.settings))
    }

    /// What the peer presented, once it has. It can be taken once.
    pub fn take_proof(&self) -> Option<Proof> {
        self.recorder.seen().proof.take()
    }

    pub(crate) fn start(&self) -> io::Result<Connection> {
        self.connection().map_err(io::Error::other)
    }

    fn new(side: Side, schemes: &[u16]) -> Self {
        let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
        Self::with(Arc::new(Settings { provider, side, schemes: schemes.iter().map(|&code| code.into()).collect() }))
    }

    fn with(settings: Arc<Settings>) -> Self {
        Self { recorder: Arc::new(Recorder { settings: Arc::clone(&settings), seen: Mutex::default() }), settings }
    }

    /// Neither side resumes a TLS session, since a resumed handshake presents no certificate.
    fn connection(&self) -> Result<Connection, Error> {
        let (provider, recorder) = (Arc::clone(&self.settings.provider), Arc::clone(&self.recorder));
        match &self.settings.side {
            Side::Client { name, identity } => {
                let builder = ClientConfig::builder_with_provider(provider)
                    .with_safe_default_protocol_versions()?
                    .dangerous()
                    .with_custom_certificate_verifier(recorder);
                let mut config = match identity {
                    Some(identity) => builder.with_client_cert_resolver(identity.clone()),
                    None => builder.with_no_client_auth(),
                };
                config.resumption = Resumption::disabled();
                Ok(ClientConnection::new(Arc::new(config), name.clone())?.into())
            }
            Side::Server { identity, .. } => {
                let mut config = ServerConfig::builder_with_provider(provider)
                    .with_safe_default_protocol_versions()?
                    .with_client_cert_verifier(recorder)
                    .with_cert_resolver(identity.clone());
                config.send_tls13_tickets = 0;
                config.session_storage = Arc::new(NoServerSessionStorage {});
                Ok(ServerConnection::new(Arc::new(config))?.into())
            }
        }
    }
}

impl Identity {
    /// The caller has matched the key to the leaf. rustls would refuse to do so for a version 1 certificate.
    fn load(self) -> Result<Arc<SingleCertAndKey>, Error> {
        let key = rustls::crypto::aws_lc_rs::sign::any_supported_type(&PrivateKeyDer::Pkcs8(self.key.into()))?;
        Ok(Arc::new(CertifiedKey::new(self.chain.into_iter().map(CertificateDer::from).collect(), key).into()))
    }
}

/// Tells a refusal, which a retry would meet again, from damage in transit.
pub(crate) fn explain(error: &Error, handshaking: bool) -> End {
    use AlertDescription::{BadRecordMac, DecodeError, RecordOverflow};
    use InvalidMessage::{InvalidContentType, UnknownProtocolVersion};
    let damaged = || End::Io(io::Error::other(error.to_string()));
    match error {
        Error::InvalidMessage(InvalidContentType | UnknownProtocolVersion) if handshaking => End::NotTls,
        Error::AlertReceived(BadRecordMac | DecodeError | RecordOverflow) if !handshaking => damaged(),
        Error::AlertReceived(alert) => End::Tls(format!("the other side refused it with the alert {alert:?}")),
        _ if handshaking => End::Tls(error.to_string()),
        _ => damaged(),
    }
}

/// Takes the place of rustls's verifier, and keeps what that would have been asked.
#[derive(Debug)]
struct Recorder {
    settings: Arc<Settings>,
    seen: Mutex<Seen>,
}

#[derive(Debug, Default)]
struct Seen {
    /// It arrives first, and moves into `proof` when the signature follows.
    chain: Vec<Vec<u8>>,
    proof: Option<Proof>,
}

impl Recorder {
    fn seen(&self) -> MutexGuard<'_, Seen> {
        self.seen.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn record_chain(&self, leaf: &CertificateDer<'_>, intermediates: &[CertificateDer<'_>]) {
        self.seen().chain = std::iter::once(leaf).chain(intermediates).map(|der| der.to_vec()).collect();
    }

    fn record_signature(&self, message: &[u8], signed: &DigitallySignedStruct, tls13: bool) {
        let mut seen = self.seen();
        let chain = std::mem::take(&mut seen.chain);
        let (message, signature) = (message.to_vec(), signed.signature().to_vec());
        seen.proof = Some(Proof { chain, message, signature, scheme: signed.scheme.into(), tls13 });
    }

    fn client_issuers(&self) -> Option<&[DistinguishedName]> {
        match &self.settings.side {
            Side::Server { client_issuers, .. } => client_issuers.as_deref(),
            Side::Client { .. } => None,
        }
    }
}

/// The methods that both verifier traits have.
macro_rules! signature_methods {
    ($($method:ident: $tls13:literal),*) => {
        $(fn $method(
            &self,
            message: &[u8],
            _: &CertificateDer<'_>,
            signed: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            self.record_signature(message, signed, $tls13);
            Ok(HandshakeSignatureValid::assertion())
        })*

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            self.settings.schemes.clone()
        }
    };
}

impl ServerCertVerifier for Recorder {
    fn verify_server_cert(
        &self,
        leaf: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        self.record_chain(leaf, intermediates);
        Ok(ServerCertVerified::assertion())
    }

    signature_methods!(verify_tls12_signature: false, verify_tls13_signature: true);
}

impl ClientCertVerifier for Recorder {
    fn offer_client_auth(&self) -> bool {
        self.client_issuers().is_some()
    }

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        self.client_issuers().unwrap_or_default()
    }

    fn verify_client_cert(
        &self,
        leaf: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        _: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        self.record_chain(leaf, intermediates);
        Ok(ClientCertVerified::assertion())
    }

    signature_methods!(verify_tls12_signature: false, verify_tls13_signature: true);
}

//! TLS configuration. The caller has read and normalized the files, so all that arrives here is DER.

use std::io;
use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{Resumption, WebPkiServerVerifier};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::WebPkiClientVerifier;
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::{
    AlertDescription, CertificateError, ClientConfig, ClientConnection, Connection, DigitallySignedStruct,
    DistinguishedName, Error, InvalidMessage, RootCertStore, ServerConfig, ServerConnection, SignatureScheme,
};

use crate::event::End;

/// Our own certificate chain, leaf first, and its PKCS#8 key.
pub struct Identity {
    pub chain: Vec<Vec<u8>>,
    pub key: Vec<u8>,
}

/// A certificate that vouches for itself and, if it is a CA, for those that it has signed.
///
/// webpki refuses a leaf that is marked as a CA, which every `openssl req -x509` certificate is. So a peer that
/// presents this very certificate is judged by the facts here, which the caller has read from it.
#[derive(Debug)]
pub struct Trusted {
    pub der: Vec<u8>,
    /// Whether it may sign others.
    pub ca: bool,
    /// Seconds since 1970.
    pub valid: std::ops::RangeInclusive<u64>,
    /// Whether it carries the name that the server must have.
    pub named: bool,
}

impl Trusted {
    /// webpki checks neither of these on a root.
    fn signs(&self, now: UnixTime) -> bool {
        self.ca && self.valid.contains(&now.as_secs())
    }
}

pub type Trust = Vec<Trusted>;

#[derive(Clone)]
pub struct Tls(Side);

#[derive(Clone)]
enum Side {
    Client(Arc<ClientConfig>, ServerName<'static>),
    Server(Arc<ServerConfig>),
}

impl Tls {
    pub fn client(name: String, trust: Trust, identity: Option<Identity>) -> Result<Self, Error> {
        let name = ServerName::try_from(name).map_err(general)?;
        let chains = WebPkiServerVerifier::builder_with_provider(roots(&trust), provider()).build().map_err(general)?;
        let builder = ClientConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(Verifier { trust, chains }));
        let mut config = match identity.map(Identity::into_parts) {
            Some((chain, key)) => builder.with_client_auth_cert(chain, key)?,
            None => builder.with_no_client_auth(),
        };
        // Every link checks the certificate afresh.
        config.resumption = Resumption::disabled();
        Ok(Self(Side::Client(Arc::new(config), name)))
    }

    /// With `trust`, clients need a certificate.
    pub fn server(identity: Identity, trust: Option<Trust>) -> Result<Self, Error> {
        let builder = ServerConfig::builder_with_provider(provider()).with_safe_default_protocol_versions()?;
        let builder = match trust {
            Some(trust) => {
                let chains =
                    WebPkiClientVerifier::builder_with_provider(roots(&trust), provider()).build().map_err(general)?;
                builder.with_client_cert_verifier(Arc::new(Verifier { trust, chains }))
            }
            None => builder.with_no_client_auth(),
        };
        let (chain, key) = identity.into_parts();
        let mut config = builder.with_single_cert(chain, key)?;
        config.send_tls13_tickets = 0;
        config.session_storage = Arc::new(rustls::server::NoServerSessionStorage {});
        Ok(Self(Side::Server(Arc::new(config))))
    }

    pub(crate) fn start(&self) -> io::Result<Connection> {
        match &self.0 {
            Side::Client(config, name) => ClientConnection::new(Arc::clone(config), name.clone()).map(Connection::from),
            Side::Server(config) => ServerConnection::new(Arc::clone(config)).map(Connection::from),
        }
        .map_err(io::Error::other)
    }
}

impl Identity {
    fn into_parts(self) -> (Vec<CertificateDer<'static>>, PrivateKeyDer<'static>) {
        (self.chain.into_iter().map(CertificateDer::from).collect(), PrivateKeyDer::Pkcs8(self.key.into()))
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
        Error::InvalidCertificate(CertificateError::UnknownIssuer) => untrusted(),
        Error::InvalidCertificate(CertificateError::Other(other))
            if format!("{other:?}").contains("CaUsedAsEndEntity") =>
        {
            untrusted()
        }
        Error::InvalidCertificate(CertificateError::Expired) => End::Tls("the certificate has expired".into()),
        Error::InvalidCertificate(CertificateError::NotValidYet) => End::Tls("the certificate is not valid yet".into()),
        Error::InvalidCertificate(CertificateError::NotValidForNameContext { expected, .. }) => {
            End::Tls(format!("the certificate does not match the name {}", expected.to_str()))
        }
        _ if handshaking => End::Tls(error.to_string()),
        _ => damaged(),
    }
}

fn untrusted() -> End {
    End::Tls(
        "the certificate is not trusted: it is self-signed, or its issuer is unknown, has expired or is no CA".into(),
    )
}

fn general(error: impl ToString) -> Error {
    Error::General(error.to_string())
}

fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::aws_lc_rs::default_provider())
}

fn roots(trust: &Trust) -> Arc<RootCertStore> {
    let now = UnixTime::now();
    // A verifier cannot be built without a root. `Verifier::find` never lets it use the stand-ins.
    let stand_ins = !trust.iter().any(|trusted| trusted.signs(now));
    let signers = trust.iter().filter(|trusted| stand_ins || trusted.signs(now));
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(signers.map(|trusted| CertificateDer::from(trusted.der.as_slice())));
    Arc::new(roots)
}

/// Accepts the trusted certificates themselves, and leaves all others, and every signature, to `chains`.
#[derive(Debug)]
struct Verifier<V: ?Sized> {
    trust: Trust,
    chains: Arc<V>,
}

impl<V: ?Sized> Verifier<V> {
    fn find(&self, leaf: &CertificateDer<'_>, now: UnixTime) -> Result<Option<&Trusted>, CertificateError> {
        match self.trust.iter().find(|trusted| trusted.der == leaf.as_ref()) {
            Some(trusted) if now.as_secs() < *trusted.valid.start() => Err(CertificateError::NotValidYet),
            Some(trusted) if now.as_secs() > *trusted.valid.end() => Err(CertificateError::Expired),
            None if !self.trust.iter().any(|trusted| trusted.signs(now)) => Err(CertificateError::UnknownIssuer),
            found => Ok(found),
        }
    }
}

/// The methods that both verifier traits have, passed on to `chains`.
macro_rules! check_signatures {
    ($($method:ident),*) => {
        $(fn $method(
            &self,
            message: &[u8],
            certificate: &CertificateDer<'_>,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            self.chains.$method(message, certificate, signature)
        })*

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            self.chains.supported_verify_schemes()
        }
    };
}

impl ServerCertVerifier for Verifier<WebPkiServerVerifier> {
    fn verify_server_cert(
        &self,
        leaf: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        match self.find(leaf, now)? {
            Some(trusted) if trusted.named => Ok(ServerCertVerified::assertion()),
            Some(_) => {
                Err(CertificateError::NotValidForNameContext { expected: name.to_owned(), presented: Vec::new() }
                    .into())
            }
            None => self.chains.verify_server_cert(leaf, intermediates, name, ocsp, now),
        }
    }

    check_signatures!(verify_tls12_signature, verify_tls13_signature);
}

impl ClientCertVerifier for Verifier<dyn ClientCertVerifier> {
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        self.chains.root_hint_subjects()
    }

    fn verify_client_cert(
        &self,
        leaf: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        now: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        match self.find(leaf, now)? {
            Some(_) => Ok(ClientCertVerified::assertion()),
            None => self.chains.verify_client_cert(leaf, intermediates, now),
        }
    }

    check_signatures!(verify_tls12_signature, verify_tls13_signature);
}

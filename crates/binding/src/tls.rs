use napi::bindgen_prelude::Uint8Array;
use napi::{Error, Result};
use napi_derive::napi;
use net_queue_engine::{Identity, Proof, Tls};

/// A certificate chain and its PKCS#8 key, as DER.
#[napi(object, object_to_js = false)]
pub struct TlsIdentity {
    pub chain: Vec<Uint8Array>,
    pub key: Uint8Array,
}

/// What a peer presented in its handshake, unverified: its chain, and its signature of `message`.
#[napi(object, object_from_js = false)]
pub struct TlsProof {
    pub chain: Vec<Uint8Array>,
    pub message: Uint8Array,
    pub signature: Uint8Array,
    pub scheme: u16,
    pub tls13: bool,
}

/// The TLS of one connection. It verifies nothing about the peer: the caller must check `takeProof()`.
#[napi]
pub struct TlsConfig {
    pub(crate) tls: Tls,
}

#[napi]
impl TlsConfig {
    #[napi(factory, catch_unwind)]
    pub fn client(name: String, identity: Option<TlsIdentity>, schemes: Vec<u16>) -> Result<Self> {
        Tls::client(name, identity.map(Identity::from), &schemes).map(|tls| Self { tls }).map_err(reason)
    }

    #[napi(factory, catch_unwind)]
    pub fn server(identity: TlsIdentity, client_cas: Option<Vec<Uint8Array>>, schemes: Vec<u16>) -> Result<Self> {
        Tls::server(identity.into(), client_cas.as_deref().map(copies), &schemes)
            .map(|tls| Self { tls })
            .map_err(reason)
    }

    /// The same settings, for another connection.
    #[napi(catch_unwind)]
    pub fn fork(&self) -> Self {
        Self { tls: self.tls.fork() }
    }

    #[napi(catch_unwind)]
    pub fn take_proof(&self) -> Option<TlsProof> {
        self.tls.take_proof().map(|Proof { chain, message, signature, scheme, tls13 }| TlsProof {
            chain: chain.into_iter().map(Uint8Array::new).collect(),
            message: Uint8Array::new(message),
            signature: Uint8Array::new(signature),
            scheme,
            tls13,
        })
    }
}

impl From<TlsIdentity> for Identity {
    fn from(TlsIdentity { chain, key }: TlsIdentity) -> Self {
        Self { chain: copies(&chain), key: key.to_vec() }
    }
}

fn copies(certificates: &[Uint8Array]) -> Vec<Vec<u8>> {
    certificates.iter().map(|der| der.to_vec()).collect()
}

fn reason(error: impl ToString) -> Error {
    Error::from_reason(error.to_string())
}

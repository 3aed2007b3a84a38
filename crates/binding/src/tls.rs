use napi::bindgen_prelude::Uint8Array;
use napi::{Error, Result};
use napi_derive::napi;
use net_queue_engine::{Identity, Tls, Trust, Trusted};

/// A certificate chain and its PKCS#8 key, as DER.
#[napi(object, object_to_js = false)]
pub struct TlsIdentity {
    pub chain: Vec<Uint8Array>,
    pub key: Uint8Array,
}

/// A trusted certificate, with its validity in seconds since 1970 and whether it carries the server's name.
#[napi(object, object_to_js = false)]
pub struct TlsTrusted {
    pub der: Uint8Array,
    pub ca: bool,
    pub valid_from: f64,
    pub valid_to: f64,
    pub named: bool,
}

#[napi]
pub struct TlsConfig {
    pub(crate) tls: Tls,
}

#[napi]
impl TlsConfig {
    #[napi(factory, catch_unwind)]
    pub fn client(name: String, trusted: Vec<TlsTrusted>, identity: Option<TlsIdentity>) -> Result<Self> {
        Tls::client(name, trust(trusted), identity.map(Identity::from)).map(|tls| Self { tls }).map_err(reason)
    }

    #[napi(factory, catch_unwind)]
    pub fn server(identity: TlsIdentity, trusted: Option<Vec<TlsTrusted>>) -> Result<Self> {
        Tls::server(identity.into(), trusted.map(trust)).map(|tls| Self { tls }).map_err(reason)
    }
}

impl From<TlsIdentity> for Identity {
    fn from(TlsIdentity { chain, key }: TlsIdentity) -> Self {
        Self { chain: chain.iter().map(|der| der.to_vec()).collect(), key: key.to_vec() }
    }
}

fn trust(trusted: Vec<TlsTrusted>) -> Trust {
    let convert = |TlsTrusted { der, ca, valid_from, valid_to, named }| Trusted {
        der: der.to_vec(),
        ca,
        valid: valid_from as u64..=valid_to as u64,
        named,
    };
    trusted.into_iter().map(convert).collect()
}

fn reason(error: impl ToString) -> Error {
    Error::from_reason(error.to_string())
}

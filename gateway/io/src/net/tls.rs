//! TLS from certificate files.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use anyhow::{Context, ensure};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ClientConfig, RootCertStore, ServerConfig};
use semcast_sem::text;
use serde::Deserialize;
use tokio_rustls::TlsAcceptor;

use crate::files::first_bytes_at_once;
use crate::locked;

/// The first byte of a TLS connection, with which no HTTP request starts.
const HANDSHAKE: u8 = 0x16;
/// A system's whole list of authorities has about 220 KB.
const MAX_FILE: usize = 4 << 20;

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Files {
    pub cert: PathBuf,
    pub key: PathBuf,
}

/// A server's certificate, which can be replaced while it runs. Clones share it. The default speaks no TLS.
#[derive(Clone, Default)]
pub struct Acceptor(Arc<Mutex<Option<TlsAcceptor>>>);

impl Acceptor {
    pub fn read(files: Option<&Files>) -> anyhow::Result<Self> {
        Ok(Self(Arc::new(Mutex::new(files.map(acceptor).transpose()?))))
    }

    /// Connections that are open go on with the old certificate.
    pub fn replace(&self, new: &Self) {
        let new = locked(&new.0).clone();
        *locked(&self.0) = new;
    }

    /// `None` if a connection that starts with this byte is plain HTTP.
    pub(super) fn for_first_byte(&self, first: u8) -> Option<TlsAcceptor> {
        (first == HANDSHAKE).then(|| locked(&self.0).clone()).flatten()
    }
}

fn acceptor(Files { cert, key }: &Files) -> anyhow::Result<TlsAcceptor> {
    let (chain, private) = (certificates(cert)?, PrivateKeyDer::from_pem_slice(&read(key)?).ok());
    let private = private.with_context(|| format!("{} holds no PEM private key without a password", key.display()))?;
    let builder = ServerConfig::builder_with_provider(provider()?).with_safe_default_protocol_versions()?;
    let config = builder.with_no_client_auth().with_single_cert(chain, private);
    Ok(Arc::new(config.context("the TLS key does not fit the certificate")?).into())
}

/// Trusts the authorities of `ca_file`, or else the system's.
pub fn client(ca_file: Option<&Path>) -> anyhow::Result<ClientConfig> {
    let (chosen, mut roots) = (ca_file.map(certificates).transpose()?, RootCertStore::empty());
    roots.add_parsable_certificates(chosen.unwrap_or_else(|| rustls_native_certs::load_native_certs().certs));
    let builder = ClientConfig::builder_with_provider(provider()?).with_safe_default_protocol_versions()?;
    Ok(builder.with_root_certificates(roots).with_no_client_auth())
}

fn certificates(path: &Path) -> anyhow::Result<Vec<CertificateDer<'static>>> {
    let all: Vec<_> = CertificateDer::pem_slice_iter(&read(path)?).collect::<Result<_, _>>().unwrap_or_default();
    ensure!(!all.is_empty(), "{} holds no PEM certificate", path.display());
    Ok(all)
}

fn read(path: &Path) -> anyhow::Result<Vec<u8>> {
    let bytes = first_bytes_at_once(path, MAX_FILE + 1).with_context(|| format!("cannot read {}", path.display()))?;
    ensure!(bytes.len() <= MAX_FILE, "{} is over the limit of {} MiB", path.display(), MAX_FILE >> 20);
    Ok(text::decode(&bytes, None).unwrap_or_default().into_owned().into_bytes())
}

pub(super) fn provider() -> anyhow::Result<Arc<CryptoProvider>> {
    semcast_sdk::install_crypto();
    CryptoProvider::get_default().cloned().context("there is no cryptography provider")
}

//! TLS from certificate files.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, ensure};
use rustls::ServerConfig;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use semcast_sem::text;
use serde::Deserialize;
use tokio_rustls::TlsAcceptor;

/// The first byte of a TLS connection, with which no HTTP request starts.
pub const HANDSHAKE: u8 = 0x16;

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Files {
    pub cert: PathBuf,
    pub key: PathBuf,
}

pub fn acceptor(Files { cert, key }: &Files) -> anyhow::Result<TlsAcceptor> {
    let pem = |path: &PathBuf| {
        let bytes = std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
        anyhow::Ok(text::decode(&bytes, None).unwrap_or_default().into_owned().into_bytes())
    };
    let chain: Vec<_> = CertificateDer::pem_slice_iter(&pem(cert)?).collect::<Result<_, _>>().unwrap_or_default();
    ensure!(!chain.is_empty(), "{} holds no PEM certificate", cert.display());
    let private = PrivateKeyDer::from_pem_slice(&pem(key)?).ok();
    let private = private.with_context(|| format!("{} holds no PEM private key without a password", key.display()))?;
    semcast_sdk::install_crypto();
    let provider = CryptoProvider::get_default().context("there is no cryptography provider")?.clone();
    let config = ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_single_cert(chain, private);
    Ok(Arc::new(config.context("the TLS key does not fit the certificate")?).into())
}

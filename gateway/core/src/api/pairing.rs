//! `POST /v1/pairing-codes` and `POST /v1/pair`

use axum::http::HeaderMap;
use axum::http::header::HOST;
use axum::{Extension, Json};
use qrcode::{Color, EcLevel, QrCode};
use semcast_io::http::{ApiError, JsonBody};
use semcast_io::net;
use semcast_io::net::Peer;
use semcast_io::secret::CODE_LIFETIME;
use semcast_sdk::{Paired, PairingCode, Role, is_loopback};
use serde::Deserialize;

use super::auth::Owner;
use super::{Answer, Shared};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct CodeWanted {
    #[serde(default)]
    role: Role,
}

#[derive(Deserialize)]
pub struct Redemption {
    code: String,
    name: String,
}

pub async fn issue(
    _: Owner,
    api: Shared,
    peer: Extension<Peer>,
    headers: HeaderMap,
    wanted: JsonBody<CodeWanted>,
) -> Answer<PairingCode> {
    let (role, scheme) = (wanted.0.role, if peer.is_secure { "https" } else { "http" });
    // The name by which the owner came works for a phone too, unless it means "this machine".
    let host = headers.get(HOST).and_then(|host| host.to_str().ok()).filter(|host| !is_loopback(host));
    let host = host.map_or_else(|| net::as_seen_from_lan(api.address).to_string(), String::from);
    let code = api.devices.issue_code(role).await?;
    let url = format!("{scheme}://{host}/phone#code={code}");
    let qr = QrCode::with_error_correction_level(&url, EcLevel::L).map_err(ApiError::bad_request)?;
    let row = |row: &[Color]| row.iter().map(|module| module.select('1', '0')).collect();
    let qr = qr.to_colors().chunks(qr.width()).map(row).collect();
    Ok(Json(PairingCode { code, role, expires_in: CODE_LIFETIME.as_secs(), url, qr }))
}

pub async fn pair(api: Shared, peer: Extension<Peer>, JsonBody(asked): JsonBody<Redemption>) -> Answer<Paired> {
    Ok(Json(api.devices.pair(&asked.code, &asked.name, peer.admission.address).await?))
}

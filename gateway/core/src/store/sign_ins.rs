//! The tokens that sources have got by signing in to their servers.

use rusqlite::OptionalExtension;
use tracing::warn;

use super::{Store, synced};

#[derive(Clone)]
pub struct SignIns {
    /// By this, a server tells one gateway from another.
    pub gateway_id: String,
    store: Store,
}

impl SignIns {
    pub fn new(store: &Store, gateway_id: &str) -> Self {
        Self { gateway_id: gateway_id.into(), store: store.clone() }
    }

    /// A token is never given for another server than the one that it came from.
    pub async fn token(&self, source: &str, server: &str) -> Option<String> {
        let key = [source.to_owned(), server.to_owned()];
        let select = "SELECT token FROM sign_ins WHERE source = ?1 AND server = ?2";
        self.store.run(move |db| db.query_row(select, key, |row| row.get(0)).optional()).await.ok()?
    }

    pub async fn keep(&self, source: &str, server: &str, token: &str) {
        let row = [source, server, token].map(String::from);
        let insert = "INSERT OR REPLACE INTO sign_ins VALUES (?1, ?2, ?3)";
        if let Err(error) = self.store.run(move |db| synced(db, |db| db.execute(insert, row))).await {
            warn!(source, %error, "the sign-in cannot be kept, so it will be asked for again after a restart");
        }
    }

    pub fn remove(&self, source: &str) {
        let source = source.to_owned();
        self.store.run_later(move |db| db.execute("DELETE FROM sign_ins WHERE source = ?1", [source]).map(drop));
    }
}

//! Where messages come from.

mod applications;
mod broadcast;
mod echoes;
pub(crate) mod lines;
mod player;
pub mod recognition;
mod roster;
mod spec;
mod stage;
mod stream;
mod table;

use std::time::Duration;

use echoes::Echoes;
pub use player::{Clock, Player};
pub use roster::Roster;
pub use spec::{SourceSpec, header};
use stage::Stage;
pub use stream::{Report, Reports};
pub use table::SourceTable;
use tokio::time::{Instant, sleep};

use semcast_io::input::{Input, Interruption};

const FIRST_REDIAL: Duration = Duration::from_millis(500);
const LAST_REDIAL: Duration = Duration::from_secs(30);
/// A connection that lasted this long was good, and the back-off starts over.
const STEADY: Duration = Duration::from_secs(10);

/// Plays a source on the real clock: a file once, and a network source for ever.
pub async fn follow(input: Input, mut player: Player, echoes: Echoes) {
    player.echoes = echoes;
    let mut backoff = semcast_sdk::Backoff::new(FIRST_REDIAL, LAST_REDIAL);
    loop {
        let started = Instant::now();
        let played = player.play(&input).await;
        let interruption = played.err().unwrap_or_else(|| Interruption::new("ended", "the input has ended"));
        if !input.is_network() {
            player.finish().await;
            return player.status.down(interruption).await;
        }
        player.status.down(interruption).await;
        // Nothing is dialled for UDP, and datagrams that come meanwhile would be lost.
        if started.elapsed() >= STEADY || matches!(input, Input::Udp { .. }) {
            backoff.reset();
        }
        sleep(backoff.next_wait()).await;
    }
}

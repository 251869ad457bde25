//! The gateway as a companion, to one TV.

mod control;
mod link;
mod search;
mod translator;
mod tv;

use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::anyhow;
use semcast_io::locked;
use semcast_io::setting::Setting;
use semcast_sdk::hybridcast::{Channel, CompanionInfo, FollowedTv, HybridcastTv, Tuning};
use tokio::sync::watch;
use tokio::time::{sleep, timeout};
use translator::Translator;
use tv::Tv;
use url::Url;

use crate::devices::Devices;
use crate::pipeline::{Lane, SourceHealth};
use crate::store::{Store, StoreError, hybridcast as table};

/// While no TV is chosen.
const SEARCH_EVERY: Duration = Duration::from_mins(1);
const FIRST_TRY: Duration = Duration::from_secs(10);

pub struct Companion {
    own_udn: String,
    discovery: bool,
    store: Store,
    choice: watch::Sender<Option<Choice>>,
    following: watch::Sender<Option<FollowedTv>>,
    /// The chosen TV, once it has been found.
    located: Mutex<Option<Arc<Tv>>>,
    found: Mutex<Vec<HybridcastTv>>,
    /// One search runs at a time.
    searching: tokio::sync::Mutex<()>,
}

/// Any device can claim to be a TV, so only the one that the owner names is followed.
#[derive(Clone, Debug, PartialEq)]
pub enum Choice {
    /// At its URL, or else wherever its id turns up.
    Known(HybridcastTv),
    /// By name, id or address.
    Sought(String),
}

#[derive(Debug, thiserror::Error)]
pub enum TvError {
    #[error("{0}")]
    Invalid(String),
    #[error("{0}")]
    NotFound(String),
    #[error("no TV is followed, or it has not been found yet")]
    NoTv,
    #[error("discovery is off, so give the URL of the TV's device description")]
    NoDiscovery,
    #[error("{0:#}")]
    Failed(#[from] anyhow::Error),
    #[error(transparent)]
    Store(#[from] StoreError),
}

impl Setting for Choice {
    fn parse(text: &str) -> Result<Self, String> {
        let text = text.trim();
        if !text.is_empty() && !text.contains("://") {
            return Ok(Self::Sought(text.into()));
        }
        let url = Url::parse(text).ok().filter(|url| url.scheme() == "http" && url.password().is_none());
        let url = url.ok_or("give the TV's name, id or address, or a URL as http://HOST:PORT/PATH")?;
        let name = url.host_str().unwrap_or_default().into();
        Ok(Self::Known(HybridcastTv { name, url: url.into(), ..HybridcastTv::default() }))
    }
}

impl Choice {
    fn not_yet_tried(&self) -> FollowedTv {
        let tv = match self {
            Self::Known(tv) => tv.clone(),
            Self::Sought(name) => HybridcastTv { name: name.clone(), ..HybridcastTv::default() },
        };
        FollowedTv { tv, ..FollowedTv::default() }
    }
}

impl Companion {
    /// Follows the TV of the settings, or else the one last chosen through the API.
    pub(super) async fn open(
        configured: Option<Choice>,
        own_udn: String,
        discovery: bool,
        store: &Store,
    ) -> Result<Self, StoreError> {
        let choice = configured.or(store.run(|db| table::tv(db)).await?.map(Choice::Known));
        let following = watch::Sender::new(choice.as_ref().map(Choice::not_yet_tried));
        let ((located, found, searching), choice) = (Default::default(), watch::Sender::new(choice));
        Ok(Self { own_udn, discovery, store: store.clone(), choice, following, located, found, searching })
    }

    pub(super) async fn run(self: Arc<Self>, devices: Arc<Devices>, lane: Lane, health: SourceHealth) {
        let (mut choices, mut translator) = (self.choice.subscribe(), Translator::new(lane, health));
        loop {
            let choice = choices.borrow_and_update().clone();
            let work = async {
                if let Some(choice) = &choice {
                    self.stay_with(choice, &devices, &mut translator).await;
                }
                loop {
                    let _ = self.search().await;
                    sleep(SEARCH_EVERY).await;
                }
            };
            tokio::select! {
                biased;
                _ = choices.changed() => {}
                () = work => {}
            }
            if choice.is_some() {
                translator.down("ended", "the owner has left this TV".into()).await;
            }
        }
    }

    pub(super) fn describe(&self) -> CompanionInfo {
        CompanionInfo { found: locked(&self.found).clone(), following: self.following.borrow().clone() }
    }

    /// Answers once the first try to connect has worked or failed.
    pub async fn follow(&self, tv: &str) -> Result<FollowedTv, TvError> {
        let about = self.locate(&Choice::parse(tv).map_err(TvError::Invalid)?).await?.about;
        self.choose(Some(about)).await?;
        let mut following = self.following.subscribe();
        let is_tried = |now: &Option<FollowedTv>| now.as_ref().is_none_or(|now| now.connected || now.problem.is_some());
        let _ = timeout(FIRST_TRY, following.wait_for(is_tried)).await;
        self.following.borrow().clone().ok_or(TvError::NoTv)
    }

    pub async fn choose(&self, tv: Option<HybridcastTv>) -> Result<(), TvError> {
        let choice = self.store.run(move |db| table::set_tv(db, tv.as_ref()).map(|()| tv)).await?.map(Choice::Known);
        *locked(&self.located) = None;
        self.following.send_replace(choice.as_ref().map(Choice::not_yet_tried));
        self.choice.send_replace(choice);
        Ok(())
    }

    pub async fn search(&self) -> Result<Vec<HybridcastTv>, TvError> {
        Ok(self.look_around().await?.into_iter().map(|tv| tv.about).collect())
    }

    pub async fn channels(&self) -> Result<Vec<Channel>, TvError> {
        Ok(self.tv()?.channels().await?)
    }

    pub async fn tune(&self, tuning: Tuning) -> Result<(), TvError> {
        self.tv()?.tune(tuning).await
    }

    fn tv(&self) -> Result<Arc<Tv>, TvError> {
        locked(&self.located).clone().ok_or(TvError::NoTv)
    }

    async fn look_around(&self) -> Result<Vec<Tv>, TvError> {
        if !self.discovery {
            return Err(TvError::NoDiscovery);
        }
        let _turn = self.searching.lock().await;
        let mut tvs = search::tvs().await;
        tvs.retain(|tv| tv.about.id.as_ref() != Some(&self.own_udn));
        *locked(&self.found) = tvs.iter().map(|tv| tv.about.clone()).collect();
        Ok(tvs)
    }

    async fn locate(&self, choice: &Choice) -> Result<Tv, TvError> {
        let known = match choice {
            Choice::Sought(wanted) => return search::pick(self.look_around().await?, wanted),
            Choice::Known(known) => known,
        };
        let url = Url::parse(&known.url).map_err(|error| TvError::Invalid(error.to_string()))?;
        let problem = match Tv::read(url).await {
            Ok(tv) if tv.about.id.as_ref() == Some(&self.own_udn) => {
                return Err(TvError::Invalid("that is this gateway's own receiver".into()));
            }
            Ok(tv) if known.id.is_none() || known.id == tv.about.id => return Ok(tv),
            Ok(_) => anyhow!("another device has the TV's address now"),
            Err(problem) => problem,
        };
        let around = if known.id.is_some() { self.look_around().await.unwrap_or_default() } else { Vec::new() };
        around.into_iter().find(|tv| tv.about.id == known.id).ok_or(TvError::Failed(problem))
    }
}

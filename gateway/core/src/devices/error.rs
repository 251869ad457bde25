//! Why a device, or the owner, is refused.

use super::{MAX_DEVICES, MAX_SHARED_DEVICES, member, replies};
use crate::store::StoreError;

#[derive(Debug, thiserror::Error)]
pub enum DeviceError {
    #[error("the code is wrong, used or expired")]
    BadCode,
    #[error("too many wrong codes; try again in a minute")]
    TooManyGuesses,
    #[error("there is no such device; if it was waiting, it may have moved, so list the devices again")]
    NotFound,
    #[error("{0}")]
    Invalid(String),
    #[error("the limit of {MAX_DEVICES} devices are paired, or of {MAX_SHARED_DEVICES} in a cluster")]
    Full,
    #[error("the device has its limit of {} connections open", member::MAX_CONNECTIONS)]
    TooManyConnections,
    #[error("the limit is {} replies a second", replies::REPLIES_A_SECOND)]
    TooManyReplies,
    #[error("the reply is over the limit of {} KiB", replies::MAX_REPLY >> 10)]
    ReplyTooLarge,
    #[error("the device cannot be paired: {0:#}")]
    Unreachable(anyhow::Error),
    #[error(transparent)]
    Store(#[from] StoreError),
}

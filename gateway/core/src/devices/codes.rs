//! Pairing codes, and the limit on guessing them.

use std::collections::{HashMap, VecDeque};
use std::net::IpAddr;
use std::time::Duration;

use semcast_io::secret::{self, CODE_LIFETIME, TokenHash};
use semcast_sdk::Role;
use tokio::time::Instant;

use super::DeviceError;

const MAX_OPEN: usize = 64;
/// No letter that can be taken for a digit. Eight of these are 40 bits.
const ALPHABET: &[u8; 32] = b"0123456789ABCDEFGHJKMNPQRSTVWXYZ";
const WINDOW: Duration = Duration::from_mins(1);
const GUESSES_AN_ADDRESS: u32 = 10;
/// With this many in each window, the chance of finding a given code in its lifetime is below 1 in 10^8.
const GUESSES_IN_ALL: u32 = 1000;

#[derive(Default)]
pub(super) struct Codes {
    open: VecDeque<(TokenHash, Role, Instant)>,
    window_end: Option<Instant>,
    wrong_guesses: HashMap<IpAddr, u32>,
}

/// As it is shown, and its hash.
pub(super) fn new() -> (String, TokenHash) {
    let code: String = secret::random::<8>().map(|byte| char::from(ALPHABET[usize::from(byte % 32)])).iter().collect();
    (format!("{}-{}", &code[..4], &code[4..]), TokenHash::of(&code))
}

pub(super) fn hash(typed: &str) -> TokenHash {
    TokenHash::of(&as_issued(typed))
}

impl Codes {
    pub fn issue(&mut self, role: Role, now: Instant) -> String {
        let (code, hash) = new();
        if self.open.len() == MAX_OPEN {
            self.open.pop_front();
        }
        self.open.push_back((hash, role, now + CODE_LIFETIME));
        code
    }

    pub fn redeem(&mut self, typed: &str, from: IpAddr, now: Instant) -> Result<Role, DeviceError> {
        self.allow_guess(from, now)?;
        let typed = hash(typed);
        let found = self.open.iter().position(|&(code, _, expires)| code == typed && now < expires);
        let role = found.and_then(|index| self.open.remove(index)).map(|(_, role, _)| role);
        self.judge(role, from, now)
    }

    pub fn allow_guess(&mut self, from: IpAddr, now: Instant) -> Result<(), DeviceError> {
        if self.window_end.is_none_or(|end| now >= end) {
            (self.window_end, self.wrong_guesses) = (Some(now + WINDOW), HashMap::new());
        }
        if self.wrong_guesses.get(&from).is_some_and(|&count| count >= GUESSES_AN_ADDRESS)
            || self.wrong_guesses.values().sum::<u32>() >= GUESSES_IN_ALL
        {
            return Err(DeviceError::TooManyGuesses);
        }
        Ok(())
    }

    /// Looks at the limit again, since other guesses may have ended while this one was looked up.
    pub fn judge(&mut self, found: Option<Role>, from: IpAddr, now: Instant) -> Result<Role, DeviceError> {
        self.allow_guess(from, now)?;
        found.ok_or_else(|| {
            *self.wrong_guesses.entry(from).or_default() += 1;
            DeviceError::BadCode
        })
    }
}

/// Forgives case, spacing, look-alike letters, and the full-width forms of a Japanese keyboard.
fn as_issued(typed: &str) -> String {
    let narrow = |one| if ('！'..='～').contains(&one) { char::from((one as u32 - 0xFEE0) as u8) } else { one };
    let plain = typed.chars().map(narrow).filter(char::is_ascii_alphanumeric).collect::<String>().to_ascii_uppercase();
    plain.replace('O', "0").replace(['I', 'L'], "1")
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn address(number: u32) -> IpAddr {
        number.to_be_bytes().into()
    }

    #[test]
    fn many_addresses_share_one_allowance() {
        let (mut codes, now) = (Codes::default(), Instant::now());
        let tried =
            (0..5000).filter(|&number| matches!(codes.redeem("x", address(number), now), Err(DeviceError::BadCode)));
        assert_eq!(tried.count(), GUESSES_IN_ALL as usize);
    }

    proptest! {
        #[test]
        fn a_code_works_once_within_its_lifetime(seconds in 0..600u64) {
            let (mut codes, start) = (Codes::default(), Instant::now());
            let typed = codes.issue(Role::Tv, start).to_lowercase().replace('-', " ").replace('0', "o").replace('a', "ａ");
            let now = start + Duration::from_secs(seconds);
            prop_assert_eq!(codes.redeem(&typed, address(1), now).ok(), (now < start + CODE_LIFETIME).then_some(Role::Tv));
            prop_assert!(codes.redeem(&typed, address(1), now).is_err());
        }

        #[test]
        fn a_guesser_is_stopped_for_a_while_and_stops_nobody_else(guesses in 0..30u32) {
            let (mut codes, now) = (Codes::default(), Instant::now());
            let [first, second, third] = [(); 3].map(|()| codes.issue(Role::Device, now));
            (0..guesses).for_each(|_| drop(codes.redeem("x", address(1), now)));
            prop_assert_eq!(codes.redeem(&first, address(1), now).is_ok(), guesses < GUESSES_AN_ADDRESS);
            prop_assert!(codes.redeem(&second, address(2), now).is_ok());
            prop_assert!(codes.redeem(&third, address(1), now + WINDOW).is_ok());
        }
    }
}

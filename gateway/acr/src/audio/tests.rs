use std::f32::consts::TAU;
use std::sync::LazyLock;

use proptest::collection::vec;
use proptest::prelude::*;

use super::*;

const SECOND: usize = RATE as usize;
static TUNE: LazyLock<Vec<f32>> = LazyLock::new(|| tune(1, 30));
static INDEX: LazyLock<Index> = LazyLock::new(|| index_of(&[("one", &TUNE), ("two", &tune(2, 30))]));

/// From 0 to 1.
fn randoms(mut state: u64) -> impl FnMut() -> f32 {
    move || {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (state >> 40) as f32 / (1 << 24) as f32
    }
}

/// All tunes share one instrument, scale and beat, which makes them hard to tell apart.
fn tune(seed: u64, seconds: usize) -> Vec<f32> {
    let mut random = randoms(seed);
    let note = |_| {
        let hertz = 220.0 * ((random() * 24.0).floor() / 12.0).exp2();
        (0..SECOND / 4).map(move |n| {
            let time = n as f32 / SECOND as f32;
            [1.0, 2.0, 3.0].map(|k| (TAU * k * hertz * time).sin() / k).iter().sum::<f32>() * 0.2 * (-8.0 * time).exp()
        })
    };
    (0..4 * seconds).flat_map(note).collect()
}

fn noisy(samples: &[f32], seed: u64) -> Vec<f32> {
    let mut random = randoms(seed);
    samples.iter().map(|sample| sample + 0.3 * (random() - 0.5)).collect()
}

fn index_of(sounds: &[(&str, &[f32])]) -> Index {
    let mut index = Index::default();
    for (locator, samples) in sounds {
        let mut programme = Reference::new(*locator);
        programme.extend(&Extractor::default().push(samples));
        index.insert(programme);
    }
    index
}

fn bytes_of(index: &Index) -> Vec<u8> {
    let mut bytes = Vec::new();
    index.write(&mut bytes).unwrap();
    bytes
}

fn is_at(found: &Match, sample: i64) -> bool {
    (found.position - duration_of(sample)).abs().as_millis() <= 25
}

#[test]
fn a_repeated_theme_is_found_at_each_place() {
    let theme = tune(3, 6);
    let index = index_of(&[("show", &[&theme[..], &TUNE[..7 * SECOND], &theme].concat())]);
    let mut found = index.search(&Fingerprint::of_samples(&theme[SECOND..]));
    found.sort_by_key(|found| found.position);
    assert!(matches!(&found[..], [a, b] if is_at(a, 8000) && is_at(b, 14 * 8000)), "{found:?}");
}

#[test]
fn a_clip_may_start_before_its_programme() {
    let found = INDEX.search(&Fingerprint::of_samples(&[&[0.0; SECOND], &TUNE[..4 * SECOND]].concat()));
    assert!(is_at(&found[0], -8000), "{found:?}");
}

#[test]
fn silence_a_steady_tone_and_a_moment_match_nothing() {
    let (silence, tone) = (vec![0.0; 5 * SECOND], [0.5, 0.5, 0.5, 0.5, -0.5, -0.5, -0.5, -0.5].repeat(5000));
    let index = index_of(&[("gaps", &[&TUNE[..3 * SECOND], &silence, &tone, &TUNE[..SECOND]].concat())]);
    assert!(Fingerprint::of_samples(&silence).is_silent());
    assert!(Fingerprint::of_samples(&TUNE[..SECOND / 2]).is_too_short());
    for samples in [&silence, &tone, &TUNE[..SECOND / 2], &[], &[f32::NAN; 2 * SECOND]] {
        assert_eq!(index.search(&Fingerprint::of_samples(samples)), []);
    }
}

#[test]
fn agreement_shows_the_moment_of_a_cut() {
    let heard = Fingerprint::of_samples(&[&TUNE[4 * SECOND..6 * SECOND], &tune(9, 2)].concat());
    let compared = INDEX.compare(&heard, "one", SignedDuration::from_secs(4), Frame::STEP).unwrap();
    let mean = |frames: &[Option<f32>]| frames.iter().flatten().sum::<f32>() / frames.len() as f32;
    assert!(mean(&compared.agreement[..115]) > 0.5 && mean(&compared.agreement[130..]) < 0.25);
}

#[test]
fn a_live_programme_keeps_its_positions_as_it_is_trimmed() {
    let (mut index, mut extractor) = (index_of(&[("live", &[])]), Extractor::default());
    for samples in TUNE.chunks(3000) {
        let live = index.get_mut("live").unwrap();
        live.extend(&extractor.push(samples));
        live.keep_last(SignedDuration::from_secs(12));
    }
    let index = Index::read(&bytes_of(&index)[..]).unwrap();
    let search = |second: usize| index.search(&Fingerprint::of_samples(&TUNE[second * SECOND..][..4 * SECOND]));
    assert!(is_at(&search(25)[0], 25 * 8000));
    assert_eq!(search(5), []);
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(48))]

    #[test]
    fn a_noisy_clip_is_placed_at_any_loudness(start in 0..25 * SECOND, seed: u64, decibels in -40.0..10.0f32) {
        let heard: Vec<_> = noisy(&TUNE[start..][..5 * SECOND], seed).iter().map(|x| x * 10f32.powf(decibels / 20.0)).collect();
        let found = INDEX.search(&Fingerprint::of_samples(&heard));
        prop_assert!(matches!(&found[..], [one] if one.locator == "one" && is_at(one, start as i64)), "{:?}", found);
    }

    #[test]
    fn another_tune_or_noise_is_not_placed(seed in 10..u64::MAX) {
        for heard in [tune(seed, 5), noisy(&tune(seed, 5), seed), noisy(&[0.0; 5 * SECOND], seed)] {
            prop_assert_eq!(INDEX.search(&Fingerprint::of_samples(&heard)), []);
        }
    }

    #[test]
    fn a_short_fingerprint_is_checked_near_its_place(start in 0..28 * SECOND, error in -700..700i64, seed: u64) {
        let compare = |samples: &[f32]| {
            let (expected, radius) = (duration_of(start as i64 + error), SignedDuration::from_millis(100));
            INDEX.compare(&Fingerprint::of_samples(&noisy(samples, seed)), "one", expected, radius).unwrap().found
        };
        let (tune, noise) = (compare(&TUNE[start..][..2 * SECOND]), compare(&[0.0; 2 * SECOND]));
        prop_assert!(is_at(&tune, start as i64) && tune.score > noise.score);
    }

    #[test]
    fn any_position_can_be_compared(seconds: i64, radius: i64, length in 0..2 * SECOND) {
        let heard = Fingerprint::of_samples(&TUNE[..length]);
        let [position, radius] = [seconds, radius].map(SignedDuration::from_secs);
        let compared = INDEX.compare(&heard, "one", position, radius).unwrap();
        prop_assert!(compared.agreement.iter().all(Option::is_none));
    }

    #[test]
    fn pieces_give_the_fingerprint_of_the_whole(piece in 1..5000usize, length in 0..3 * SECOND) {
        let mut recent = Recent::default();
        TUNE[..length].chunks(piece).for_each(|samples| recent.push(samples));
        let heard = recent.fingerprint(Fingerprint::LONGEST);
        prop_assert_eq!(recent.heard(), heard.duration());
        prop_assert_eq!(Fingerprint::decode(&heard.encode()), Ok(Fingerprint::of_samples(&TUNE[..length])));
    }

    #[test]
    fn any_bytes_are_refused_or_searched_for(rows in vec(any::<[u8; 32]>(), 0..90), cut in 0..2usize) {
        let bytes = [b"SCF\x01\0", &[rows.len() as u8, 0][..], rows.as_flattened()].concat();
        let decoded = Fingerprint::decode(&bytes[..bytes.len() - cut]);
        prop_assert_eq!(decoded.map(|heard| INDEX.search(&heard)).ok(), (cut == 0).then(Vec::new));
    }

    #[test]
    fn any_damage_to_an_index_is_noticed(at in prop_oneof![0..60usize, 0..60_000usize], flip in 1..=255u8) {
        let mut bytes = bytes_of(&INDEX);
        prop_assert_eq!(&bytes_of(&Index::read(&bytes[..]).unwrap()), &bytes);
        prop_assert!(Index::read(&bytes[..at]).is_err());
        prop_assert!(Index::read(&[&bytes[..], &[flip]].concat()[..]).is_err());
        bytes[at] ^= flip;
        prop_assert!(Index::read(&bytes[..]).is_err());
    }
}

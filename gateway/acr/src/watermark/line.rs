//! Symbols in a line of luma (A/335).

use std::array;

/// How many symbols span a line, and so the least width of a picture.
pub const SYMBOLS: usize = 240;
pub(super) const RUN_IN: [u8; 2] = [0xEB, 0x52];

/// The 8-bit levels furthest apart that 1X allows, since the mark has to outlive compression.
const LEVELS_1X: [u16; 2] = [4, 100];
const LEVELS_2X: [u16; 4] = [16, 89, 162, 235];
const STANDARD_SLICES_2X: [f32; 3] = [42.5, 127.5, 212.5];
/// How many symbols on each side set a local threshold.
const NEIGHBOURS: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum System {
    /// One bit a symbol, in dark greys.
    X1,
    /// Two bits a symbol, from black to white.
    X2,
}

impl System {
    pub const fn frame_size(self) -> usize {
        SYMBOLS * self.bits() / 8
    }

    const fn bits(self) -> usize {
        match self {
            Self::X1 => 1,
            Self::X2 => 2,
        }
    }

    fn levels(self) -> &'static [u16] {
        match self {
            Self::X1 => &LEVELS_1X,
            Self::X2 => &LEVELS_2X,
        }
    }

    /// Zeros follow the last byte.
    fn symbol(self, frame: &[u8], index: usize) -> usize {
        let start = index * self.bits();
        usize::from(frame.get(start / 8).unwrap_or(&0) >> (8 - self.bits() - start % 8)) % (1 << self.bits())
    }

    /// Fills a line of at least [`SYMBOLS`] pixels.
    pub(super) fn paint(self, frame: &[u8], line: &mut [u16]) {
        let width = line.len();
        let level = |index| f32::from(self.levels()[self.symbol(frame, index)] * 4);
        for (x, pixel) in line.iter_mut().enumerate() {
            let (index, share) = place(x, width);
            *pixel = (level(index) * share + level(index + 1) * (1.0 - share)).round() as u16;
        }
    }

    fn pack(self, symbol: impl Fn(usize) -> usize) -> Vec<u8> {
        let count = 8 / self.bits();
        let byte = |at| (0..count).fold(0, |byte, index| byte << self.bits() | symbol(at * count + index) as u8);
        (0..self.frame_size()).map(byte).collect()
    }
}

/// The frames that a line may spell, one for each way to slice it. Whether one is right is for its checks to say.
pub(super) fn readings(line: &[u16]) -> Vec<Vec<u8>> {
    if line.len() < SYMBOLS {
        return Vec::new();
    }
    let levels = levels(line);
    let slice = |system: System, slices: &[f32]| {
        system.pack(|index| slices.iter().filter(|&&slice| levels[index] > slice).count())
    };
    let from_run_in = run_in_slices(System::X1, &levels);
    vec![
        slice(System::X1, &from_run_in),
        slice(System::X1, &[middle(&levels, from_run_in[0])]),
        // On air, the level of a one follows the picture below it.
        System::X1.pack(|index| usize::from(levels[index] > local_middle(&levels, index, from_run_in[0]))),
        slice(System::X2, &midpoints(&LEVELS_2X.map(f32::from))),
        slice(System::X2, &run_in_slices(System::X2, &levels)),
        slice(System::X2, &STANDARD_SLICES_2X),
    ]
}

/// The symbol in which a pixel starts, and how much of the pixel lies in it. The rest lies in the next.
fn place(x: usize, width: usize) -> (usize, f32) {
    let index = x * SYMBOLS / width;
    (index, ((index + 1) * width - x * SYMBOLS).min(SYMBOLS) as f32 / SYMBOLS as f32)
}

/// The 8-bit level of each symbol, by least squares: in a narrow picture most pixels are shared, and means would smear.
fn levels(line: &[u16]) -> [f32; SYMBOLS] {
    let (mut own, mut shared, mut sums) = ([0.0; SYMBOLS + 1], [0.0; SYMBOLS], [0.0; SYMBOLS + 1]);
    let pitch = line.len() as f32 / SYMBOLS as f32;
    for (x, &pixel) in line.iter().enumerate() {
        let (index, share) = place(x, line.len());
        // Scaling and compression blur a symbol's edges, so its middle counts most.
        let within = (x as f32 + 0.5) % pitch;
        let (weight, level, rest) = (0.5 + within.min(pitch - within), f32::from(pixel) / 4.0, 1.0 - share);
        own[index] += weight * share * share;
        own[index + 1] += weight * rest * rest;
        shared[index] += weight * share * rest;
        sums[index] += weight * share * level;
        sums[index + 1] += weight * rest * level;
    }
    // The equations are tridiagonal: eliminate forwards, then substitute backwards.
    for index in 1..SYMBOLS {
        let factor = shared[index - 1] / own[index - 1];
        own[index] -= factor * shared[index - 1];
        sums[index] -= factor * sums[index - 1];
    }
    for index in (0..SYMBOLS).rev() {
        sums[index] = (sums[index] - shared[index] * sums[index + 1]) / own[index];
    }
    array::from_fn(|index| sums[index])
}

/// The run-in holds every symbol of its system, and so shows what became of their levels.
fn run_in_slices(system: System, levels: &[f32]) -> Vec<f32> {
    let run_in = 0..RUN_IN.len() * 8 / system.bits();
    let level_of = |symbol| {
        mean(run_in.clone().filter(|&index| system.symbol(&RUN_IN, index) == symbol).map(|index| levels[index]))
    };
    midpoints(&(0..system.levels().len()).filter_map(level_of).collect::<Vec<_>>())
}

fn midpoints(levels: &[f32]) -> Vec<f32> {
    levels.windows(2).map(|pair| pair[0].midpoint(pair[1])).collect()
}

/// Midway between the mean of the low levels and that of the high ones, starting from a guess at which are which.
fn middle(levels: &[f32], guess: f32) -> f32 {
    (0..4).fold(guess, |slice, _| {
        let side = |is_high| mean(levels.iter().copied().filter(|&level| (level > slice) == is_high));
        side(false).zip(side(true)).map_or(slice, |(low, high)| low.midpoint(high))
    })
}

fn local_middle(levels: &[f32], index: usize, guess: f32) -> f32 {
    middle(&levels[index.saturating_sub(NEIGHBOURS)..SYMBOLS.min(index + NEIGHBOURS + 1)], guess)
}

fn mean(values: impl Iterator<Item = f32>) -> Option<f32> {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    (count > 0.0).then(|| sum / count)
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    fn painted(system: System, bytes: &[u8], width: usize) -> (Vec<u8>, Vec<u16>) {
        let (frame, mut line) = ([&RUN_IN, &bytes[..system.frame_size() - 2]].concat(), vec![0; width]);
        system.paint(&frame, &mut line);
        (frame, line)
    }

    fn systems() -> impl Strategy<Value = System> {
        prop_oneof![Just(System::X1), Just(System::X2)]
    }

    #[test]
    fn bits_go_high_first_and_a_shared_pixel_is_a_weighted_mean() {
        let (_, line) = painted(System::X2, &[0; 58], 1280);
        // 11, 10, 10, 11 at 5⅓ pixels each.
        assert_eq!(line[..17], [940, 940, 940, 940, 940, 745, 648, 648, 648, 648, 648, 648, 648, 648, 648, 648, 940]);
        let (_, line) = painted(System::X1, &[0; 28], 240);
        assert_eq!(line[..8], [400, 400, 400, 16, 400, 16, 400, 400]);
    }

    proptest! {
        #[test]
        fn a_frame_comes_back_at_any_width(
            system in systems(), bytes in vec(any::<u8>(), 58), width in prop_oneof![240..480usize, 480..8192usize],
        ) {
            let (frame, line) = painted(system, &bytes, width);
            let eight_bit: Vec<_> = line.iter().map(|level| (level + 2) & !3).collect();
            prop_assert!(readings(&eight_bit).contains(&frame));
        }

        #[test]
        fn other_levels_are_found(system in systems(), bytes in vec(any::<u8>(), 58), black in 0..80u16, gain in 1..7u16) {
            let (frame, line) = painted(system, &bytes, 1280);
            let changed: Vec<_> = line.iter().map(|level| black + level * gain / 6).collect();
            prop_assert!(readings(&changed).contains(&frame));
        }
    }
}

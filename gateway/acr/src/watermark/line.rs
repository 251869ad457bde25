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
/// How many symbols are tried both ways. Each doubles the work, and the chance that a CRC passes by accident.
const DOUBTFUL: usize = 5;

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

    fn set_symbol(self, frame: &mut [u8], index: usize, symbol: usize) {
        let (start, change) = (index * self.bits(), self.symbol(frame, index) ^ symbol);
        frame[start / 8] ^= (change as u8) << (8 - self.bits() - start % 8);
    }
}

/// The frame that a line spells when it is sliced in one way. Whether that is right is for the frame's checks to say.
pub(super) struct Reading {
    system: System,
    pub frame: Vec<u8>,
    /// For each symbol, how far its level is from the nearest slice, and what it would be beyond that slice.
    margins: [(f32, usize); SYMBOLS],
}

impl Reading {
    fn new<const N: usize>(system: System, levels: &[f32], slices_at: impl Fn(usize) -> [f32; N]) -> Self {
        let mut margins = [(f32::MAX, 0); SYMBOLS];
        let symbols: [usize; SYMBOLS] = array::from_fn(|index| {
            let (level, slices) = (levels[index], slices_at(index));
            for (below, slice) in slices.into_iter().enumerate() {
                if (level - slice).abs() < margins[index].0 {
                    margins[index] = ((level - slice).abs(), below + usize::from(level <= slice));
                }
            }
            slices.iter().filter(|&&slice| level > slice).count()
        });
        let mut frame = vec![0; system.frame_size()];
        symbols.into_iter().enumerate().for_each(|(index, symbol)| system.set_symbol(&mut frame, index, symbol));
        Self { system, frame, margins }
    }

    /// The frame, and then the frame with each choice of its most doubtful symbols read the other way.
    pub fn guesses(&self) -> impl Iterator<Item = Vec<u8>> {
        let mut order: [usize; SYMBOLS] = array::from_fn(|index| index);
        order.select_nth_unstable_by(DOUBTFUL, |&a, &b| self.margins[a].0.total_cmp(&self.margins[b].0));
        (0..1 << DOUBTFUL).map(move |choice: u32| {
            let mut frame = self.frame.clone();
            for index in (0..DOUBTFUL).filter(|place| choice >> place & 1 == 1).map(|place| order[place]) {
                self.system.set_symbol(&mut frame, index, self.margins[index].1);
            }
            frame
        })
    }
}

pub(super) fn readings(line: &[u16]) -> Vec<Reading> {
    if line.len() < SYMBOLS {
        return Vec::new();
    }
    let levels = levels(line);
    let ([one], three) = (run_in_slices(System::X1, &levels), run_in_slices::<3>(System::X2, &levels));
    let (overall, nominal) = (middle(&levels, one), midpoints::<3>(|symbol| LEVELS_2X[symbol].into()));
    vec![
        Reading::new(System::X1, &levels, |_| [one]),
        Reading::new(System::X1, &levels, |_| [overall]),
        // On air, the level of a one follows the picture below it.
        Reading::new(System::X1, &levels, |index| [local_middle(&levels, index, one)]),
        Reading::new(System::X2, &levels, |_| nominal),
        Reading::new(System::X2, &levels, |_| three),
        Reading::new(System::X2, &levels, |_| STANDARD_SLICES_2X),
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
fn run_in_slices<const N: usize>(system: System, levels: &[f32]) -> [f32; N] {
    midpoints(|symbol| {
        let places = (0..RUN_IN.len() * 8 / system.bits()).filter(|&index| system.symbol(&RUN_IN, index) == symbol);
        mean(places.map(|index| levels[index])).unwrap_or_default()
    })
}

fn midpoints<const N: usize>(level_of: impl Fn(usize) -> f32) -> [f32; N] {
    array::from_fn(|symbol| level_of(symbol).midpoint(level_of(symbol + 1)))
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
            prop_assert!(readings(&eight_bit).iter().any(|reading| reading.frame == frame));
        }

        #[test]
        fn other_levels_are_found(system in systems(), bytes in vec(any::<u8>(), 58), black in 0..80u16, gain in 1..7u16) {
            let (frame, line) = painted(system, &bytes, 1280);
            let changed: Vec<_> = line.iter().map(|level| black + level * gain / 6).collect();
            prop_assert!(readings(&changed).iter().any(|reading| reading.frame == frame));
        }
    }
}

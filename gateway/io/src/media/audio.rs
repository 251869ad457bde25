//! Sound as mono samples at the rate of the fingerprints.

use std::io::{self, Cursor};

use jiff::SignedDuration;
use semcast_acr::audio::RATE;
use semcast_acr::audio::wav::{self, WavDecoder};
use tokio::io::{AsyncRead, AsyncReadExt};

use super::ffmpeg::{self, Ffmpeg, Input};

const WAV_CHUNK: usize = 256 * 1024;
/// About a second of what ffmpeg writes.
const PIPE_CHUNK: usize = 32 * 1024;

type Bytes = Box<dyn AsyncRead + Send + Sync + Unpin>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("it has no sound")]
    NoSound,
    #[error("it is empty")]
    Empty,
    #[error(transparent)]
    Wav(#[from] wav::Error),
    #[error(transparent)]
    Ffmpeg(ffmpeg::Error),
    #[error("{0}")]
    Io(#[from] io::Error),
}

/// The first sound track of an input. WAV is read here, and all else by ffmpeg.
pub struct Sound {
    decoder: Decoder,
    buffer: Vec<u8>,
    duration: Option<SignedDuration>,
}

enum Decoder {
    Wav { bytes: Bytes, wav: Box<WavDecoder>, first: Vec<f32>, has_ended: bool },
    Ffmpeg { ffmpeg: Box<Ffmpeg>, held: usize },
}

impl Sound {
    /// Sound comes as fast as the input gives it: a file is not paced.
    pub async fn open(input: &Input) -> Result<Self, Error> {
        match input {
            Input::Stdin => Self::of_reader(tokio::fs::File::from_std(own_stdin()?)).await,
            Input::File(path) => {
                let file = tokio::fs::File::open(path).await?;
                let can_reopen = file.metadata().await?.is_file();
                Self::of_bytes(Box::new(file), can_reopen.then_some(input)).await
            }
            Input::Url(_) | Input::Device { .. } => Self::through(input, None),
        }
    }

    pub async fn of_reader(bytes: impl AsyncRead + Send + Sync + Unpin + 'static) -> Result<Self, Error> {
        Self::of_bytes(Box::new(bytes), None).await
    }

    /// How long it is, where its header says.
    pub fn duration(&self) -> Option<SignedDuration> {
        self.duration
    }

    /// The next samples, of full scale 1, or `None` at the end. Nothing is lost if this is cancelled.
    pub async fn next(&mut self) -> Result<Option<Vec<f32>>, Error> {
        loop {
            let samples = match &mut self.decoder {
                Decoder::Wav { first, .. } if !first.is_empty() => std::mem::take(first),
                Decoder::Wav { has_ended: true, .. } => return Ok(None),
                Decoder::Wav { bytes, wav, has_ended, .. } => match bytes.read(&mut self.buffer).await? {
                    0 => {
                        *has_ended = true;
                        wav.finish()?
                    }
                    count => wav.push(&self.buffer[..count])?,
                },
                Decoder::Ffmpeg { ffmpeg, held } => {
                    let count = ffmpeg.read(&mut self.buffer[*held..]).await?;
                    if count == 0 {
                        return Ok(None);
                    }
                    let filled = *held + count;
                    *held = filled % size_of::<f32>();
                    let samples = wav::floats(&self.buffer[..filled]);
                    self.buffer.copy_within(filled - *held..filled, 0);
                    samples
                }
            };
            if !samples.is_empty() {
                return Ok(Some(samples));
            }
        }
    }

    /// ffmpeg gets a file by its name where it can, since some containers cannot be read without seeking.
    async fn of_bytes(mut bytes: Bytes, file: Option<&Input>) -> Result<Self, Error> {
        let (mut wav, mut buffer, mut seen) = (Box::new(WavDecoder::default()), vec![0; WAV_CHUNK], Vec::new());
        loop {
            let count = bytes.read(&mut buffer).await?;
            seen.extend(&buffer[..count]);
            let pushed = match count {
                0 if seen.is_empty() => return Err(Error::Empty),
                0 => wav.finish(),
                _ => wav.push(&buffer[..count]),
            };
            match pushed {
                Ok(first) if wav.has_begun() => {
                    let duration = wav.duration();
                    return Ok(Self {
                        decoder: Decoder::Wav { bytes, wav, first, has_ended: false },
                        buffer,
                        duration,
                    });
                }
                Ok(_) => {}
                Err(wav::Error::OtherFormat) => break,
                Err(error) => return Err(error.into()),
            }
        }
        match file {
            Some(file) => Self::through(file, None),
            None => Self::through(&Input::Stdin, Some(Box::new(Cursor::new(seen).chain(bytes)))),
        }
    }

    fn through(input: &Input, bytes: Option<Bytes>) -> Result<Self, Error> {
        // A track that starts late or has gaps is padded, so that a sample's place is its place in the recording.
        let padding = if matches!(input, Input::Device { .. }) { "" } else { ":async=1:first_pts=0" };
        let filter = format!("aresample={RATE}{padding}");
        let output = ["-map", "0:a:0", "-af", &filter, "-ac", "1", "-f", "f32le", "-flush_packets", "1"];
        let ffmpeg = match bytes {
            Some(bytes) => Ffmpeg::decode_from(bytes, &[], &output)?,
            None => Ffmpeg::decode(input, &[], &output)?,
        };
        let decoder = Decoder::Ffmpeg { ffmpeg: Box::new(ffmpeg), held: 0 };
        Ok(Self { decoder, buffer: vec![0; PIPE_CHUNK], duration: None })
    }
}

impl From<ffmpeg::Error> for Error {
    fn from(error: ffmpeg::Error) -> Self {
        if matches!(error, ffmpeg::Error::NoStream) { Self::NoSound } else { Self::Ffmpeg(error) }
    }
}

fn own_stdin() -> io::Result<std::fs::File> {
    Ok(std::os::fd::AsFd::as_fd(&io::stdin()).try_clone_to_owned()?.into())
}

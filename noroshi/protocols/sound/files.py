"""Sound files: any common one in, Opus out."""

import io

import numpy as np
import soundfile

from noroshi.protocols.errors import BadInput
from noroshi.protocols.sound.pcm import LONGEST_S, RATE, Sound, resampled

KBIT_S = 12
RATES, CHANNELS = range(4000, 96_001), range(1, 9)


def _opened(data: bytes) -> soundfile.SoundFile:
    try:
        file = soundfile.SoundFile(io.BytesIO(data))
    except soundfile.SoundFileError:
        raise BadInput("the sound is not WAV, MP3, Ogg or FLAC") from None
    if file.samplerate not in RATES or file.channels not in CHANNELS:
        problem = f"must have {RATES[0]} to {RATES[-1]} samples a second, in 1 to 8 channels"
    elif not 0 < file.frames <= LONGEST_S * file.samplerate:
        problem = f"is empty, or longer than the limit of {LONGEST_S} s"
    else:
        return file
    file.close()
    raise BadInput(f"the sound {problem}")


def check_sound(data: bytes) -> None:
    """Quickly, by its header."""
    _opened(data).close()


def read_sound(data: bytes) -> Sound:
    pieces = [np.zeros(0, np.float32)]
    with _opened(data) as file:
        try:
            while len(piece := file.read(2**16, "float32", always_2d=True)):
                pieces.append(np.nan_to_num(piece).clip(-8, 8).mean(axis=1))
        except soundfile.SoundFileError as error:
            raise BadInput(f"the sound is damaged: {error}") from None
        return resampled(np.concatenate(pieces), file.samplerate)


def write_mp3(sound: Sound) -> bytes:
    """For phones that cannot play Opus."""
    made = io.BytesIO()
    with soundfile.SoundFile(made, "w", RATE, 1, format="MP3") as file:
        for start in range(0, len(sound), RATE):
            file.write(sound[start : start + RATE])
    return made.getvalue()


def write_opus(sound: Sound) -> bytes:
    made, level = io.BytesIO(), 1 - (KBIT_S - 6) / 250  # how libsndfile maps it to a bit rate
    with soundfile.SoundFile(
        made, "w", RATE, 1, "OPUS", format="OGG", compression_level=level
    ) as file:
        for start in range(0, len(sound), RATE):  # libsndfile puts each write on the stack
            file.write(sound[start : start + RATE])
    return made.getvalue()

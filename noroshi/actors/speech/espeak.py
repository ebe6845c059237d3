"""Other languages, by eSpeak NG. The library has one state for the whole process."""

import ctypes
import functools
import threading

import espeakng_loader
import numpy as np

from noroshi.protocols.sound.pcm import Sound, resampled

_SYNCHRONOUS, _DONT_EXIT = 2, 0x8000
_BY_CHARACTER, _UTF8, _END_PAUSE = 1, 1, 0x1000
_RATE, _WORDS_A_MINUTE = 1, 160
_Callback = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)

_turn = threading.Lock()
_pieces: list[bytes] = []


def _collect(samples: int | None, count: int, _events: int | None) -> int:
    if samples and count > 0:
        _pieces.append(ctypes.string_at(samples, 2 * count))
    return 0


_CALLBACK = _Callback(_collect)


@functools.cache
def _library() -> tuple[ctypes.CDLL, int]:
    library = ctypes.CDLL(espeakng_loader.get_library_path())
    data = espeakng_loader.get_data_path().encode()
    rate = library.espeak_Initialize(_SYNCHRONOUS, 0, data, _DONT_EXIT)
    if rate <= 0:
        raise OSError("eSpeak NG cannot read its data")
    library.espeak_SetSynthCallback(_CALLBACK)
    return library, rate


def say(sentence: str, voice: str, speed: float) -> Sound:
    with _turn:
        library, rate = _library()
        if library.espeak_SetVoiceByName(voice.encode()):
            raise OSError(f"eSpeak NG has no voice {voice}")
        library.espeak_SetParameter(_RATE, round(_WORDS_A_MINUTE * speed), 0)
        text = sentence.encode() + b"\0"
        _pieces.clear()
        # Without the pause at the end, the last syllable is cut short.
        flags, size = _UTF8 | _END_PAUSE, ctypes.c_size_t(len(text))
        if library.espeak_Synth(text, size, 0, _BY_CHARACTER, 0, flags, None, None):
            raise OSError("eSpeak NG failed")
        samples = np.frombuffer(b"".join(_pieces), np.int16)
    return resampled((samples / 32768).astype(np.float32), rate)

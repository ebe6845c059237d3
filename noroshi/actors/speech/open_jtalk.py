"""Japanese, by Open JTalk."""

import contextlib
import io
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from noroshi.protocols.sound.pcm import Sound, resampled
from noroshi.protocols.speech.japanese import means_person
from noroshi.protocols.speech.places import Place

with contextlib.redirect_stdout(io.StringIO()):  # it advertises an optional package
    import pyopenjtalk

# In a process of its own, because MeCab's compiler prints, and exits on what it dislikes.
_COMPILE = "import sys, pyopenjtalk; pyopenjtalk.mecab_dict_index(*sys.argv[1:])"


class OpenJtalk:
    def __init__(self, places: Sequence[Place]) -> None:
        with tempfile.TemporaryDirectory() as folder:
            source, compiled = Path(folder, "places.csv"), Path(folder, "places.dic")
            if places:
                source.write_text("".join(place.mecab_line() for place in places), "utf-8")
                command = [sys.executable, "-P", "-c", _COMPILE, str(source), str(compiled)]
                done = subprocess.run(command, capture_output=True, timeout=60, check=False)
                if done.returncode:
                    raise OSError(f"the place names cannot be compiled: {done.stderr[-200:]!r}")
            self._jtalk = pyopenjtalk.OpenJTalk(
                dn_mecab=pyopenjtalk.OPEN_JTALK_DICT_DIR, userdic=bytes(compiled) if places else b""
            )

    def _words(self, sentence: str) -> list[Any]:
        # Sudachi would take 110 MB more, to choose among the readings of single kanji.
        words: list[Any] = pyopenjtalk.run_frontend(
            sentence, jtalk=self._jtalk, use_sudachi_kanji_yomi=False, predict_nani=False
        )
        written = [word["string"] for word in words]
        for at, word in enumerate(words):
            if (word["string"], word["pron"]) == ("方", "ホー") and means_person(
                written[:at], written[at + 1 :]
            ):
                word.update(read="カタ", pron="カタ", acc=2)
        return words

    def reading(self, sentence: str) -> str:
        words = self._words(sentence)
        said = (word["string" if word["pos"] == "記号" else "pron"] for word in words)
        return "".join(said).replace("’", "")

    def say(self, sentence: str, speed: float) -> Sound:
        labels = self._jtalk.make_label(self._words(sentence))
        if not labels:  # the engine crashes on none
            return np.zeros(0, np.float32)
        samples, rate = pyopenjtalk.synthesize(labels, speed)
        return resampled((samples / 32768).astype(np.float32), rate)

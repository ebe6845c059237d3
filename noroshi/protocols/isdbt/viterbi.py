"""The inner code: constraint length 7, generators 171 and 133 in octal."""

import numpy as np

from noroshi.protocols.isdbt.numerics import Array, kernel

# A bit is decided only when this many more have come, which is enough for rate 7/8.
DEPTH = 192
_TAPS = (0, 1, 2, 3, 6), (0, 2, 3, 5, 6)
# A state is the last six bits, newest lowest. These are X and Y for a 0 after each of 32 states.
_SIGNS = np.array(
    [
        [(-1) ** sum(state >> (lag - 1) & 1 for lag in taps[1:]) for state in range(32)]
        for taps in _TAPS
    ],
    np.float32,
)


def convolve(bits: Array) -> Array:
    """X and Y for each bit after the first six, which are the past."""
    outputs = [sum(bits[6 - lag : len(bits) - lag] for lag in taps) & 1 for taps in _TAPS]
    return np.stack(outputs, axis=1).ravel()


@kernel
def _forward(soft: Array, metrics: Array, choices: Array) -> None:
    old, new = metrics.copy(), np.empty(64, np.float32)
    for step in range(len(soft) // 2):
        x, y = soft[2 * step], soft[2 * step + 1]
        for state in range(32):
            branch = _SIGNS[0, state] * x + _SIGNS[1, state] * y
            low, high = old[state], old[state + 32]
            choices[step, state] = np.uint8(high - branch > low + branch) | np.uint8(
                np.uint8(high + branch > low - branch) << np.uint8(1)
            )
            new[2 * state] = max(low + branch, high - branch)
            new[2 * state + 1] = max(low - branch, high + branch)
        base = new[0]
        for state in range(64):
            old[state] = new[state] - base
    for state in range(64):
        metrics[state] = old[state]


@kernel
def _trace_back(choices: Array, state: int) -> Array:
    bits = np.empty(len(choices), np.uint8)
    for step in range(len(choices) - 1, -1, -1):
        bits[step] = state & 1
        state = state >> 1 | (choices[step, state >> 1] >> (state & 1) & 1) << 5
    return bits


class Viterbi:
    def __init__(self) -> None:
        self._metrics = np.zeros(64, np.float32)
        self._choices = np.zeros((0, 32), np.uint8)

    def feed(self, soft: Array) -> Array:
        """Takes X and Y in turn for whole bytes, positive for a 0, and gives bytes."""
        held = len(self._choices)
        choices = np.empty((held + len(soft) // 2, 32), np.uint8)
        choices[:held] = self._choices
        _forward(soft, self._metrics, choices[held:])
        self._choices = choices[-DEPTH:]
        return np.packbits(_trace_back(choices, int(self._metrics.argmax()))[:-DEPTH])

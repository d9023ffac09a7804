"""The library's random number generators: three xorshift generators of Vigna (2016, 2017).

A state is a vector of 32-bit integers, of which each two are one 64-bit word, the low half first. Each generator gives
a number between 0 and 1, and the next state.
"""

from __future__ import annotations

import secrets
import struct
import threading
from collections.abc import Sequence

from ..messages.errors import InputError

_WORD = 2**64
_hidden = threading.local()  # the state of impureRandom(), which a model sets when it starts


def _words(state: Sequence[int], count: int) -> list[int]:
    if len(state) < 2 * count:
        raise InputError("arguments", f"The state of this random number generator needs {2 * count} integers.")
    return [int(state[2 * k]) % 2**32 + int(state[2 * k + 1]) % 2**32 * 2**32 for k in range(count)]


def _halves(words: Sequence[int]) -> list[int]:
    return list(struct.unpack(f"<{2 * len(words)}i", struct.pack(f"<{len(words)}Q", *words)))


def _fraction(word: int) -> float:
    """The word is read as a signed number."""
    return ((word + _WORD // 2) % _WORD - _WORD // 2) / _WORD + 0.5


def xorshift64star(state: Sequence[int]) -> tuple[float, list[int]]:
    (word,) = _words(state, 1)
    word ^= word >> 12
    word ^= (word << 25) % _WORD
    word = (word ^ word >> 27) * 2685821657736338717 % _WORD
    return _fraction(word), _halves([word])


def xorshift128plus(state: Sequence[int]) -> tuple[float, list[int]]:
    older, newer = _words(state, 2)
    older ^= (older << 23) % _WORD
    word = ((older ^ newer ^ older >> 17 ^ newer >> 26) + newer) % _WORD
    return _fraction(word), _halves([newer, word])


def xorshift1024star(state: Sequence[int]) -> tuple[float, list[int]]:
    """After its 16 words, the state has the place of the newest."""
    words, place = _words(state, 16), (int(state[-1]) + 1) % 16
    newer, older = words[place - 1], words[place]
    older ^= (older << 31) % _WORD
    words[place] = newer ^ newer >> 30 ^ older ^ older >> 11
    return _fraction(words[place] * 1181783497276652981), [*_halves(words), place]


def automatic_seed() -> int:
    return 1 + secrets.randbelow(2**31 - 1)


def set_hidden_state(state: Sequence[int], key: int) -> None:
    _hidden.state, _hidden.key = list(state), key


def draw_from_hidden_state(key: int) -> float:
    if getattr(_hidden, "key", None) != key:
        remedy = "Pass it the result of initializeImpureRandom()."
        raise InputError("arguments", "impureRandom() is called before its state is set.", remedy=remedy)
    number, _hidden.state = xorshift1024star(_hidden.state)
    return number

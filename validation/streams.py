"""A run's random stream, rebuilt on NumPy's own SFC64."""

import numpy as np


def _mix(word):
    word = (word + 0x9E3779B97F4A7C15) % 2**64
    word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    word = (word ^ word >> 27) * 0x94D049BB133111EB % 2**64
    return word ^ word >> 31


def bits(seed, run, count):
    first = _mix(_mix(seed) ^ run)
    second = _mix(first ^ seed)
    generator = np.random.SFC64()
    state = np.array([first, second, _mix(second), 1], dtype=np.uint64)
    generator.state = generator.state | {"state": {"state": state}}
    return generator.random_raw(12 + count)[12:]


def uniform(words):
    return ((words >> 12) + 0.5) / 2**52


def uniforms(seed, run, count):
    return uniform(bits(seed, run, count))

"""Adaptive multilevel splitting (Bréhier et al. 2016) on the saved states, as a rival of `rare`.

It has the same kernel and the same progress, and splits at the same kind of pauses.
"""

from dataclasses import replace

import numpy as np

from hybridcli.ensemble.job import Job
from hybridcli.model.saved_states import SavedStates
from hybridcli.rare_events.weighted_ensemble import Question

_REPLICAS, _STEPS = 4096, 128


def multilevel_splitting(model, settings, seed):
    """One estimate. Each round replaces at least the worse half. For networks without delays."""
    job = Job(model, replace(settings, method="ssa", seed=seed))
    pauses = np.linspace(0, settings.t_end, _STEPS + 1)
    propagator, _ = Question(0, None, (), pauses).prepared(job)
    random, probability, streams = np.random.default_rng(seed), 1.0, _REPLICAS
    start = propagator.start(_REPLICAS, [0], seed)
    states = np.repeat(start.states.values[None], _STEPS + 1, axis=0)
    progress = np.repeat(start.values[None, :, 0, 0], _STEPS + 1, axis=0)
    new, since = np.arange(_REPLICAS), np.zeros(_REPLICAS, int)
    while True:
        for step in range(since.min(), _STEPS):
            moving = new[since <= step]
            saved = SavedStates(pauses[step], states[step, moving])
            moved = propagator.advance(saved, [pauses[step + 1]], seed, streams)
            streams += len(moving)
            states[step + 1, moving] = moved.states.values
            reached = np.where(np.isnan(moved.stop_times), moved.values[:, 0, 0], np.inf)
            progress[step + 1, moving] = reached
        highest = progress.max(axis=0)
        level = np.sort(highest)[_REPLICAS // 2]
        new, kept = np.flatnonzero(highest <= level), np.flatnonzero(highest > level)
        if not kept.size:
            return probability * np.isinf(highest).mean()
        probability *= len(kept) / _REPLICAS
        parents = random.choice(kept, len(new))
        states[:, new], progress[:, new] = states[:, parents], progress[:, parents]
        since = (progress[:, new] > level).argmax(axis=0)

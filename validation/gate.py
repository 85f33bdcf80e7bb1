"""The accuracy gate: how close a hybrid ensemble must be to the exact law.

Each function returns what is wrong, so an empty list is a pass.
"""

import math

import numpy as np

MEAN_ALLOWANCE = 0.03  # of the exact sd
SD_ALLOWANCE = 0.02
KS_ALLOWANCE = 0.01
STANDARD_ERRORS = 4
KS_COEFFICIENT = math.sqrt(-math.log(0.001 / 2) / 2)  # at the 0.1% level
ROUNDING = 1e-12


def sd_error(sample):
    """The standard error of a sample's sd, from its fourth moment."""
    n, variance = len(sample), sample.var()
    if variance == 0:
        return 0.0
    fourth = np.mean((sample - sample.mean()) ** 4)
    return math.sqrt((fourth - variance**2 * (n - 3) / (n - 1)) / (4 * variance * n))


def ks_distance(first, second):
    first, second = np.sort(np.rint(first)), np.sort(np.rint(second))
    points = np.concatenate([first, second])
    below = [np.searchsorted(s, points, side="right") / len(s) for s in (first, second)]
    return float(np.abs(below[0] - below[1]).max())


def against_moments(sample, mean, sd, runs=math.inf, exact=False):
    """Compare with a closed form, or with the moments of `runs` exact runs.

    An `exact` simulator gets no allowance beyond the standard errors.
    """
    both = math.sqrt(1 + len(sample) / runs)
    errors = both * sd / math.sqrt(len(sample)), both * sd_error(sample)
    return _moments(sample, mean, sd, errors, exact)


def _moments(sample, mean, sd, errors, exact):
    mean_limit, sd_limit = (STANDARD_ERRORS * error + ROUNDING * abs(mean) for error in errors)
    if not exact:
        mean_limit += MEAN_ALLOWANCE * sd
        sd_limit += SD_ALLOWANCE * sd
    pairs = [("mean", sample.mean(), mean, mean_limit), ("sd", sample.std(ddof=1), sd, sd_limit)]
    return [
        f"{name} {got:.8g}, not {want:.8g} ± {limit:.3g}"
        for name, got, want, limit in pairs
        if not abs(got - want) <= limit
    ]


def against_ensemble(sample, reference, names=None, exact=False):
    """Compare two arrays [run, species] at one time."""
    faults = []
    scale = math.sqrt(1 / len(sample) + 1 / len(reference))
    limit = KS_COEFFICIENT * scale + (0 if exact else KS_ALLOWANCE)
    for i, (ours, theirs) in enumerate(zip(sample.T, reference.T, strict=True)):
        # Pooled, since a rare species can be absent from one sample, which then shows no spread.
        pooled = np.concatenate([ours, theirs])
        errors = pooled.std() * scale, sd_error(pooled) * math.sqrt(len(pooled)) * scale
        found = _moments(ours, theirs.mean(), theirs.std(ddof=1), errors, exact)
        if (distance := ks_distance(ours, theirs)) > limit:
            found.append(f"KS {distance:.4f} above {limit:.4f}")
        faults += [f"{names[i] if names else i}: {fault}" for fault in found]
    return faults


def against_paths(sample, reference, times, names):
    """Compare two arrays [run, time, species] at every time, and in their covariances."""
    faults = []
    for j, time in enumerate(times):
        found = against_ensemble(sample[:, j], reference[:, j], names)
        found += against_covariances(sample[:, j], reference[:, j], names)
        faults += [f"t = {time:g}, {fault}" for fault in found]
    for i, name in enumerate(names):
        labels = [f"{name} at {time:g}" for time in times]
        faults += against_covariances(sample[:, :, i], reference[:, :, i], labels)
    return faults


def against_covariances(sample, reference, names):
    """Compare each pair of columns. The allowance is the one that a variance gets from its sd."""
    centred = [each - each.mean(axis=0) for each in (sample, reference)]
    ours, theirs = (each.T @ each / (len(each) - 1) for each in centred)
    pooled = np.concatenate(centred)
    both = pooled.T @ pooled / len(pooled)
    spread = np.sqrt(np.maximum((pooled**2).T @ pooled**2 / len(pooled) - both**2, 0))
    errors = spread * math.sqrt(1 / len(sample) + 1 / len(reference))
    sds = np.sqrt(np.diag(theirs)) + ROUNDING * np.abs(reference.mean(axis=0))
    limits = STANDARD_ERRORS * errors + 2 * SD_ALLOWANCE * np.outer(sds, sds)
    return [
        f"covariance of {names[i]} and {names[j]} {ours[i, j]:.6g}, "
        f"not {theirs[i, j]:.6g} ± {limits[i, j]:.3g}"
        for i, j in zip(*np.nonzero(np.triu(~(np.abs(ours - theirs) <= limits), 1)), strict=True)
    ]


def invariants(values, laws):
    """Check every row of [run, time, variable] for negative counts and broken laws."""
    faults = [] if values.min() >= 0 else [f"a count of {values.min()}"]
    for law in laws:
        members, weights = values[..., list(law)], np.array([float(w) for w in law.values()])
        totals = members @ weights
        drift = np.abs(totals - totals[:, :1])
        if (drift > ROUNDING * (members @ np.abs(weights)).max(axis=1, keepdims=True)).any():
            faults.append(f"the law of variables {sorted(law)} drifts by {drift.max():.3g}")
    return faults


def needs_repeat(name, faults):
    """Among many comparisons a few miss by chance, but not again on new runs. Says if so."""
    if faults:
        print(f"{name}: repeated, after {faults[0]}", flush=True)
    return bool(faults)

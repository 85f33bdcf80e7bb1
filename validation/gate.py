"""The accuracy gate: how close a hybrid ensemble must be to the exact law.

Each `against_` function returns what is wrong, so an empty list is a pass. Each `_deviations`
function returns all that it compared, and `faults_among` picks out what is wrong.
"""

import math
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np

MEAN_ALLOWANCE = 0.03  # of the exact sd
SD_ALLOWANCE = 0.02
KS_ALLOWANCE = 0.01
TAIL_ALLOWANCE, RELATIVE_TAIL_ALLOWANCE = 0.01, 0.1  # a share must be within both
TAIL_LEVELS = (0.001, 0.003, 0.01, 0.03, 0.1)
FEWEST_IN_A_TAIL = 15  # expected runs; the count of fewer is too skewed for a standard error
STANDARD_ERRORS = 4
KS_COEFFICIENT = math.sqrt(-math.log(0.001 / 2) / 2)  # at the 0.1% level
ROUNDING = 1e-12


class Deviation(NamedTuple):
    name: str
    got: float
    want: float
    limit: float

    @property
    def share(self):
        """Of the limit, so the gate ends at 1."""
        size = abs(self.got - self.want)
        if size == 0:
            return 0.0
        return size / self.limit if self.limit > 0 and math.isfinite(size) else math.inf

    def of(self, owner):
        return self._replace(name=f"{owner}: {self.name}")

    def __str__(self):
        return f"{self.name} {self.got:.8g}, not {self.want:.8g} ± {self.limit:.3g}"


def faults_among(deviations):
    return [str(deviation) for deviation in deviations if deviation.share > 1]


def sd_error(sample):
    """The standard error of a sample's sd, from its fourth moment."""
    return _sd_error(len(sample), sample.var(), np.mean((sample - sample.mean()) ** 4))


def _sd_error(n, variance, fourth):
    if variance == 0:
        return 0.0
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
    return faults_among(moment_deviations(sample, mean, sd, runs, exact))


def moment_deviations(sample, mean, sd, runs=math.inf, exact=False):
    both = math.sqrt(1 + len(sample) / runs)
    errors = both * sd / math.sqrt(len(sample)), both * sd_error(sample)
    return _moments(sample, mean, sd, errors, exact)


def _moments(sample, mean, sd, errors, exact):
    mean_limit, sd_limit = (STANDARD_ERRORS * error + ROUNDING * abs(mean) for error in errors)
    if not exact:
        mean_limit += MEAN_ALLOWANCE * sd
        sd_limit += SD_ALLOWANCE * sd
    return [
        Deviation("mean", sample.mean(), mean, mean_limit),
        Deviation("sd", sample.std(ddof=1), sd, sd_limit),
    ]


def against_share(meets, share, exact=False):
    """The rule for tails: compare the runs that meet a condition with its exact probability."""
    error = math.sqrt(share * (1 - share) / len(meets))
    return faults_among([_share("share", meets.mean(), share, error, exact)])


def _share(name, got, want, error, exact):
    """The runs that do not meet a condition are a tail too, so the smaller side sets the limit."""
    allowance = min(TAIL_ALLOWANCE, RELATIVE_TAIL_ALLOWANCE * min(want, 1 - want))
    return Deviation(name, got, want, STANDARD_ERRORS * error + (0 if exact else allowance))


def _tails(values, probabilities, runs):
    """For each level and side, the least tail that holds as much: its name, test and share."""
    levels = [level for level in TAIL_LEVELS if level * runs >= FEWEST_IN_A_TAIL]
    for sign, beyond, order in (("<=", np.less_equal, 1), (">=", np.greater_equal, -1)):
        shares = np.cumsum(probabilities[::order])
        for i in np.unique(np.searchsorted(shares, levels)):
            if shares[i] <= 0.5:  # or it is the rest of a tail on the other side
                edge = values[::order][i]
                yield f"share {sign} {edge:g}", partial(_share_beyond, beyond, edge), shares[i]


def _share_beyond(beyond, edge, counts):
    return beyond(counts, edge).mean()


def against_law(sample, values, probabilities, exact=False):
    """Compare counts with their exact law, whose values are whole and increase."""
    return faults_among(law_deviations(sample, values, probabilities, exact))


def law_deviations(sample, values, probabilities, exact=False):
    """In the mean, the sd, the KS distance and both tails. The standard errors are the law's."""
    n, probabilities = len(sample), probabilities / probabilities.sum()
    mean = probabilities @ values
    variance, fourth = (probabilities @ (values - mean) ** power for power in (2, 4))
    errors = math.sqrt(variance / n), _sd_error(n, variance, fourth)
    found = _moments(sample, mean, math.sqrt(variance), errors, exact)

    counts = np.sort(np.rint(sample))
    points = np.union1d(counts, values)
    below = np.append(0, probabilities.cumsum())[np.searchsorted(values, points, side="right")]
    distance = np.abs(np.searchsorted(counts, points, side="right") / n - below).max()
    limit = KS_COEFFICIENT / math.sqrt(n) + (0 if exact else KS_ALLOWANCE)
    found.append(Deviation("KS", distance, 0, limit))

    for name, share_in, share in _tails(values, probabilities, n):
        error = math.sqrt(share * (1 - share) / n)
        found.append(_share(name, share_in(counts), share, error, exact))
    return found


def covariance_deviations(sample, covariances, names, exact=False):
    """Compare each pair of columns of [run, species] with the exact matrix of covariances."""
    centred, sds = sample - sample.mean(axis=0), np.sqrt(np.diag(covariances))
    found = []
    for i, j in combinations(range(len(names)), 2):
        products, scale = centred[:, i] * centred[:, j], sds[i] * sds[j]
        # A sample may lack the rare runs that make the spread, so it is at least the normal law's.
        error = max(products.std(), math.hypot(scale, covariances[i, j])) / math.sqrt(len(sample))
        limit = STANDARD_ERRORS * error + (0 if exact else 2 * SD_ALLOWANCE * scale)
        got, name = products.sum() / (len(sample) - 1), f"covariance of {names[i]} and {names[j]}"
        found.append(Deviation(name, got, covariances[i, j], limit))
    return found


def _tails_of_two(sample, reference, exact):
    """Thresholds come from the pooled runs, so under one law a sample's part is hypergeometric."""
    ours, theirs = np.rint(sample), np.rint(reference)
    values, counts = np.unique(np.concatenate([ours, theirs]), return_counts=True)
    for name, share_in, share in _tails(values, counts / counts.sum(), min(len(ours), len(theirs))):
        error = math.sqrt(share * (1 - share) * (1 / len(ours) + 1 / len(theirs)))
        yield _share(name, share_in(ours), share_in(theirs), error, exact)


def against_ensemble(sample, reference, names=None, exact=False):
    """Compare two arrays [run, species] at one time."""
    faults = []
    scale = math.sqrt(1 / len(sample) + 1 / len(reference))
    limit = KS_COEFFICIENT * scale + (0 if exact else KS_ALLOWANCE)
    for i, (ours, theirs) in enumerate(zip(sample.T, reference.T, strict=True)):
        # Pooled, since a rare species can be absent from one sample, which then shows no spread.
        pooled = np.concatenate([ours, theirs])
        errors = pooled.std() * scale, sd_error(pooled) * math.sqrt(len(pooled)) * scale
        found = faults_among(_moments(ours, theirs.mean(), theirs.std(ddof=1), errors, exact))
        if (distance := ks_distance(ours, theirs)) > limit:
            found.append(f"KS {distance:.4f} above {limit:.4f}")
        found += faults_among(_tails_of_two(ours, theirs, exact))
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

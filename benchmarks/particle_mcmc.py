"""Exact particle MCMC on Wilkinson's Lotka-Volterra data, against jsmfsb.

    python -m benchmarks.particle_mcmc FOLDER [--peer PYTHON] [--write]

FOLDER holds lotka_volterra.xml and lotka_volterra.csv. PYTHON has jax and jsmfsb installed.
"""

import json
import subprocess
import sys
import time
from pathlib import Path

import click
import numpy as np

import hybridcli
from validation.pages import at_least, figures, rewrite, table

HERE, AIM = Path(__file__).parent, 20
TRUTH = {"birth": 1.0, "predation": 0.005, "death": 0.6}
RANGES = {"birth": (0.01, 100), "predation": (1e-5, 1), "death": (0.01, 100)}
FAR_OFF = {"birth": 0.05, "predation": 0.1, "death": 20}  # in place of the file's true values
PEER_PARTICLES = 100  # as in its own example; the log-likelihood then has a variance near 1.5
PEER_STEP = 2.562  # of Sherlock, Thiery, Roberts and Rosenthal (2015), for such chains


def effective_samples(chains: np.ndarray) -> float:
    """ArviZ's of the bulk, as the mean over the parameters, from [chain, draw, id]."""
    from arviz_stats.base import array_stats

    return float(array_stats.ess(np.moveaxis(chains, -1, 0), method="bulk").mean())


def ours(folder: Path) -> tuple[hybridcli.Fit, float, float]:
    """With the CPU seconds of the whole fit, and those from its first sample on."""
    started, sampling = time.process_time(), []

    def on_progress(what: str, *_: float) -> None:
        if what == "effective samples" and not sampling:
            sampling.append(time.process_time())

    found = hybridcli.fit(
        folder / "lotka_volterra.xml",
        folder / "lotka_volterra.csv",
        estimate=RANGES,
        observe={f"{id}_seen": f"normal({id}, 10)" for id in ("prey", "predator")},
        set={"prey": "poisson(50)", "predator": "poisson(100)", **FAR_OFF},
        likelihood="particle-filter",
        method="ssa",
        budget=3600,
        seed=1,
        jobs=1,
        on_notice=lambda _: None,
        on_progress=on_progress,
    )
    return found, time.process_time() - started, time.process_time() - sampling[0]


def peer(python: str, folder: Path, iterations: int, logs: np.ndarray) -> tuple[np.ndarray, float]:
    """Its chain and CPU seconds. It is given the centre and the shape of our samples for free."""
    given = {
        "start": logs.mean(axis=0).tolist(),
        "covariance": (np.cov(logs.T) * PEER_STEP**2 / len(TRUTH)).tolist(),
        "bounds": np.log(list(RANGES.values())).tolist(),
    }
    arguments = HERE / "jsmfsb_script.py", folder / "lotka_volterra.csv", PEER_PARTICLES, iterations
    said = subprocess.check_output([python, *map(str, arguments)], input=json.dumps(given).encode())
    found = json.loads(said)
    return np.array(found["chain"]), found["seconds"]


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--peer", "python", default=sys.executable)
@click.option("--iterations", default=2000, show_default=True, help="Of the peer's chain.")
@click.option("--write", is_flag=True, help="Put the table in benchmarks/README.md.")
def main(folder: Path, python: str, iterations: int, write: bool) -> None:
    found, whole, sampling = ours(folder)
    logs = np.log(np.stack([found.samples[id] for id in TRUTH], axis=-1))
    chain, seconds = peer(python, folder, iterations, np.vstack(logs))
    has_passed = found.converged
    for (id, truth), theirs in zip(TRUTH.items(), np.exp(chain.T), strict=True):
        each, quantiles = found.parameters[id], np.quantile(theirs, [0.025, 0.5, 0.975])
        print(f"{id} = {truth}: {each.low:.4g} {each.median:.4g} {each.high:.4g}; peer {quantiles}")
        has_passed &= each.low < truth < each.high
    own, other = effective_samples(logs), effective_samples(chain[None])
    rows = [("jsmfsb, sampling", *map(figures, (other, seconds, other / seconds)), "", "")]
    for name, spent in (("hybridsim, sampling", sampling), ("hybridsim, whole fit", whole)):
        ratio = own / spent / (other / seconds)
        rows.append((name, *map(figures, (own, spent, own / spent, ratio)), at_least(ratio, AIM)))
        has_passed &= ratio >= AIM
    print(text := table(("", "effective samples", "CPU s", "per CPU s", "ratio", "aim"), rows))
    if write:
        rewrite(HERE / "README.md", "particle-mcmc", text)
    sys.exit(not has_passed)


if __name__ == "__main__":
    main()

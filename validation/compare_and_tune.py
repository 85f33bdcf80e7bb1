"""How often `compare` raises an alarm, and whether `tune`'s configs pass it.

`python -m validation.compare_and_tune` rewrites the tables of docs/compare.md, and fails on a miss.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

from scipy import stats

from hybridcli import Model, compare, simulate
from hybridcli.analysis.verdict import FALSE_ALARM_RATE
from hybridcli.settings import load_settings
from tests.sbml.writing import reaction, sbml, species
from validation.bundled import model, model_path
from validation.pages import DOCS, figures, rewrite, table

RUNS, TIMES = 500, (5, 20, 60)
SAME_SEEDS, SHIFTED_SEEDS = 1000, 50
LAW_SEEDS, WRONG_SEEDS = 400, 20
TUNED = {"lotka_volterra": (15, 0.02), "mapk": (10, 0.1)}  # the end time and --max-ks


def alarms():
    enzyme = model("michaelis_menten")

    def count(seeds, **other):
        def differs(seed):
            options = {"method": "ssa", "runs": RUNS, "times": TIMES}
            first = simulate(enzyme, seed=2 * seed, **options)
            second = simulate(enzyme, seed=2 * seed + 1, **options | other)
            return not compare(first, second, at=TIMES, on_notice=lambda _: None).agrees

        return sum(map(differs, range(seeds)))

    same = count(SAME_SEEDS)
    shifted = count(SHIFTED_SEEDS, set={"k_R3": 0.105})
    rows = [("itself", SAME_SEEDS, same), ("R3 5% faster", SHIFTED_SEEDS, shifted)]
    passed = (
        same <= stats.binom.isf(0.001, SAME_SEEDS, FALSE_ALARM_RATE) and shifted == SHIFTED_SEEDS
    )
    return table((f"Michaelis-Menten, {RUNS} runs, against", "seeds", "alarms"), rows), passed


def against_the_law(seeds=LAW_SEEDS, wrong_seeds=WRONG_SEEDS):
    """A few molecules, so that each seed is cheap and diffusion is wrong."""
    small = Model.from_text(
        sbml(species("X", 0), reaction("-> X", "2"), reaction("X ->", "X", id="death"))
    )
    options = {"reference": "master-equation", "runs": RUNS, "t_end": 3, "jobs": 1}
    cases = (
        ("SSA", seeds, {"method": "ssa"}),
        ("SSA with `--stop`", seeds // 10, {"method": "ssa", "stop": "X >= 4"}),
        ("`--method cle`", wrong_seeds, {"method": "cle", "runs": 10 * RUNS}),
    )
    rows, passed = [], True
    for name, count, how in cases:
        found = (
            compare(small, seed=seed, on_notice=lambda _: None, **options | how)
            for seed in range(count)
        )
        raised = sum(not each.agrees for each in found)
        if how["method"] == "ssa":
            passed &= raised <= stats.binom.isf(0.001, count, FALSE_ALARM_RATE)
        else:
            passed &= raised == count
        rows.append((name, (options | how)["runs"], count, raised))
    return table(("ensemble", "runs", "seeds", "alarms"), rows), passed


def tuned():
    rows, passed = [], True
    for name, (end, max_ks) in TUNED.items():
        with tempfile.TemporaryDirectory() as folder:
            config = Path(folder) / "tuned.yaml"
            flags = ("--t-end", end, "--max-ks", max_ks, "--seed", 1, "--out", config)
            command = (sys.executable, "-m", "hybridcli", "tune", model_path(name), *flags)
            subprocess.run(list(map(str, command)), check=True)
            settings = load_settings(config)
        options = {"runs": round(10 / max_ks**2), "seed": 2, "at": end, "reference": "ssa"}
        found = compare(model(name), settings=settings, max_ks=max_ks, **options)
        passed &= found.passed and settings.method == "hybrid"
        worst, verdict = found.worst, "passes" if found.passed else "FAILS"
        distances = (f"{value:.3f}" for value in (worst.ks, worst.ks_noise))
        rows.append((name, max_ks, settings.eps, figures(found.speedup), *distances, verdict))
    return table(("model", "`--max-ks`", "ε", "speed-up", "KS", "noise", "result"), rows), passed


def main():
    passes = []
    for part in (alarms, against_the_law, tuned):
        text, passed = part()
        rewrite(DOCS / "compare.md", part.__name__, text)
        print(text, flush=True)
        passes.append(passed)
    return 0 if all(passes) else 1


if __name__ == "__main__":
    sys.exit(main())

"""Damaged SED-ML, Antimony, formulas and tables, for `validation.mutation`."""

import re
import shutil
from dataclasses import replace

from hybridcli import Settings
from hybridcli.ensemble.experiment import experiment
from hybridcli.ensemble.job import Job
from validation.ensembles import ROOT

EXCHANGE = ROOT / "tests" / "exchange"
ANTIMONY = """function hill(x, n) x^n / (1 + x^n) end
model part(X)  // a gene
  compartment cell = 2; species X in cell = 10, $S = 1
  make: S => X; k * hill(S, 2); decay: 2 X -> ; 0.5 * X^2
  k = 5.5; y := X / 2; z' = -z; z = 1
  dose: at (time > 1): X = X + 5
  X is "protein"
end
P: part(Q)
"""
FORMULAS = {
    "stop": "(A > 2) == (B > 200) && time % 3 < 1 || !(0 < k <= 2)",
    "event": 'time >= 1: A = binomial(A, 0.5), k = piecewise(1, "Pi" > 2, lognormal(0, 0.3))',
    "define": "total=count(A) + 2 * rateOf(B)^-1.5e0 / log(2, R)",
    "set": "k=k * normal(1, 0.1, 0, inf) + max(A, cell)",
    "rule": "cell' = 0.1 * cell * sin(time)",
    "burst": "R: B = 1 + geometric(k, 0, 50), A = -binomial(A, 0.1)",
    "delay": "R=gamma(4, k / 2) + A",
    "divide": "every 2 * k from 1 until 9: keep A, cell",
}
TABLES = ("k,A\n1.5,4\n2,6\n", "Cells\n\n;k;A\n1;1,5;4\n2;2;6\n", "# k A\n1.5e+00 4\n# 1 2\n2 6\n")
SIGNAL = "time,k\n0,1.5\n1,2\n1,0\n4,3\n"
PIECES = (
    *"()[]{},;:.=<>!&|^%*/+-#$'\"\\\n\t ",
    *("", "", "→", "“", "×", "é", "\0", "1e999", "9" * 400, "-0", "nan", "time", "end", "#####"),
    *(
        "import",
        '"m.ant"',
        "part",
        "delay(",
        "rateOf(",
        "poisson(",
        "sep=",
        "(" * 3000,
        "A+" * 3000,
    ),
)
_WORD = re.compile(r"\w+|.", re.DOTALL)


def _mutated_words(text, rng):
    words = _WORD.findall(text)
    for _ in range(rng.choice([1, 1, 1, 2, 4])):
        place, new = rng.randrange(len(words)), rng.choice(rng.choice([PIECES, words]))
        words[place] = rng.choice([new, new, words[place] + new])
    return "".join(words)


def write(kind, rng, folder, mutated_xml):
    """The files of a mutant. Returns the one to run, and the settings."""
    shutil.copytree(EXCHANGE, folder)
    if kind == "sedml":
        text, donor = (rng.choice(sorted(folder.glob("*.sedml"))).read_text() for _ in range(2))
        task = int("repeatedTask" in text)
        for _ in range(rng.choice([1, 1, 2, 4])):
            text = mutated_xml(text, donor, rng)
        (folder / "m.sedml").write_text(text, "utf-8")
        return folder / "m.sedml", {"task": task}
    if kind == "antimony":
        (folder / "m.ant").write_text(_mutated_words(ANTIMONY, rng), "utf-8")
        return folder / "m.ant", {}
    if kind == "formula":
        key = rng.choice(list(FORMULAS))
        return folder / "pair.xml", {key: _mutated_words(FORMULAS[key], rng)}
    encoding = rng.choice(["utf-8", "utf-8", "utf-16", "cp1252"])
    table = rng.choice([*TABLES, SIGNAL])
    (folder / "m.csv").write_text(_mutated_words(table, rng), encoding, "replace")
    return folder / "pair.xml", {"input" if "time" in table else "parameters": folder / "m.csv"}


def simulate(path, settings):
    """One run, over a moment only: a mutant may well be a sound model that takes years."""
    model, settings = experiment(path, Settings(**settings), len)
    brief = {"times": (settings.start_time + 1e-9,), "t_end": None, "points": None}
    Job(model, replace(settings, **brief)).batch(0, range(1))

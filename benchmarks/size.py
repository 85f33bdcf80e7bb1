"""How set-up and the time per firing grow with the size of a network."""

import multiprocessing
import os
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from importlib import import_module
from pathlib import Path

from benchmarks.cases import Case, Unavailable, biomodel
from benchmarks.generated import sparse_network
from benchmarks.ours import hybridsim
from benchmarks.timing import interleave
from hybridcli.sbml import Model
from validation.pages import at_most, figures, table

SIZES = (100, 1_000, 10_000)
FIRINGS_PER_RUN = 300_000
RECORDED_SPECIES = 25  # all of the smallest network, so that recording costs each size the same


def sparse(seconds: float, rounds: int) -> str:
    texts = {size: sparse_network(size) for size in SIZES}
    contenders = {
        size: hybridsim(
            replace(_case(text, FIRINGS_PER_RUN / size), most_recorded=RECORDED_SPECIES),
            method="ssa",
        )
        for size, text in texts.items()
    }
    timings, failures = interleave(contenders, seconds, rounds)
    if failures:
        raise Unavailable("; ".join(failures.values()))
    pace = {size: timing.per_run / timing.mean("jumps") for size, timing in timings.items()}
    rows = [
        (
            f"{size:,}",
            figures(1e9 * pace[size]),
            figures(pace[size] / pace[SIZES[0]]),
            at_most(pace[size] / pace[SIZES[0]], 3) if size == SIZES[-1] else "",
            *map(figures, set_up_seconds(texts[size], "ssa")),
        )
        for size in SIZES
    ]
    return table(
        ("reactions", "ns per firing", "growth", "aim", "reading, s", "compiling, s"), rows
    )


def largest_biomodel(folder: Path | None) -> str:
    text = biomodel(folder, 595).read_text(encoding="utf-8")
    rows = []
    for method in ("ssa", "hybrid"):
        reading, compiling = set_up_seconds(text, method, molecules_per_unit=1e7)
        rows.append(
            (method, figures(reading), figures(compiling), at_most(reading + compiling, 10))
        )
    return table(("BioModel 595, 1,490 reactions", "reading, s", "compiling, s", "aim, both"), rows)


def set_up_seconds(
    text: str, method: str, molecules_per_unit: float | None = None
) -> tuple[float, float]:
    """From SBML to a network, and on to its first steps, in a new process with an empty cache."""
    context = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as cache, ProcessPoolExecutor(1, context) as pool:
        return pool.submit(_set_up, text, method, molecules_per_unit, cache).result()


def _set_up(
    text: str, method: str, molecules_per_unit: float | None, cache: str
) -> tuple[float, float]:
    os.environ["HYBRIDSIM_CACHE_DIR"] = cache
    case = replace(_case(text, 1.0), molecules_per_unit=molecules_per_unit)
    import_module("libsbml")  # loading it is no part of reading
    start = time.process_time()
    _ = case.network
    read = time.process_time()
    hybridsim(case, method=method)
    return read - start, time.process_time() - read


def _case(text: str, t_end: float) -> Case:
    return Case("", t_end, lambda: Model.from_text(text, "model"))

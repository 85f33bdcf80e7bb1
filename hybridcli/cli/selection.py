"""What `summary` and `export` share: choosing part of a result file, and writing it as CSV."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

import hybridcli
from hybridcli.cli.console import say
from hybridcli.cli.options import PATH, setting_options, settings_from
from hybridcli.cli.stops import stopping_lines
from hybridcli.errors import InputError
from hybridcli.settings.definition import read_setting

_OPTIONS = (
    click.argument("results", type=PATH),
    click.option("--select", metavar="IDS", help="Variables, comma-separated.  [default: all]"),
    click.option(
        "--times", "--at", metavar="LIST", help="Output times, comma-separated.  [default: all]"
    ),
    click.option(
        "--runs",
        metavar="RUNS",
        help="N for the first N, or indices such as 10-19,25.  [default: all]",
    ),
    click.option(
        "--out",
        type=PATH,
        default="-",
        metavar="PATH",
        help="A file ending in .csv or .csv.gz.  [default: stdout]",
    ),
    setting_options("force", "quiet", config=False),
)


def selection_options(function: Callable[..., None]) -> Callable[..., None]:
    for option in reversed(_OPTIONS):
        function = option(function)
    return function


def write_selection(
    results: str,
    runs: str | None,
    out: str,
    summary: bool,
    of: Sequence[str] = (),
    survival: bool = False,
    **flags: Any,
) -> None:
    from hybridcli.ensemble.variable_ids import variable_ids
    from hybridcli.results.contents.failures import bias_warning
    from hybridcli.results.files.kinds import companions_of
    from hybridcli.results.stored.export import export, write_table

    # They choose among stored times, which may lie before 0.
    times, settings = read_setting("times", flags.pop("times"), "--times"), settings_from(flags)
    with hybridcli.open_results(results) as stored:
        chosen = None if runs is None else read_runs(runs, stored.runs)
        if of:
            from hybridcli.statistics.stored import StoredStatistics
            from hybridcli.statistics.tables import statistic_rows

            asked = StoredStatistics(stored, of, times, chosen)
            rows = statistic_rows(stored, asked, repeats=times is not None)
            write_table(stored, rows, out, chosen, settings.force)
            for notice in asked.notices:
                say(f"note: {notice}")
        elif survival:
            from hybridcli.statistics.tables import survival_rows

            write_table(stored, survival_rows(stored, times, chosen), out, chosen, settings.force)
        else:
            export(
                stored,
                out,
                summary=summary or stored.settings.summary,
                select=settings.select and variable_ids(settings.select, stored),
                times=times,
                runs=chosen,
                force=settings.force,
            )
        for line in stopping_lines(stored, chosen) if summary and not settings.quiet else ():
            say(line)
        if failed := stored.count_failures(chosen):
            total = len(chosen or stored.runs) * stored.settings.scan_size
            listed = (
                "With --out, a file beside it"
                if out == "-"
                else companions_of(Path(out))["failures"]
            )
            say(f"note: {bias_warning(failed, total)}. {listed} lists them.")


def read_runs(written: str, stored: range) -> Sequence[int]:
    if written.strip() == "0":
        raise InputError("--runs: a single number is a count; for run 0 alone, write 0-0")
    if not re.search(r"[-,:]", written):
        return stored[: read_setting("runs", written, "--runs")]
    ranges = []
    for item in filter(str.strip, written.split(",")):
        match = re.fullmatch(r"\s*(\d+)(?:([-:])(\d+))?\s*", item)
        if not match:
            raise InputError(f"--runs: expected N, or indices such as 10-19,25, got '{written}'")
        first, mark, last = match.groups()
        # As in Python, 10:20 stops before 20.
        ranges.append(range(int(first), int(last or first) + (mark != ":")))
        if not ranges[-1] or ranges[-1][-1] not in stored:
            raise InputError(f"--runs {item}: the file holds runs {stored[0]} to {stored[-1]}")
    return ranges[0] if len(ranges) == 1 else sorted({run for each in ranges for run in each})

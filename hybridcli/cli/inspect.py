"""`hybridsim inspect`."""

import json
import re
import sys
from collections.abc import Iterator, Mapping
from typing import Any

import click

from hybridcli.cli.console import tell, width_of, wrapped
from hybridcli.cli.options import PATH, setting_options, settings_from
from hybridcli.cli.tables import table
from hybridcli.errors import InputError
from hybridcli.model.labels import Labels, one_line

_ID = re.compile(r"(?<![\w.])[A-Za-z_][\w.]*")
# Columns of formulas and words, in the order in which they move beneath a row that is too wide.
_PROSE = (
    "propensity",
    "formula",
    "equation",
    "rate of change",
    "name",
    "trigger",
    "assigns",
    "delay",
)
_SLOW = {
    "bound": "stay slow, since diffusion is not safe for them.",
    "auto": "stay slow, since diffusion is not safe or saves no work. See --partition.",
}


@click.command()
@click.argument("model", type=PATH)
@click.option("--json", "as_json", is_flag=True, help="Print JSON, for scripts.")
@setting_options("method", "model", "t_end", "quantity")
def command(model: str, as_json: bool, **flags: Any) -> None:
    """Show how a model was understood.

    Lists the species and their counts, each channel with its propensity, error bound and regime
    at the start, the conservation laws, and every notice. A refused model gives exit code 2.

    \b
    Example:
      hybridsim inspect sbml_models/mapk.xml --eps 0.3
    """
    from hybridcli.cli.description import describe

    report = describe(model, settings_from(flags))
    if as_json:
        click.echo(json.dumps(report, indent=2, allow_nan=False))
    elif "id" in report:
        tell("\n".join(_lines(report)))
    if report["refusals"]:
        raise InputError("\n".join(report["refusals"]))


def _lines(report: Mapping[str, Any]) -> Iterator[str]:
    labels = Labels(replacements=report["labels"])

    def named(formula: str | None) -> str | None:
        return formula and _ID.sub(lambda match: _quoted(labels.short(match[0])), formula)

    def name_of(id: str) -> str:
        return "" if labels.short(id) == id else labels.short(id)

    yield f"Model {one_line(report['id'])}"
    yield f"Molecules in one unit of substance: {_cell(report['molecules_per_unit'])}"
    yield f"Unit of time: {report['time_unit'] or 'not declared'}"
    at = f"at t = {report['t_start']:g}"
    species = ("id", "kind", "count", "amount", "concentration", "name")
    yield from _table(
        f"Species {at}", species, [[s[k] for k in species] for s in report["species"]]
    )
    yield from _table(
        "Constants",
        ("id", "value", "name"),
        [[p["id"], p["value"], name_of(p["id"])] for p in report["parameters"]],
    )
    yield from _table(
        f"Other quantities {at}",
        ("id", "value", "formula"),
        [[labels.with_id(q["id"]), q["value"], named(q["formula"])] for q in report["quantities"]],
    )
    yield from _table(
        f"Channels {at}" if report["stochastic"] else f"Net rates {at}, in the model's units",
        ("id", "equation", "rate", "Υ", "regime", "propensity"),
        [
            [
                labels.with_id(c["id"]),
                named(_equation(c)),
                c["initial_propensity"],
                c["upsilon"],
                "averaged" if c["averaged_from"] == report["t_start"] else c["regime"],
                named(c["propensity"]),
            ]
            for c in report["channels"]
        ],
    )
    yield from _why_slow(report)
    yield from _table(
        "Averaged later, in a brief trial run",
        ("id", "from t"),
        [
            [labels.with_id(c["id"]), c["averaged_from"]]
            for c in report["channels"]
            if c["averaged_from"] not in (None, report["t_start"])
        ],
    )
    yield from _table(
        "Delays",
        ("start", "end", "delay"),
        [[d["start"], d["end"], named(d["delay"])] for d in report["delays"]],
    )
    yield from _table(
        "Rate rules",
        ("variable", "rate of change"),
        [[labels.with_id(r["variable"]), named(r["rate"])] for r in report["rate_rules"]],
    )
    yield from _table(
        "Events",
        ("id", "trigger", "delay", "assigns"),
        [
            [e["id"], *map(named, (e["trigger"], e["delay"], ", ".join(e["assigns"])))]
            for e in report["events"]
        ],
    )
    yield from _section("Stop", [_paragraph(named(report["stop"]) or "")] if report["stop"] else [])
    laws = (
        f"{named(_sum(law['weights']))} = {_cell(law['total'])}"
        for law in report["conservation_laws"]
    )
    yield from _section("Conservation laws", [_paragraph(law) for law in laws])
    yield from _section("Notices", [_paragraph(notice) for notice in report["notices"]])


def _quoted(name: str) -> str:
    """So that a name such as `ERK-P` is not read as a difference."""
    return name if re.fullmatch(r"[^\W\d][\w.]*", name) else f'"{name}"'


def _paragraph(text: str) -> str:
    return "\n".join(wrapped(text, width_of(sys.stdout) - 2, "  "))


def _why_slow(report: Mapping[str, Any]) -> Iterator[str]:
    bounds = (c["upsilon"] for c in report["channels"] if c["regime"] == "slow")
    if report["partition"] in _SLOW and any(x is not None and x <= report["eps"] for x in bounds):
        yield f"\n  Some channels with Υ ≤ ε = {report['eps']:g} {_SLOW[report['partition']]}"


def _section(title: str, entries: list[str], count: int | None = None) -> Iterator[str]:
    if entries:
        yield f"\n{title} ({count or len(entries)})"
        yield from (f"  {line}" for entry in entries for line in entry.split("\n"))


def _table(title: str, header: tuple[str, ...], rows: list[list[Any]]) -> Iterator[str]:
    """Plain columns, which stay quick for 10,000 rows. An empty one is left out."""
    if not rows:
        return
    kept = [i for i in range(len(header)) if any(row[i] != "" for row in rows)]
    cells = [[_cell(row[i]) for i in kept] for row in (header, *rows)]
    prose = [cells[0].index(name) for name in _PROSE if name in cells[0]]
    yield from _section(title, table(cells, width_of(sys.stdout) - 2, prose=prose), len(rows))


def _cell(value: float | str | None) -> str:
    if value is None:
        return "-"
    if isinstance(value, str):
        return one_line(value)
    return f"{value:.0f}" if value % 1 == 0 and abs(value) < 1e15 else f"{value:.6g}"


def _equation(channel: Mapping[str, Any]) -> str:
    left, changes = dict(channel["reactants"]), channel["changes"]
    if any(isinstance(count, str) for count in (*left.values(), *changes.values())):
        return ", ".join(f"{id} += {_cell(change)}" for id, change in changes.items())
    left |= {id: -change for id, change in changes.items() if change < 0 and id not in left}
    right = {id: left.get(id, 0) + changes.get(id, 0) for id in left | changes}
    return f"{_sum(left)} -> {_sum(right)}"


def _sum(weights: Mapping[str, float]) -> str:
    text = "".join(
        f" {'-' if weight < 0 else '+'} {'' if abs(weight) == 1 else f'{_cell(abs(weight))} '}{id}"
        for id, weight in weights.items()
        if weight
    )
    return text.removeprefix(" + ").strip() or "0"

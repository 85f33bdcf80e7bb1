"""`hybridsim inspect`."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import click

from hybridcli.cli.console import plain
from hybridcli.cli.options import PATH, setting_options, settings_from
from hybridcli.errors import InputError

_WIDEST_COLUMN = 40  # a longer cell pushes its own row aside, not the whole column
_SLOW = {
    "bound": "stay slow, since diffusion is not safe for them.",
    "auto": "stay slow, since diffusion is not safe or saves no work. See --partition.",
}


@click.command()
@click.argument("model", type=PATH)
@click.option("--json", "as_json", is_flag=True, help="Print JSON, for scripts.")
@setting_options("method", "model", "t_end")
def command(model: str, as_json: bool, **flags: Any) -> None:
    """Show how a model was understood.

    Lists the species and their counts, each channel with its propensity, error bound and regime
    at t = 0, the conservation laws, and every notice. A refused model gives exit code 2.

    \b
    Example:
      hybridsim inspect sbml_models/mapk.xml --eps 0.3
    """
    from hybridcli.cli.description import describe

    report = describe(model, settings_from(flags))
    if as_json:
        click.echo(json.dumps(report, indent=2, allow_nan=False))
    elif "id" in report:
        click.echo(plain("\n".join(_lines(report))))
    if report["refusals"]:
        raise InputError("\n".join(report["refusals"]))


def _lines(report: Mapping[str, Any]) -> Iterator[str]:
    yield f"Model {report['id']}"
    yield f"Molecules in one unit of substance: {_cell(report['molecules_per_unit'])}"
    species: tuple[str, ...] = ("id", "kind", "count", "amount", "concentration", "name")
    if not any(row["name"] for row in report["species"]):
        species = species[:-1]
    yield from _table(
        "Species at t = 0", species, [[s[k] for k in species] for s in report["species"]]
    )
    yield from _table("Constants", ("id", "value"), [[*p.values()] for p in report["parameters"]])
    yield from _table(
        "Other quantities at t = 0",
        ("id", "value", "formula"),
        [[*q.values()] for q in report["quantities"]],
    )
    yield from _table(
        "Channels at t = 0" if report["stochastic"] else "Net rates at t = 0, in the model's units",
        ("id", "reaction", "rate", "Υ", "regime", "propensity"),
        [
            [
                c["id"],
                _equation(c),
                c["initial_propensity"],
                c["upsilon"],
                c["regime"],
                c["propensity"],
            ]
            for c in report["channels"]
        ],
    )
    yield from _why_slow(report)
    yield from _table(
        "Rate rules", ("variable", "rate"), [[*r.values()] for r in report["rate_rules"]]
    )
    yield from _table(
        "Events",
        ("id", "trigger", "delay", "assigns"),
        [[e["id"], e["trigger"], e["delay"], ", ".join(e["assigns"])] for e in report["events"]],
    )
    laws = [
        f"{_sum(law['weights'])} = {_cell(law['total'])}" for law in report["conservation_laws"]
    ]
    yield from _section("Conservation laws", laws)
    yield from _section("Notices", report["notices"])


def _why_slow(report: Mapping[str, Any]) -> Iterator[str]:
    bounds = (c["upsilon"] for c in report["channels"] if c["regime"] == "slow")
    if report["partition"] in _SLOW and any(x is not None and x <= report["eps"] for x in bounds):
        yield f"\n  Some channels with Υ ≤ ε = {report['eps']:g} {_SLOW[report['partition']]}"


def _section(title: str, lines: list[str], count: int | None = None) -> Iterator[str]:
    if lines:
        yield f"\n{title} ({count or len(lines)})"
        yield from (f"  {line}" for line in lines)


def _table(title: str, header: tuple[str, ...], rows: list[list[Any]]) -> Iterator[str]:
    """Plain columns, which stay quick for 10,000 rows and can be searched with grep."""
    cells = [list(header), *([_cell(value) for value in row] for row in rows)]
    widths = [min(max(map(len, column)), _WIDEST_COLUMN) for column in zip(*cells, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
    return _section(title, lines if rows else [], len(rows))


def _cell(value: float | str | None) -> str:
    if value is None:
        return "-"
    if isinstance(value, str):
        return " ".join(value.split())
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

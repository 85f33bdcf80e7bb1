"""Measure the rows, and lay them out as tables."""

import statistics
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from benchmarks import checks
from benchmarks.cases import Case, Unavailable
from benchmarks.rows import EXACT_PEERS, HYBRID_SETTINGS, MAKERS, ONE_RUN, Entry, Row
from benchmarks.timing import Contender, Timing, interleave
from hybridcli.errors import HybridsimError
from validation.pages import figures, table


@dataclass
class Session:
    cases: dict[str, Case]
    seconds: float  # for each contender in each round
    rounds: int
    check_seconds: float  # for each ensemble of a check; 0 checks nothing
    timings: dict[Entry, Timing] = field(default_factory=dict)
    left_out: dict[Entry, str] = field(default_factory=dict)
    verdicts: dict[Entry, str] = field(default_factory=dict)
    faults: list[str] = field(default_factory=list)


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def measure(session: Session, rows: Sequence[Row]) -> dict[str, str]:
    for group in dict.fromkeys(row.group for row in rows):
        members = [row for row in rows if row.group == group]
        _time(session, list(dict.fromkeys(e for row in members for e in (row.ours, *row.against))))
        for row in members:
            say("  ".join(_ratio_cells(session, row)))
    header = ("row", "model", "hybridsim", "ms", "against", "ms", "ratio", "range", "aim")
    return {
        "ratios": table(header, [_ratio_cells(session, row) for row in rows]),
        "gate": table(("model", "settings", "diffused", "accuracy gate"), _gate_cells(session)),
        "peers": _peer_table(session),
        "work": table(
            ("model", "method", "exact firings", "steps", "ns per firing", "ns per step"),
            _work_cells(session),
        ),
    }


def _time(session: Session, entries: list[Entry]) -> None:
    contenders: dict[Entry, Contender] = {}
    for entry in entries:
        try:
            contenders[entry] = MAKERS[entry[1]](session.cases[entry[0]])
        except (Unavailable, HybridsimError) as reason:
            session.left_out[entry] = str(reason)
    timings, failures = interleave(contenders, session.seconds, session.rounds)
    session.timings |= timings
    session.left_out |= failures
    for entry in list(timings) if session.check_seconds else ():
        try:
            _check(session, entry)
        except (Unavailable, HybridsimError) as reason:
            session.verdicts[entry] = f"not checked: {reason}"
            say(f"{entry[1]} on {entry[0]} is {session.verdicts[entry]}")


def _check(session: Session, entry: Entry) -> None:
    case, name = session.cases[entry[0]], entry[1]
    if name in EXACT_PEERS:
        exact = checks.reference(case, session.check_seconds)
        if wrong := checks.differing_species(case, session.timings[entry].finals, exact):
            del session.timings[entry]
            session.left_out[entry] = f"its runs differ from hybridsim's in {', '.join(wrong[:3])}"
            session.faults.append(f"{name} on {case.title}: {session.left_out[entry]}")
    elif name in HYBRID_SETTINGS:
        passed, verdict = checks.gate_verdict(case, session.check_seconds, **HYBRID_SETTINGS[name])
        session.verdicts[entry] = verdict
        if not passed:
            session.faults.append(f"{name} on {case.title} {verdict}")


def _ratio_cells(session: Session, row: Row) -> list[str]:
    cells = [row.name, session.cases[row.ours[0]].label, row.ours[1]]
    aim = f"{row.target:g}"
    if (ours := session.timings.get(row.ours)) is None:
        return [*cells, "", f"not measured: {session.left_out[row.ours]}", "", "", "", aim]
    cells.append(figures(1e3 * ours.per_run))
    timed = [entry for entry in row.against if entry in session.timings]
    if not timed:
        return [*cells, f"not measured: {session.left_out[row.against[0]]}", "", "", "", aim]
    best = min(timed, key=lambda entry: session.timings[entry].per_run)
    theirs = session.timings[best]
    ratios = _ratios(theirs, ours)
    ratio = statistics.median(ratios)
    rival = best[1] if best[0] == row.ours[0] else f"{best[1]} on {session.cases[best[0]].title}"
    spread = f"{figures(min(ratios))} to {figures(max(ratios))}" if len(ratios) > 1 else ""
    if session.verdicts.get(row.ours, "").startswith("FAILS"):
        aim += ", fails the gate"
    elif ratio < row.target:
        aim += ", missed"
    return [*cells, rival, figures(1e3 * theirs.per_run), figures(ratio), spread, aim]


def _gate_cells(session: Session) -> Iterator[list[str]]:
    for (key, name), verdict in session.verdicts.items():
        if name in HYBRID_SETTINGS and name != ONE_RUN:  # a run is the same in any ensemble
            share = session.timings[key, name].diffused_share
            yield [session.cases[key].label, name, f"{share:.1%}", verdict]


def _ratios(theirs: Timing, ours: Timing) -> list[float]:
    """Round by round, unless one of them was timed only once."""
    if len(theirs.rounds) == len(ours.rounds):
        return [a / b for a, b in zip(theirs.rounds, ours.rounds, strict=True)]
    return [a / b for a in theirs.rounds for b in ours.rounds]


def _peer_table(session: Session) -> str:
    names = ("SSA", *EXACT_PEERS)
    lines = [
        [case.label, *(_milliseconds(session, (key, name)) for name in names)]
        for key, case in session.cases.items()
        if any((key, name) in session.timings for name in EXACT_PEERS)
    ]
    notes = [
        f"\n- {name} is left out on {session.cases[key].label}: {reason}."
        for (key, name), reason in session.left_out.items()
        if name in EXACT_PEERS
    ]
    header = ("ms per run", "hybridsim SSA", *EXACT_PEERS)
    return table(header, lines) + "\n" * bool(notes) + "".join(notes)


def _milliseconds(session: Session, entry: Entry) -> str:
    return figures(1e3 * session.timings[entry].per_run) if entry in session.timings else ""


def _work_cells(session: Session) -> Iterator[list[str]]:
    """A hybrid's time goes to its steps only where most firings diffuse."""
    for (key, name), timing in session.timings.items():
        if name == "SSA" or (name != ONE_RUN and timing.diffused_share > 0.5):
            jumps, steps, nanoseconds = (
                timing.mean("jumps"),
                timing.mean("steps"),
                1e9 * timing.per_run,
            )
            each = (
                [figures(nanoseconds / jumps), ""]
                if name == "SSA"
                else ["", figures(nanoseconds / steps)]
            )
            yield [session.cases[key].label, name, f"{jumps:,.0f}", f"{steps:,.0f}", *each]

"""What is timed against what, and the ratio that the project aims for."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from benchmarks import peers
from benchmarks.cases import Case
from benchmarks.ours import hybridsim
from benchmarks.timing import Contender

Maker = Callable[[Case], Contender]

EXACT_PEERS: dict[str, Maker] = {
    "rebop": peers.rebop,
    "bngsim": peers.bngsim,
    "COPASI direct": peers.copasi,
    "libRoadRunner": peers.roadrunner,
}
APPROXIMATE_PEERS: dict[str, Maker] = {
    "COPASI adaptive SSA/τ": partial(peers.copasi, method="adaptiveSA"),
    "COPASI τ-leap": partial(peers.copasi, method="tauLeap"),
    "COPASI hybrid LSODA": partial(peers.copasi, method="hybridLSODA"),
    "bngsim partial scaling": partial(peers.bngsim_at_its_best, poplevel=100),
}
ONE_RUN = "hybrid, one run"
HYBRID_SETTINGS: dict[str, dict[str, object]] = {
    "hybrid": {},
    "hybrid, ε = 0.3": {"eps": 0.3},
    "hybrid, explicit": {"scheme": "ito"},
    ONE_RUN: {},
}
MAKERS: dict[str, Maker] = {
    "SSA": partial(hybridsim, method="ssa"),
    **{
        name: partial(hybridsim, alone=name == ONE_RUN, **options)
        for name, options in HYBRID_SETTINGS.items()
    },
    **EXACT_PEERS,
    **APPROXIMATE_PEERS,
}

Entry = tuple[str, str]  # a case and a key of MAKERS


@dataclass(frozen=True)
class Row:
    name: str
    ours: Entry
    against: tuple[Entry, ...]  # the fastest of them counts
    target: float

    @property
    def group(self) -> str:
        """Rows of one group are timed in the same rounds."""
        return self.against[0][0]


def _row(kind: str, case: str, ours: str, against: tuple[str, ...], target: float) -> Row:
    return Row(f"{kind}-{case}", (case, ours), tuple((case, name) for name in against), target)


NO_LOSS = 0.95  # the aim for the defaults against SSA
BUNDLED = ("mm", "lv", "vilar", "mapk")
_PEERS = tuple(EXACT_PEERS)
_WITHIN_REACH = (*BUNDLED, "504", "293", "474", "19early")

ROWS = (
    *(_row("ssa", case, "SSA", _PEERS, 10) for case in BUNDLED),
    *(_row("ssa", case, "SSA", ("COPASI direct",), 5) for case in ("504", "293", "474")),
    _row("eps", "lv", "hybrid, ε = 0.3", ("rebop",), 100),
    _row("eps", "mapk", "hybrid, ε = 0.3", ("COPASI adaptive SSA/τ",), 50),
    Row("omega", ("omega", "hybrid"), (("mapk", "hybrid"),), 0.2),
    *(_row("default", case, "hybrid", ("SSA",), NO_LOSS) for case in _WITHIN_REACH),
    _row("default", "19late", "hybrid", ("SSA",), NO_LOSS),
    Row("stiff", ("stiff", "hybrid"), (("stiff", "hybrid, explicit"),), 30),
    *(_row("single", case, ONE_RUN, _PEERS, 1) for case in _WITHIN_REACH),
)

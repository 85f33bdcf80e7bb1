"""What the terms of the Kinetic Simulation Algorithm Ontology (KiSAO 2.34) mean here."""

import re

from hybridcli.protocols.sedml.elements import Node

_TERMS = {
    "ode": (
        *(694, 314, 365, 617, 664),  # any solver of ODEs, and some that KiSAO lists apart
        *(94, 71, 88, 89, 90, 91, 93, 232, 233, 234, 560),  # the Livermore solvers
        *(433, 19, 20, 496, 535, 536),  # CVODE and its kin
        *(377, 261, 30, 31, 380, 379, 383),  # Euler's methods, and extrapolation
        *(
            64,
            32,
            33,
            668,
            276,
            296,
            297,
            299,
            301,
            304,
            318,
            367,
            378,
            381,
            382,
            384,
        ),  # Runge-Kutta
        *(537, 587, 612, 302, 290, 303, 305, 435, 86, 607, 87, 321, 672, 434, 436, 609),
        *(281, 288, 289, 279, 280, 364),  # multistep methods
        *(699, 432, 283, 355, 356, 544),  # solvers of DAEs
    ),
    # Gillespie's methods, that of Gibson and Bruck, and their exact variants
    "ssa": (319, 241, 15, 29, 333, 27, 586, 38, 329, 610, 331, 335, 51, 611, 606),
    "hybrid": (
        *(621, 39, 40, 45, 46, 48, 74, 81, 84, 351, 524, 575, 82, 330, 336),  # leaping
        *(28, 323, 324, 350),  # averaging over fast reactions
        *(352, 231, 561, 562, 563, 447, 468, 598, 599, 600),  # hybrids
    ),
    "cle": (697, 286, 287, 564, 566),  # solvers of stochastic differential equations
}
RELATIVE_TOLERANCE, LONGEST_STEP, SEED = 209, 467, 488
TIME, FLUX = 832, 639
QUANTITIES = {836: "amounts", 837: "counts", 838: "concentrations"}
RATES = {654: "amounts", 653: "counts", 652: "concentrations", 655: "", 834: ""}
_URNS = {"time": TIME, "amount": 836, "particlenumber": 837, "concentration": 838}
UNKNOWN = -1


def term_of(word: str) -> int:
    """From an id of KiSAO, or from the URN of an older SED-ML."""
    if found := re.search(r"KISAO[:_](\d{1,9})$", word.strip(), re.IGNORECASE):
        return int(found[1])
    return _URNS.get(word.strip().lower().rpartition(":")[2], UNKNOWN)


def terms_of(node: Node) -> set[int]:
    """Tools write what a variable or a change is about as its symbol, or as its term."""
    return {term_of(word) for word in (node.get("symbol"), node.get("term")) if word}


def method_of(kisao_id: str) -> str | None:
    return next((method for method, terms in _TERMS.items() if term_of(kisao_id) in terms), None)

from pathlib import Path

from tests.sbml.writing import parameter, reaction, sbml, species

MODELS = Path(__file__).resolve().parents[2] / "sbml_models"
LOTKA_VOLTERRA, MICHAELIS_MENTEN, MAPK = (
    MODELS / f"{name}.xml" for name in ("lotka_volterra", "michaelis_menten", "mapk")
)


def immigration_death(*more, size=1, **attributes):
    """X settles to a Poisson law with the mean k, and Y to one with the mean 0.5."""
    return sbml(
        species("X", 100, **attributes),
        species("Y", 0),
        parameter("k", 100, constant=True),
        reaction("-> X", "k", id="birth"),
        reaction("X ->", "X", id="death"),
        reaction("-> Y", "0.5", id="rare_birth"),
        reaction("Y ->", "Y", id="rare_death"),
        *more,
        size=size,
    )

import json
import math
from pathlib import Path

import pytest
from click.testing import CliRunner

from hybridcli.cli.inspect import command
from hybridcli.errors import InputError
from tests.sbml import writing as w

MODELS = Path(__file__).parents[2] / "sbml_models"


def inspect(model, *flags):
    text = model if isinstance(model, str) else None
    return CliRunner().invoke(command, ["-" if text else str(model), *flags], input=text)


def report(model, *flags):
    return json.loads(inspect(model, "--json", *flags).stdout)


def test_mapk_has_the_papers_eight_laws():
    laws = report(MODELS / "mapk.xml", "--method", "ode")["conservation_laws"]
    assert {weight for law in laws for weight in law["weights"].values()} == {1}
    assert [" ".join(law["weights"]) for law in laws] == [
        "RasGTP Raf_RasGTP",
        "Raf Raf_RasGTP RafP RafP_Pase1 RafP_MEK RafP_MEKP",
        "Pase1 RafP_Pase1",
        "MEK RafP_MEK MEKP MEKP_Pase2 RafP_MEKP MEKPP MEKPP_ERK MEKPP_ERKP MEKPP_Pase2",
        "Pase2 MEKP_Pase2 MEKPP_Pase2",
        "ERK MEKPP_ERK ERKP ERKPP MEKPP_ERKP ERKP_Pase3 ERKPP_Pase3",
        "Pase3 ERKP_Pase3 ERKPP_Pase3",
        "GENE_on GENE_off",
    ]
    assert laws[0]["total"] == 10011


def test_channels_show_propensity_bound_and_regime():
    flags = "--eps", "0.015", "--partition", "bound"
    channels = report(MODELS / "lotka_volterra.xml", *flags)["channels"]
    assert [channel["regime"] for channel in channels] == ["fast", "slow", "fast"]
    assert channels[1]["propensity"] == "k_R2 * S1 * S2"
    assert channels[1]["initial_propensity"] == pytest.approx(1440)
    bound = (math.log(1440) + 1440**-2) * (1 / 900 + 1 / 800)
    assert channels[1]["upsilon"] == pytest.approx(bound)


@pytest.mark.parametrize("partition", ["auto", "bound"])
def test_text_says_why_a_channel_within_the_bound_is_slow(partition):
    text = w.sbml(w.species("A", 300), w.reaction("A ->", "A"))
    # A hundred steps would replace only two hundred firings.
    shown = inspect(text, "--partition", partition, "--t-end", "1").stdout
    assert ("saves no work" in shown) == (partition == "auto")


def test_a_species_beyond_exact_counts_is_continuous():
    text = w.sbml(w.species("A", 1e20), w.species("B", 1), w.reaction("A -> B", "A"))
    assert [each["kind"] for each in report(text)["species"]] == ["continuous", "discrete"]


def test_text_shows_every_part_and_keeps_names_plain():
    text = w.sbml(
        w.species("A", 9, name="[bold]a&#x9b;2J"),
        w.species("B", 0),
        w.parameter("k", 1),
        w.rate_rule("k", "2"),
        w.parameter("u", 0),
        w.rate_rule("u", "A"),
        w.reaction("2 A <-> B", "k * A^2 - B"),
        w.event("time > 5", delay="1", u="0"),
    )
    lines = [" ".join(line.split()) for line in inspect(text).stdout.splitlines()]
    for start in (
        "A discrete 9 9 9 [bold]a\ufffd2J",
        "R 2 A -> B 81 - slow (k.start + k.speed * time) * A * A",
        "R.reverse B -> 2 A 0",
        "k 1 k.start + k.speed * time",
        "u A",
        "E 5 < time 1 u",
        "A + 2 B = 9",
        "A power such as X^2",
    ):
        assert any(line.startswith(start) for line in lines), start


@pytest.mark.parametrize(
    ("law", "words", "is_described"),
    [("A", "--molecules-per-unit 1000", True), ("delay(A, 1)", "delay()", False)],
)
def test_a_refused_model_is_described_as_far_as_it_can_be(law, words, is_described):
    result = inspect(w.sbml(w.species("A", 0.5), w.reaction("A ->", law)), "--json")
    found = json.loads(result.stdout)
    assert isinstance(result.exception, InputError)
    assert words in found["refusals"][0]
    assert ("species" in found) == is_described

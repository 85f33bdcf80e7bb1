import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hybridcli import InputError, Settings
from hybridcli.settings import load_settings
from hybridcli.settings.config import config_text


@pytest.mark.parametrize(
    ("key", "written", "value"),
    [
        ("runs", "3e4", 30000),
        ("runs", "30_000", 30000),
        ("runs", 3e4, 30000),
        ("runs", np.int32(5), 5),
        ("seed", "18446744073709551615", 2**64 - 1),
        ("seed", "010", 10),
        ("eps", ".5", 0.5),
        ("method", " SSA ", "ssa"),
        ("summary", "Yes", True),
        ("timelines", "ALL", "all"),
        ("select", "A, B,", ("A", "B")),
        ("select", "\udcc2\udcb5", ("µ",)),
        ("times", "lin:0:1:11", (0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1)),
        ("times", np.array([1, 2.5]), (1, 2.5)),
        ("set", ["k=1e-3", "X = −2"], {"k": 0.001, "X": -2}),
        ("scan", "k=log:1e-2:100:5", {"k": (0.01, 0.1, 1, 10, 100)}),
        ("scan", ["k=1,2,5", "X=lin:3:1:3"], {"k": (1, 2, 5), "X": (3, 2, 1)}),
    ],
)
def test_a_value_is_read(key, written, value):
    assert getattr(load_settings(flags={key: written}), key) == value


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"runs": "0"}, "--runs: expected a whole number from 1"),
        ({"runs": "2.5"}, "whole number"),
        ({"runs": "30.000"}, "thousands separator"),
        ({"runs": "30,000"}, "thousands separator"),
        ({"runs": True}, "expected a number"),
        ({"eps": "0,3"}, "decimal comma"),
        ({"eps": "nan"}, "finite"),
        ({"eps": float("inf")}, "finite"),
        ({"t_end": "1e999"}, "finite"),
        ({"t_end": "-1"}, "not after the start at 0"),
        ({"points": "1e9"}, "to 10,000,000"),
        ({"method": "tau"}, "hybrid, ssa, cle or ode"),
        ({"times": "2,1"}, "increasing"),
        ({"times": "0,5, 1,5"}, "decimal comma"),
        ({"times": "1,2", "points": 3}, "keep one"),
        ({"times": "1,2", "t_end": 1}, "past --t-end"),
        ({"set": "k"}, "ID=VALUE"),
        ({"set": ["k=1", "k=2"]}, "twice"),
        ({"set": "k=1", "scan": "k=1,2"}, "both --set and --scan"),
        ({"scan": "k=1:5"}, "lin:START:STOP:COUNT"),
        ({"scan": "k=log:0:1:3"}, "above 0"),
        ({"scan": ["a=lin:0:1:2000", "b=lin:0:1:2000"]}, "over the limit"),
        ({"shard": "0/2", "runs": 4}, "needs --seed"),
        ({"shard": "2/2", "runs": 4, "seed": 1}, "count from 0"),
        ({"shard": "0/5", "runs": 4, "seed": 1}, "fewer shards"),
        ({"fast": "R1", "method": "ssa"}, "leave it out"),
        ({"epsilom": 1}, "did you mean 'eps'"),
    ],
)
def test_a_bad_value_is_refused_with_its_cause(given, cause):
    with pytest.raises(InputError, match=cause):
        load_settings(flags=given)


@given(st.integers(1, 10**10), st.integers(1, 50))
def test_shards_cover_each_run_once(runs, count):
    count = min(count, runs)
    parts = [Settings(runs=runs, seed=1, shard=(i, count)).own_runs for i in range(count)]
    assert [part.start for part in parts] + [runs] == [0] + [part.stop for part in parts]
    assert min(map(len, parts)) >= max(1, max(map(len, parts)) - 1)


numbers = st.floats(allow_nan=False, allow_infinity=False)
positive = st.floats(min_value=0, exclude_min=True, allow_infinity=False)
ids = st.sampled_from(["NO", "On", "y", "null", "e1", "_1", "R1.k", "true", "Ca²⁺", "a: b"])
any_settings = st.builds(
    Settings,
    eps=positive,
    delta=st.none() | positive,
    rtol=st.none() | positive,
    partition=st.sampled_from(["auto", "bound"]),
    fast=st.none() | st.lists(ids, min_size=1),
    set=st.dictionaries(ids, numbers),
    combinatorial=st.booleans(),
    times=st.none() | st.lists(positive, min_size=1, unique=True).map(sorted),
    select=st.none() | st.lists(ids, min_size=1),
    timelines=st.none() | st.just("all") | st.integers(0, 10**6),
    runs=st.integers(4, 10**10),
    seed=st.integers(0, 2**64 - 1),
    scan=st.dictionaries(st.sampled_from(["N", "off"]), st.lists(numbers, min_size=1, unique=True)),
    shard=st.none() | st.tuples(st.integers(0, 3), st.just(4)),
)


@settings(max_examples=60)
@given(any_settings)
def test_settings_round_trip_through_yaml_and_json(tmp_path_factory, original):
    path = tmp_path_factory.getbasetemp() / "round_trip.yaml"
    path.write_text(config_text(original.to_dict()), encoding="utf-8")
    assert load_settings(path) == original
    assert Settings(**json.loads(json.dumps(original.to_dict()))) == original
    assert replace(original) == original

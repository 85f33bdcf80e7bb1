"""From a model, a table and the flags of `fit` to a `Problem`."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hybridcli.ensemble.model_cache import SET_UP, cache_of
from hybridcli.errors import InputError
from hybridcli.fitting import laws
from hybridcli.fitting.data import Table
from hybridcli.fitting.observation import Observation
from hybridcli.fitting.priors import Prior, Priors
from hybridcli.fitting.problem import Problem, Say
from hybridcli.protocols.formulas import Formulas, unused_id
from hybridcli.protocols.overlay import Protocol, lay_over
from hybridcli.sbml import Model
from hybridcli.sbml.document import Document
from hybridcli.sbml.names import find, listing, matches
from hybridcli.sbml.reading.infix_syntax import Passage
from hybridcli.settings import Settings, flag_of

_REFUSED = {
    "scan": "give each condition a column in the data",
    "parameters": "give each condition a column in the data, or draw values with --set",
    "start_from": "begin earlier with --t-start, or draw the counts with --set",
    "stop": "cells are followed until they are measured, so leave it out",
}


def pose(
    model: Model,
    settings: Settings,
    source: Any,
    estimate: Mapping[str, str],
    observe: Mapping[str, str],
    say: Say,
) -> Problem:
    """`estimate` has the text of each prior, and `observe` that of each column's law."""
    for key, remedy in _REFUSED.items():
        if settings.is_given(key):
            raise InputError(f"fit does not take {flag_of(key)}; {remedy}")
    if not estimate:
        raise InputError("name a parameter to fit and its range, as in --estimate k=0.1:100")
    table = Table(source)
    names = [*estimate, *(column for column in table.ids if column not in observe)]
    with SET_UP:
        settings = _with_new_constants(model, settings, names, {})
        of_cells = set(settings.define)
        settings = _with_new_constants(model, settings, names, observe)
        of_observations = tuple(id for id in settings.define if id not in of_cells)
        document = cache_of(model).networks.with_rules(settings)
        formulas = Formulas(
            lay_over(cache_of(model).networks.document, Protocol()),
            str(settings.quantity),
            settings.define,
        )
        priors = _priors(formulas, estimate)
        if ruled := [id for id in priors.ids if id in document.assignment_rules]:
            raise InputError(f"--estimate: a rule gives {ruled[0]}; estimate what that rule reads")
        texts, conditions = _roles(table, observe, document, formulas.names, priors, say)
        observations, definitions = _observations(texts, formulas, document, settings)
    data = table.data(list(texts), conditions)
    for notice in table.notices:
        say(notice)
    if (early := data.time < settings.start_time).any():
        raise data.mistake(
            int(early.argmax()),
            f"time {data.time[early][0]:g} is before the start at {settings.start_time:g}; "
            "begin earlier with --t-start",
        )
    given = {find(formulas.names, name): value for name, value in settings.set.items()}
    for id, value in given.items():
        if id in data.condition_ids:
            raise InputError(f"{id} is both in --set and a column of {table.name}; keep one")
        if id in priors.ids and isinstance(value, str):
            raise InputError(
                f"{id} is both estimated and set to a formula. To let it differ between cells, "
                f"estimate a new constant m, as in --set '{id}=lognormal(ln(m), 0.3)'"
            )
    inputs = (*priors.ids, *data.condition_ids)
    is_new = [id not in cache_of(model).networks.document.quantities for id in priors.ids]
    own = [
        given.get(id, np.nan if new else document.quantities[id].value)
        for id, new in zip(priors.ids, is_new, strict=True)
    ]
    settings = replace(
        settings,
        set={id: value for id, value in given.items() if id not in inputs},
        define={**settings.define, **definitions},
        select=tuple(definitions),
        times=data.times,
        t_end=None,
        points=None,
        timelines=0,
        summary=False,
        every_firing=False,
        shard=None,
    )
    start = _start(priors, own, given)
    problem = Problem(model, settings, priors, data, observations, start, of_observations)
    _check_readings(problem)
    return problem


def _with_new_constants(
    model: Model, settings: Settings, names: list[str], laws: Mapping[str, str]
) -> Settings:
    """An estimated id or a column that only formulas know becomes a parameter."""
    document = cache_of(model).networks.document
    known = {id: part.name for id, part in (document.quantities | document.reactions).items()}
    by_id = (laws, settings.set, settings.define, settings.rule, settings.delay)
    texts = [str(text) for each in by_id for text in each.values()]
    written = " ".join([*texts, *settings.event, *settings.burst, settings.divide or ""])
    read = set(re.findall(r"(?<![\w.])[A-Za-z_]\w*\b(?!\s*\()", written))
    new = [x for x in names if x in read and not matches(known, x)]
    return replace(settings, define={**dict.fromkeys(new, "1"), **settings.define})


def _priors(formulas: Formulas, estimate: Mapping[str, str]) -> Priors:
    priors = Priors(
        Prior.read(formulas.target(Passage.of("--estimate", name)), text, formulas)
        for name, text in estimate.items()
    )
    if len(set(priors.ids)) < len(priors):
        raise InputError("--estimate names one parameter twice, by its id and its name; keep one")
    return priors


def _roles(
    table: Table,
    observe: Mapping[str, str],
    document: Document,
    names: Mapping[str, str],
    priors: Priors,
    say: Say,
) -> tuple[dict[str, str], dict[str, str]]:
    """By column: the law of each reading, and the id of each condition."""
    if absent := [column for column in observe if column not in table.ids]:
        raise InputError(
            f"--observe: {table.name} has no column '{absent[0]}'; "
            f"beside the time it has {listing(table.ids) or 'none'}"
        )
    texts, conditions, unused = {}, {}, []
    for column in table.ids:
        if column in observe:
            texts[column] = observe[column]
        elif not matches(names, column):
            if alike := [id for id in names if id.lower() == column.lower()]:
                raise InputError(
                    f"{table.name}: the column {column} is almost the model's {alike[0]}; give it "
                    f"that name or a clearly different one, or say what it is with --observe"
                )
            unused.append(column)
        elif _is_constant(document, id := find(names, column)):
            if id in priors.ids:
                raise InputError(f"{id} is both estimated and a column of {table.name}; keep one")
            conditions[column] = id
        else:
            texts[column] = f'"{id}"' if not id.isidentifier() else id
    if not texts:
        example = f"{(unused or ['count'])[0]}={next(iter(document.species), 'X')}"
        raise InputError(
            f"no column of {table.name} is named after a variable of the model; say what one "
            f"measures, as in --observe '{example}'"
        )
    if unused:
        say(f"Not used, as neither --observe nor the model names such a column: {listing(unused)}.")
    return texts, conditions


def _is_constant(document: Document, id: str) -> bool:
    if id not in document.quantities or id in document.assignment_rules | document.rate_rules:
        return False
    if id not in document.species:
        return True
    return document.species[id].is_fixed and not any(id in x.assignments for x in document.events)


def _observations(
    texts: Mapping[str, str], formulas: Formulas, document: Document, settings: Settings
) -> tuple[tuple[Observation, ...], dict[str, str]]:
    """With the definitions of their arguments."""
    observations, definitions = [], dict[str, str]()
    for column, text in texts.items():
        law, parts = laws.split_law(Passage.of("--observe", f"{column}={text}", len(column) + 1))
        ids = []
        for part in parts:
            formulas.continuous(part)  # so that a mistake is shown in the flag that has it
            wanted = f"observed_{len(definitions)}"
            ids.append(unused_id(wanted, document, settings.define))
            definitions[ids[-1]] = part.text.strip()
        observations.append(Observation(column, text, law, tuple(ids)))
    return tuple(observations), definitions


def _start(priors: Priors, own: list[Any], given: Mapping[str, Any]) -> Any:
    start = priors.candidates(priors.quantiles(0.5))
    for j, (prior, value) in enumerate(zip(priors, own, strict=True)):
        low, high = prior.support
        if value is not None and low <= value <= high and (value > 0 or not prior.is_logarithmic):
            start[j] = value
        elif prior.id in given:
            raise InputError(
                f"--set {prior.id}={value:g} starts the search outside the prior {prior.text}; "
                "change one of them"
            )
    return start


def _check_readings(problem: Problem) -> None:
    network = problem.job().network
    for each, arguments in zip(problem.observations, problem.arguments(network), strict=True):
        if each.law == laws.EXACT and not network.stochastic:
            raise InputError(
                f"the rate equations have no noise, so {each.column} needs a law of its own, as "
                f"in --observe '{each.column}=normal({each.text}, 3)'"
            )
        first = arguments[0]
        each.check(problem.data, first.op == "variable" and network.variables[first.index].discrete)

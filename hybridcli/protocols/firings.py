"""--burst and --delay: what the firings of a reaction do."""

from collections.abc import Iterable
from dataclasses import replace

from hybridcli.protocols.formulas import Formulas
from hybridcli.sbml.document import DelayDefinition, Document, Reaction
from hybridcli.sbml.reading.infix_syntax import Passage


def add_bursts(document: Document, formulas: Formulas, texts: Iterable[str]) -> None:
    for whole in (Passage.of("--burst", text) for text in texts):
        name, *rest = whole.cut(":")
        if len(rest) != 1:
            raise whole.mistake("expected a reaction and a colon, as in 'make: X=geometric(10)'.")
        reaction = _reaction_in(name, document, formulas)
        bursts = dict(reaction.bursts)
        for target, size in rest[0].assignments("X=geometric(10)"):
            id = formulas.target(target)
            if id not in document.species or document.species[id].is_fixed:
                raise target.mistake(f"'{id}' is no species that reactions can change.")
            if id in bursts:
                raise target.mistake(f"'{id}' has two bursts in this reaction. Keep one.")
            bursts[id] = formulas.in_counts().read(size)
        document.reactions[reaction.id] = replace(reaction, bursts=bursts)


def add_delays(document: Document, formulas: Formulas, pairs: Iterable[tuple[str, str]]) -> None:
    given = set()
    for name, formula in pairs:
        whole = Passage.of("--delay", f"{name}={formula}")
        reaction = _reaction_in(whole.part(0, len(name)), document, formulas)
        if reaction.id in given:
            raise whole.mistake(f"'{reaction.id}' has two delays. Keep one.")
        given.add(reaction.id)
        if reaction.delay:
            document.notices.append(f"--delay replaces the model's own delay of {reaction.id}.")
        duration = formulas.read(whole.part(len(name) + 1))
        delay = DelayDefinition(duration, reaction.delay.late if reaction.delay else None)
        document.reactions[reaction.id] = replace(reaction, delay=delay)


def _reaction_in(passage: Passage, document: Document, formulas: Formulas) -> Reaction:
    if (id := formulas.id_in(passage)) not in document.reactions:
        raise passage.mistake(f"'{id}' is no reaction. `hybridsim inspect` lists them.")
    return document.reactions[id]

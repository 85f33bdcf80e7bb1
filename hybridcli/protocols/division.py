"""What --divide does to each part of a cell."""

import re

from hybridcli.model.expression import Expr, walk
from hybridcli.protocols.formulas import Formulas
from hybridcli.sbml.document import DivisionDefinition, Document
from hybridcli.sbml.reading.infix_syntax import Passage


def halving(
    document: Document, formulas: Formulas, whole: Passage, keeping: Passage | None = None
) -> tuple[dict[str, Expr], DivisionDefinition]:
    """The assignments that halve sizes and amounts, and what a stochastic run draws instead.

    A concentration is assigned at the size before the event, so half of it is half the amount.
    """
    kept = _kept(document, formulas, keeping) if keeping else set()
    kept |= {id for id, species in document.species.items() if species.compartment in kept}
    sizes = [id for id, x in document.quantities.items() if x.kind == "compartment"]
    halved = [id for id in sizes if id not in kept and id not in document.assignment_rules]
    shared = set()
    for id, species in document.species.items():
        if id in kept or id in document.assignment_rules:
            continue
        if not (species.is_fixed or id in document.rate_rules):
            shared.add(id)
        # What the model holds fixed keeps its value, be that a concentration or an amount.
        if id in shared or id in document.rate_rules or species.is_concentration:
            halved.append(id)
    for id in (id for id in sizes if id in document.assignment_rules and id not in kept):
        if _read_by(document, id).isdisjoint(halved):
            raise whole.mistake(
                f"a rule gives the size of '{id}' at all times, so it cannot be halved. Give its "
                f'rate, as in --rule "{id}\' = 0.01*{id}", or keep it.'
            )
    assignments = {id: document.value(id) / 2 for id in halved}
    return assignments, DivisionDefinition(frozenset(shared), frozenset(kept))


def _kept(document: Document, formulas: Formulas, passage: Passage) -> set[str]:
    if not (word := re.match(r"\s*keep\b", passage.text)):
        raise passage.mistake("expected what is not shared out, as in 'keep G, promoter'.")
    kept = set()
    for part in passage.part(word.end()).cut(",;"):
        id = formulas.id_in(part)
        if not (id in document.species or id in document.volume_units or id in document.reactions):
            raise part.mistake(
                f"'{id}' is no species, compartment or reaction, so it stays anyway."
            )
        kept.add(id)
    return kept


def _read_by(document: Document, id: str) -> set[str]:
    """All that its assignment rule reads, also through other rules."""
    read, pending = set[str](), [id]
    while pending:
        leaves = (x for x in walk([document.assignment_rules[pending.pop()]]) if x.op == "variable")
        new = {document.symbols.symbol(leaf).id for leaf in leaves} - read
        pending += new & document.assignment_rules.keys()
        read |= new
    return read

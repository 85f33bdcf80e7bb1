"""Beginning at another time. Solvers count from 0, so the model's formulas add the start."""

from dataclasses import fields, is_dataclass, replace
from typing import Any

from hybridcli.model.deadlines import elapsed
from hybridcli.model.expression import TIME, Expr, fold, lookup, with_args
from hybridcli.sbml.document import Document


def shift_time(document: Document, start: float) -> Document:
    known = {TIME: TIME + start}

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if node.op == "row":  # whose column then tells solvers when it changes
            moments = elapsed(node.column.values, start)
            return lookup("row", replace(node.column, values=moments), TIME)
        return with_args(node, args)

    def shifted(part: Any) -> Any:
        if isinstance(part, Expr):
            return fold([part], visit, known)[0] if "time" in part.kinds else part
        if isinstance(part, dict):
            return {key: shifted(value) for key, value in part.items()}
        if type(part) in (list, tuple):
            return type(part)(map(shifted, part))
        if is_dataclass(part) and not isinstance(part, type):
            return replace(part, **{x.name: shifted(getattr(part, x.name)) for x in fields(part)})
        return part

    result: Document = shifted(document)
    return result

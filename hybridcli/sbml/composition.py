"""Flattening hierarchical models (the comp package) with libsbml.

External files are read and screened here, and libsbml sees only copies in a folder of our own. It
therefore opens nothing that a model names.
"""

import math
import tempfile
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import libsbml

from hybridcli.errors import InputError
from hybridcli.sbml import library, limits
from hybridcli.sbml.decoding import normalise
from hybridcli.sbml.screening import attributes_of, screen
from hybridcli.sbml.source import Source


def flatten(source: Source) -> str:
    """The model as one SBML text without submodels."""
    files, references, depth = _gather(source)
    depth += limits.SUBMODEL_NESTING  # conversion factors wrap the formulas of each level
    return library.with_stack_for(depth, lambda: _flatten(files, references)) or source.text


def _gather(root: Source) -> tuple[list[str], list[dict[str, int]], int]:
    """Each file's XML, the file that each of its references means, and the greatest depth."""
    sources, positions = [root], {root.location: 0}
    screened = [screen(root.text)]
    references: list[dict[str, int]] = []
    for source, file in zip(sources, screened, strict=True):  # both grow as files are found
        references.append({})
        for definition in attributes_of(file.xml, "externalModelDefinition"):
            reference = definition.get("source", "")
            location = source.locate(reference)
            if location not in positions:
                positions[location] = len(sources)
                try:
                    sources.append(source.sibling(location))
                    screened.append(screen(sources[-1].text))
                except InputError as error:
                    raise type(error)(f"external model '{reference}': {error}") from None
                _check_total(sources)
            references[-1][reference] = positions[location]
    return [file.xml for file in screened], references, max(file.depth for file in screened)


def _check_total(sources: list[Source]) -> None:
    size = sum(len(source.text) for source in sources)
    if len(sources) > limits.EXTERNAL_FILES or size > limits.FILE_BYTES:
        raise InputError(
            f"its external models are over the limit of {limits.EXTERNAL_FILES} files or "
            f"{limits.FILE_BYTES // 2**20} MiB in all. Merge or remove some."
        )


def _flatten(files: list[str], references: list[dict[str, int]]) -> str | None:
    documents = [library.parse(xml) for xml in files]
    root = documents[0]
    if not _submodels(root.getModel()):
        return None
    _Sizes(documents, references).of(0, root.getModel().getId(), ())
    with tempfile.TemporaryDirectory() if len(files) > 1 else nullcontext("") as folder:
        if folder:
            _write_copies(documents, references, Path(folder))
        options = libsbml.ConversionProperties()
        options.addOption("flatten comp", True)
        options.addOption("performValidation", False)
        options.addOption("abortIfUnflattenable", "none")
        root.getErrorLog().clearLog()
        status = root.convert(options)
    library.raise_first_error(root)
    if status != libsbml.LIBSBML_OPERATION_SUCCESS:
        raise InputError("libsbml cannot flatten its submodels. Check it with an SBML validator.")
    return normalise(libsbml.writeSBMLToString(root))


def _write_copies(documents: list[Any], references: list[dict[str, int]], folder: Path) -> None:
    for position, (document, targets) in enumerate(zip(documents, references, strict=True)):
        comp = document.getPlugin("comp")
        for definition in comp.getListOfExternalModelDefinitions() if comp else ():
            definition.setSource(f"{targets[definition.getSource()]}.xml")
            definition.unsetMd5()
        path = folder / f"{position}.xml"
        path.write_text(libsbml.writeSBMLToString(document), encoding="utf-8")
        document.setLocationURI(f"file:{path.as_posix()}")


def _submodels(model: Any) -> list[Any]:
    comp = model.getPlugin("comp")
    return list(comp.getListOfSubmodels()) if comp else []


class _Sizes:
    """Counts what flattening would create, before libsbml tries it."""

    def __init__(self, documents: list[Any], references: list[dict[str, int]]) -> None:
        self._documents = documents
        self._references = references
        self._known: dict[tuple[int, str], int] = {}

    def of(self, file: int, id: str, parents: tuple[tuple[int, str], ...]) -> int:
        key = (file, id)
        if key in parents:
            raise InputError(f"the submodel '{id}' contains itself. Break the loop.")
        if key not in self._known and len(parents) <= limits.SUBMODEL_NESTING:
            self._known[key] = self._count(file, id, (*parents, key))
        if self._known.get(key, math.inf) > limits.SUBMODEL_ELEMENTS:
            raise InputError(
                f"its submodels are over the limit of {limits.SUBMODEL_NESTING} levels or "
                f"{limits.SUBMODEL_ELEMENTS:,} XML elements when flattened. Use fewer."
            )
        return self._known[key]

    def _count(self, file: int, id: str, parents: tuple[tuple[int, str], ...]) -> int:
        document = self._documents[file]
        model, comp = document.getModel(), document.getPlugin("comp")
        if comp and (external := comp.getExternalModelDefinition(id)):
            target = self._references[file][external.getSource()]
            return self.of(target, external.getModelRef(), parents)
        if id not in ("", model.getId()):
            model = comp.getModelDefinition(id) if comp else None
        if model is None:
            raise InputError(f"a submodel refers to '{id}', which is not defined. Define it.")
        inner = [self.of(file, item.getModelRef(), parents) for item in _submodels(model)]
        markup: str = model.toSBML()
        return markup.count("<") - markup.count("</") + sum(inner)

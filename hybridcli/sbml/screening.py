"""A first pass over the XML, so that libsbml only sees what it reads safely and quickly.

It refuses entities and excessive depth, and blanks notes, annotations and diagrams: they hold no
mathematics, take most of libsbml's time and cause most of its complaints.
"""

import re
from dataclasses import dataclass
from xml.parsers import expat

from hybridcli.errors import InputError
from hybridcli.sbml import limits
from hybridcli.sbml.decoding import DECLARATION

_PROSE = frozenset({"notes", "annotation", "annotations", "annotation-xml", "listOfLayouts"})
_DERIVATIVE = "wikipedia.org/wiki/Derivative"
_TAG = re.compile(rb"""<(?:[^>"']++|"[^"]*+"|'[^']*+')*+>""")
# libsbml reads an integer into 32 bits, and any number only as far as it makes sense.
_INTEGER_TYPE = re.compile(rb"""\stype\s*=\s*["']integer["']""")
_REAL = r"[-+]?((\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?|inf|nan)"
_NUMBERS = {
    "real": re.compile(_REAL, re.IGNORECASE | re.ASCII),
    "e-notation": re.compile(rf"{_REAL}\s*<sep/>\s*[-+]?\d+(\.0*)?", re.IGNORECASE | re.ASCII),
    "rational": re.compile(r"[-+]?\d+\s*<sep/>\s*[-+]?\d+", re.ASCII),
}


@dataclass(frozen=True)
class Screened:
    xml: str  # every element is on its original line
    depth: int  # of libsbml's trees, in which a sum of n terms is n deep
    derivatives: frozenset[str]  # function definitions annotated as standing for rateOf


class _MalformedProseError(InputError):
    pass


def screen(text: str) -> Screened:
    if not text.removeprefix(DECLARATION).strip():
        raise InputError("the file is empty. Give an SBML model.")
    data = text.encode(errors="replace")
    try:
        return _Screen(data).run()
    except _MalformedProseError:  # typed into an editor, with a bare & or an unclosed <br>
        return _Screen(_without_notes(data)).run()


def _without_notes(data: bytes) -> bytes:
    """Notes that are not closed before the next ones open are left, to be reported."""
    notes = rb"<notes\b[^<>]*+(?<!/)>(?:[^<]++|<(?!/?notes\b))*+</notes>"
    return re.sub(notes, lambda match: b"\n" * match[0].count(b"\n"), data)


def attributes_of(text: str, element: str) -> list[dict[str, str]]:
    """The attributes of each `element`, without namespace prefixes."""
    found = []

    def start(name: str, attributes: dict[str, str]) -> None:
        if name.rpartition(":")[2] == element:
            found.append({key.rpartition(":")[2]: value for key, value in attributes.items()})

    parser = _parser()
    parser.StartElementHandler = start
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise InputError(f"its manifest is not XML ({error}). Unpack the archive.") from None
    return found


def _parser() -> expat.XMLParserType:
    parser = expat.ParserCreate("UTF-8")
    parser.StartDoctypeDeclHandler = _check_doctype
    return parser


def _check_doctype(name: str, _system: str | None, _public: str | None, has_subset: int) -> None:
    if name.lower() == "html":
        raise _not_sbml("html")
    if has_subset:
        raise InputError(
            "the file's DOCTYPE declares entities or defaults, which SBML does not use and which "
            "are never expanded. Remove the DOCTYPE."
        )


def _not_sbml(root: str) -> InputError:
    if root.lower() == "html":
        return InputError(
            "this is an HTML page, not SBML. Download the model's raw file instead of its page."
        )
    return InputError(f"this is XML with the root <{root}>, not SBML. Export the model as SBML.")


class _Screen:
    def __init__(self, data: bytes) -> None:
        self._data = data
        self._parser = _parser()
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        # With this, an HTML entity such as &nbsp; is reported to us instead of being an error.
        self._parser.UseForeignDTD(True)
        self._parser.SkippedEntityHandler = self._entity
        self._blanks: list[tuple[int, int]] = []
        self._open: list[list[int]] = [[0, 0]]  # by open element: children, and the deepest's depth
        self._prose_depth = 0
        self._prose_start = 0
        self._number: list[str] = []  # the text of the open <cn>
        self._number_type = ""
        self._function: str | None = None
        self._derivatives: set[str] = set()

    def run(self) -> Screened:
        try:
            self._parser.Parse(self._data, True)
        except expat.ExpatError as error:
            raise self._malformed(error) from None
        pieces, position = [], 0
        for start, end in self._blanks:
            pieces += [self._data[position:start], b"\n" * self._data.count(b"\n", start, end)]
            position = end
        xml = _INTEGER_TYPE.sub(b"", b"".join([*pieces, self._data[position:]]))
        return Screened(xml.decode(), self._open[0][1], frozenset(self._derivatives))

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        if len(self._open) + self._prose_depth > limits.NESTING:
            raise self._past_limit(f"elements are nested over {limits.NESTING:,} deep")
        name = name.rpartition(":")[2]
        if self._prose_depth:
            self._prose_depth += 1
            if self._function and _DERIVATIVE in attributes.get("definition", ""):
                self._derivatives.add(self._function)
        elif len(self._open) == 1 and name != "sbml":
            raise _not_sbml(name)
        elif name in _PROSE:
            self._prose_depth, self._prose_start = 1, self._parser.CurrentByteIndex
        else:
            if len(self._open) == 1:
                self._blanks.append((len(DECLARATION), self._parser.CurrentByteIndex))
            self._function = attributes.get("id") if name == "functionDefinition" else None
            if name == "cn":
                self._number, self._number_type = [], attributes.get("type", "")
                self._parser.CharacterDataHandler = self._number.append
            elif name == "sep":
                self._number.append("<sep/>")
            formula = attributes.get("formula")  # Level 1's mathematics
            self._open.append([0, sum(map(formula.count, "+-*/^(,")) if formula else 0])

    def _end(self, name: str) -> None:
        if self._prose_depth:
            self._prose_depth -= 1
            if not self._prose_depth:
                self._blanks.append((self._prose_start, self._end_of_prose()))
            return
        if name.rpartition(":")[2] == "cn":
            self._check_number()
        children, depth = self._open.pop()
        depth += max(children - 2, 1) if name.endswith("apply") else 1
        if depth > limits.OPERANDS:
            raise self._past_limit(f"a formula chains over {limits.OPERANDS:,} operands")
        parent = self._open[-1]
        parent[0] += 1
        parent[1] = max(parent[1], depth)

    def _check_number(self) -> None:
        self._parser.CharacterDataHandler = None
        text = "".join(self._number).strip(" \t\n")
        if not _NUMBERS.get(self._number_type, _NUMBERS["real"]).fullmatch(text):
            raise InputError(
                f"line {self._parser.CurrentLineNumber}: {text[:40]!r} is not a number. "
                "Write it like 1234.5, with a decimal point and no other separator."
            )

    def _end_of_prose(self) -> int:
        opening = _TAG.match(self._data, self._prose_start)
        if opening and opening[0].endswith(b"/>"):
            return opening.end()
        return self._data.index(b">", self._parser.CurrentByteIndex) + 1

    def _entity(self, name: str, _is_parameter: int) -> None:
        if not self._prose_depth:
            raise InputError(
                f"line {self._parser.CurrentLineNumber}: the entity &{name}; is not part of XML. "
                "Write the character itself."
            )

    def _past_limit(self, what: str) -> InputError:
        return InputError(
            f"line {self._parser.CurrentLineNumber}: {what}, which is the limit. "
            "Break it up with assignment rules."
        )

    def _malformed(self, error: expat.ExpatError) -> InputError:
        if not self._blanks:
            if re.search(rb"<(!doctype\s+)?html", self._data[:4096], re.IGNORECASE):
                return _not_sbml("html")
            if b"<sbml" not in self._data:
                return InputError("this is not XML, so not SBML. Export the model as SBML.")
        cut_short = len(self._open) > 1 and b"sbml>" not in self._data[-200:]
        return (_MalformedProseError if self._prose_depth else InputError)(
            f"line {error.lineno}: the XML is malformed ({expat.ErrorString(error.code)}). "
            + ("The file is cut short: fetch it again." if cut_short else "Correct that line.")
        )

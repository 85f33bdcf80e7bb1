"""Antimony to SBML, by libAntimony.

That holds its models and its folders in global lists, which a Python user may be working with, and
looks for imports in the working folder first. So it runs in a process of its own.
"""

import importlib.util
import re
import subprocess
import sys
import unicodedata
from pathlib import Path

from hybridcli.errors import InputError
from hybridcli.sbml.loading.decoding import DECLARATION, normalise
from hybridcli.sbml.loading.source import Source

_INVALID = 3  # the script's exit code, with the library's complaint as its output
_SCRIPT = f"""
import sys
sys.path.insert(0, sys.argv[1])
import antimony
antimony.addDirectory(sys.argv[2])
text = sys.stdin.buffer.read().decode()
try:
    is_loaded = antimony.loadAntimonyString(text) >= 0
    sbml = is_loaded and antimony.getSBMLString(antimony.getMainModuleName())
    answer = sbml or antimony.getLastError()
except UnicodeError as error:  # a complaint may quote half of a character
    sbml, answer = None, error.object.decode(errors="replace")
sys.stdout.buffer.write(answer.encode(errors="replace"))
sys.exit(0 if sbml else {_INVALID})
"""
_PROSE_OR_FOREIGN = re.compile(
    r'```.*?```|/\*.*?\*/|(?://|#)[^\n]*|"[^"]*"|(?P<foreign>[^\0-\x7f])', re.DOTALL
)
_PLAIN = {
    sign: plain
    for signs, plain in {
        "→⟶➔⇌⇄↔": "->",
        "⇒⟹": "=>",
        "×·⋅": "*",
        "−–—": "-",
        "“”„": '"',
        "‘’′": "'",
    }.items()
    for sign in signs
}


def is_antimony(name: str, source: Source) -> bool:
    is_named_so = re.search(r"\.(ant|antimony)(\.gz)?$", name, re.IGNORECASE)
    return bool(is_named_so) and not source.text.removeprefix(DECLARATION).lstrip().startswith("<")


def as_sbml(source: Source) -> Source:
    if not (library := importlib.util.find_spec("antimony")) or not library.origin:
        raise InputError(
            "reading Antimony needs hybridsim's `antimony` extra; install it with: "
            "pip install antimony"
        )
    text = source.text.removeprefix(DECLARATION).replace("\xa0", " ")
    if not text.strip() or "\0" in text:
        raise InputError("the file is empty, or is not text. Give a model in Antimony.")
    packages, folder = Path(library.origin).parent.parent, Path(source.location).parent
    done = subprocess.run(
        [sys.executable, "-P", "-c", _SCRIPT, packages, Path.cwd()],
        input=text.encode(errors="replace"),
        capture_output=True,
        cwd=folder if folder.is_dir() else None,
        check=False,
    )
    answer = done.stdout.decode(errors="replace")
    if done.returncode == _INVALID:
        cause = " ".join(answer.split()).replace(" in model string", "")[:400].rstrip(".")
        raise InputError(f"invalid Antimony. {_pasted_sign(text) or f'{cause}. Correct it.'}")
    if done.returncode:
        last_words = done.stderr.decode(errors="replace").strip().rpartition("\n")[2][:200]
        remedy = _pasted_sign(text) or "Check that no file imports itself, or give it as SBML."
        cause = last_words or f"exit code {done.returncode}"
        raise InputError(f"libAntimony stopped on it ({cause}). {remedy}")
    return Source(normalise(answer), source.location)


def _pasted_sign(text: str) -> str:
    """The first one outside comments and quotes, with what to write instead."""
    for found in _PROSE_OR_FOREIGN.finditer(text):
        if sign := found["foreign"]:
            line, name = text.count("\n", 0, found.start()) + 1, unicodedata.name(sign, "sign")
            remedy = f"Write {_PLAIN[sign]}" if sign in _PLAIN else "Use ASCII"
            return (
                f"The '{sign}' ({name.lower()}) in line {line} is not part of it. {remedy} there."
            )
    return ""

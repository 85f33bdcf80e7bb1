"""python -m validation.mutation: damaged input gives a result or exit code 2.

Each mutant follows from its kind, the seed and its number alone, and gets a process of its own
under a cap on memory and time. SBML is built for `ode` and for the stochastic methods. SED-ML,
Antimony, formulas and tables are also simulated for a moment.
"""

import gzip
import io
import random
import re
import resource
import tempfile
import zipfile
from collections import Counter
from functools import cache, partial
from pathlib import Path

import click

from hybridcli.ensemble.cpus import usable_cpus
from hybridcli.sbml import build_network, read_model
from validation import mutated_protocols
from validation.sbml.isolation import Outcome, Runner

ROOT = Path(__file__).parent.parent
FOLDERS = tuple(ROOT / name for name in ("sbml_models", "tests/cases", "tests/faults"))
KINDS = ("sbml", "sedml", "antimony", "formula", "table")
MEMORY = 2**30
SECONDS = 20.0

ODD_NUMBERS = (
    *("0", "-0", "-1", "1", "2", "3", "0.5", "1e308", "-1e308", "1e-320", "1e999", "NaN", "INF"),
    *("-INF", "2147483648", "9" * 400),
)
ODD_WORDS = (
    *("", " ", "1,5", "true", "a b", "é", "&#10;", "time", "mole", "item", "avogadro", "second"),
    *("substance", "model.xml", "part.xml", ".", "%00"),
)
OPERATORS = (
    *("plus", "minus", "times", "divide", "power", "root", "log", "ln", "exp", "factorial", "eq"),
    *("lt", "and", "not", "floor", "rem", "max", "piecewise", "lambda", "bvar", "degree", "sep"),
    *("apply", "ci", "cn", "csymbol", "semantics", "infinity", "notanumber", "true", "logbase"),
)
_VALUE = re.compile(r'(?<==")[^"]*(?=")|(?<=>)[^<>]*[^<>\s][^<>]*(?=<)')
_NUMBER = re.compile(r'(?<!level=")(?<!version=")(?<=[">]) ?-?[\d.][\de.+-]* ?(?=["<])')
_ID = re.compile(r'(?<= id=")\w+')
_REFERENCE = re.compile(
    r'(?<=<ci>)[^<]+|((?<=species=")|(?<=variable=")|(?<=Ref=")|(?<=Reference=")|(?<=range="))\w+'
)
_ATTRIBUTE = re.compile(r'\s[\w:]+="[^"]*"')
_OPENING = re.compile(r"<([\w:]+)[^<>]*>")

MANIFEST = """<omexManifest xmlns="http://identifiers.org/combine.specifications/omex-manifest">
<content location="./model.xml" format="http://identifiers.org/combine.specifications/sbml"
master="true"/></omexManifest>"""
INCLUDING = """<sbml xmlns="http://www.sbml.org/sbml/level3/version1/core" level="3" version="1"
xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true">
<model id="whole" substanceUnits="item" timeUnits="second"><listOfParameters>
<parameter id="pace" value="2" constant="true"/></listOfParameters>
<listOfCompartments><compartment id="room" size="1" constant="true"><comp:listOfReplacedElements>
<comp:replacedElement comp:submodelRef="a" comp:idRef="c"/></comp:listOfReplacedElements>
</compartment></listOfCompartments><comp:listOfSubmodels>
<comp:submodel comp:id="a" comp:modelRef="part" comp:timeConversionFactor="pace"/>
<comp:submodel comp:id="b" comp:modelRef="part" comp:extentConversionFactor="pace"/>
</comp:listOfSubmodels><comp:listOfPorts><comp:port comp:id="door" comp:idRef="room"/>
</comp:listOfPorts></model><comp:listOfExternalModelDefinitions>
<comp:externalModelDefinition comp:id="part" comp:source="part.xml"/>
</comp:listOfExternalModelDefinitions></sbml>"""


def _span(text, pattern, rng):
    spans = [match.span() for match in pattern.finditer(text)]
    return rng.choice(spans) if spans else (0, 0)


def _element(text, rng):
    """From an opening tag to the next closing tag of its name."""
    start, end = _span(text, _OPENING, rng)
    if start == end or text[end - 2] == "/":
        return start, end
    closing = f"</{_OPENING.match(text, start)[1]}>"
    place = text.find(closing, end)
    return start, end if place < 0 else place + len(closing)


def _mutated_text(text, donor, rng):
    """Mostly still XML, so that the damage reaches libsbml and what comes after it."""
    start, end = _element(text, rng)
    match rng.randrange(14):
        case 0:
            (start, end), new = _span(text, _VALUE, rng), rng.choice(ODD_NUMBERS + ODD_WORDS)
        case 1 | 2 | 10 | 11:
            (start, end), new = _span(text, _NUMBER, rng), rng.choice(ODD_NUMBERS)
        case 3 | 4 | 12:
            (start, end), new = _span(text, _REFERENCE, rng), text[slice(*_span(text, _ID, rng))]
        case 13:
            start, end = _span(text, re.compile("true|false"), rng)
            new = rng.choice(["true", "false"])
        case 5:
            start, end = _span(text, _ATTRIBUTE, rng)
            new = rng.choice(["", text[start:end] + donor[slice(*_span(donor, _ATTRIBUTE, rng))]])
        case 6:
            new = text[start:end] * rng.choice([0, 0, 2, 50])
        case 7:
            new = rng.choice(["", text[start:end]]) + donor[slice(*_element(donor, rng))]
        case 8:
            start, end = _span(text, re.compile(r"<\w+/>"), rng)
            new = f"<{rng.choice(OPERATORS)}/>"
        case _:
            name, depth = rng.choice([*OPERATORS, "notes", "annotation"]), rng.choice([1, 1, 3000])
            new = f"<{name}>" * depth + text[start:end] + f"</{name}>" * depth
    return text[:start] + new + text[end:]


def _mutated_bytes(data, rng):
    # Headers and an archive's directory lie at the two ends.
    near = rng.randrange(min(len(data), 250) + 1)
    place = rng.choice([near, len(data) - near, rng.randrange(len(data) + 1)])
    size = rng.choice([1, 1, 2, 4, 64])
    new = rng.choice([b"", rng.randbytes(size), b"\xff" * size, b"\0" * size])
    return data[:place] if rng.random() < 0.1 else data[:place] + new + data[place + size :]


def _archive(files, rng):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, data in files.items():
            method = rng.choice([zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED])
            archive.writestr(zipfile.ZipInfo(name), data, method)
    return buffer.getvalue()


@cache
def _originals(folders):
    return sorted(path for folder in folders for path in folder.rglob("*.xml"))


def mutant(number, seed, folders=FOLDERS):
    """The bytes of a file: plain, gzipped or a COMBINE archive."""
    rng = random.Random(f"{seed} {number}")
    text, donor = (rng.choice(_originals(folders)).read_text("utf-8") for _ in range(2))
    form = rng.choice(["plain", "plain", "plain", "gzip", "archive", "submodels"])
    texts = {"model.xml": text}
    if form == "submodels":
        texts = {"model.xml": INCLUDING, "part.xml": text}
    if form in ("archive", "submodels"):
        texts["manifest.xml"] = MANIFEST
    in_bytes = rng.random() < (0.1 if form == "plain" else 0.3)
    for _ in range(0 if in_bytes else rng.choice([1, 1, 1, 2, 4])):
        name = rng.choice(list(texts))
        texts[name] = _mutated_text(texts[name], donor, rng)
    encoding = rng.choice(["utf-8"] * 6 + ["utf-8-sig", "utf-16", "utf-32-be", "cp1252"])
    files = {name: text.encode(encoding, "replace") for name, text in texts.items()}
    data = _archive(files, rng) if len(files) > 1 else files["model.xml"]
    if form == "gzip":
        data = gzip.compress(data, mtime=0)
    for _ in range(rng.choice([1, 1, 3]) if in_bytes else 0):
        data = _mutated_bytes(data, rng)
    return data


def _cap_memory():
    used = int(re.search(r"VmData:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024
    resource.setrlimit(resource.RLIMIT_DATA, (used + MEMORY, used + MEMORY))


def _write_protocol(kind, number, seed, folder):
    return mutated_protocols.write(kind, random.Random(f"{seed} {number}"), folder, _mutated_text)


def load(number, seed, folders, scratch, kind):
    if kind != "sbml":
        written = _write_protocol(kind, number, seed, scratch / str(number))
        _cap_memory()
        mutated_protocols.simulate(*written)
        return Outcome("right")
    path = scratch / f"{number}.xml"
    path.write_bytes(mutant(number, seed, folders))
    _cap_memory()
    try:
        model = read_model(path)
        build_network(model, stochastic=False)
        build_network(model, stochastic=True)
    finally:
        path.unlink()
    return Outcome("right")


def outcomes(count, seed, jobs=1, folders=FOLDERS, kind="sbml"):
    """By mutant. "refused" is an `InputError`, which the command reports with exit code 2.

    One that "failed" is a sound input whose run meets something like a division by zero.
    """
    with tempfile.TemporaryDirectory() as scratch:
        check = partial(load, seed=seed, folders=folders, scratch=Path(scratch), kind=kind)
        return Runner(jobs, SECONDS).map(check, list(range(count)), lambda _: ("refused", "failed"))


@click.command()
@click.argument("folders", nargs=-1, type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--count", default=5000, show_default=True, help="Mutants of each kind.")
@click.option("--seed", default=1, show_default=True)
@click.option("--jobs", default=usable_cpus, type=int, help="Mutants at a time.")
@click.option("--keep", type=click.Path(path_type=Path), help="A folder for those that fail.")
@click.option("--kind", "kinds", type=click.Choice(KINDS), multiple=True, help="[default: all]")
def main(folders, count, seed, jobs, keep, kinds):
    """Mutate the *.xml in FOLDERS, or the project's own inputs. Exit 1 on a crash or a hang."""
    folders, any_broke = folders or FOLDERS, False
    for kind in kinds or KINDS:
        found = outcomes(count, seed, jobs, folders, kind)
        broken = [n for n, outcome in found.items() if outcome.status in ("crashed", "hung")]
        for number in broken if keep else ():
            keep.mkdir(parents=True, exist_ok=True)
            if kind == "sbml":
                (keep / f"{seed}-{number}.xml").write_bytes(mutant(number, seed, folders))
            else:
                print(*_write_protocol(kind, number, seed, keep / f"{kind}-{seed}-{number}"))
        counts = Counter(outcome.status for outcome in found.values())
        print(
            f"{kind}: {counts['right']} accepted, {counts['refused']} refused, {counts['failed']} "
            f"failed in their run, {len(broken)} crashed or hung"
        )
        any_broke |= bool(broken)
    raise SystemExit(any_broke)


if __name__ == "__main__":
    main()

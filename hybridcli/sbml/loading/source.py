"""Where a model's text comes from: a file, standard input, gzip or a COMBINE archive."""

import gzip
import io
import posixpath
import re
import sys
import zipfile
import zlib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO
from urllib.parse import unquote

from hybridcli.errors import InputError, UnsupportedModelError
from hybridcli.sbml import limits
from hybridcli.sbml.loading.decoding import decode, normalise
from hybridcli.sbml.loading.screening import attributes_of
from hybridcli.sbml.names import listing
from hybridcli.spelling import closest

_DAMAGED = (OSError, EOFError, zlib.error, zipfile.BadZipFile, RuntimeError, ValueError)
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_SCHEME = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+:|[/\\]{2}")  # one letter is a Windows drive


@dataclass(frozen=True)
class Source:
    """XML text, and the place against which its references to other files are resolved."""

    text: str
    location: str = ""  # a path, or a member of `archive`; empty where there is no file
    archive: zipfile.ZipFile | None = None
    is_master: bool = False  # as the archive's manifest says

    def locate(self, reference: str) -> str:
        """The location of an external model definition."""
        path = unquote(re.sub(r"^file:(//(localhost)?(?=/))?", "", reference))
        if _SCHEME.match(path):
            raise UnsupportedModelError(
                f"the external model '{reference}' is not a local file, and nothing is "
                "downloaded. Save it beside the model and give its file name as comp:source."
            )
        if self.archive is not None:
            return posixpath.normpath(posixpath.join(posixpath.dirname(self.location), path))
        if not self.location:
            raise InputError(
                f"the model refers to the file '{reference}', but was not itself read from a "
                "file. Give the model's path."
            )
        return str((Path(self.location).parent / path).resolve())

    def sibling(self, location: str) -> "Source":
        if self.archive is not None:
            return _member(self.archive, location)
        if Path(location).exists() and not Path(location).is_file():
            raise InputError("it is not a regular file. Correct comp:source.")
        return open_file(Path(location))


def open_file(path: Path) -> Source:
    return _unpack(_read_file(path), str(path.resolve()))


def open_experiments(path: str) -> list[Source]:
    """The SED-ML files of an archive, with its masters first, or else the file itself."""
    is_piped = path == "-"
    data = _read_standard_input() if is_piped else _read_file(Path(path))
    if not data.startswith(_ZIP):
        return [_unpack(data, "" if is_piped else str(Path(path).resolve()))]
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except _DAMAGED as error:
        raise _damaged(error) from None
    names, manifest = _contents(archive)
    listed = _listed(archive, manifest, r"[/.:]sed-?ml\b") if manifest else {}
    found = sorted(listed, key=lambda name: not listed[name])
    found = found or [name for name in names if name.lower().endswith(".sedml")]
    return [replace(_member(archive, name), is_master=listed.get(name, False)) for name in found]


def _read_file(path: Path) -> bytes:
    try:
        with path.open("rb") as stream:
            return _read(stream)
    except FileNotFoundError:
        raise InputError(f"no such file.{_similar_file(path)}") from None
    except OSError as error:
        if path.is_dir():
            raise InputError("this is a folder. Give the SBML file in it.") from None
        raise InputError(f"cannot be read: {error.strerror}. Check the path and rights.") from None


def open_standard_input() -> Source:
    return _unpack(_read_standard_input(), "")


def _read_standard_input() -> bytes:
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("nothing is piped in. Pipe in an SBML model, or give its path.")
    return _read(sys.stdin.buffer)


def _similar_file(path: Path) -> str:
    try:
        names = [entry.name for entry in path.parent.iterdir()]
    except OSError:
        names = []
    close = closest(path.name, names, cutoff=0.8)
    return f" Did you mean {path.with_name(close)}?" if close else " Check the path."


def _read(stream: io.BufferedIOBase | IO[bytes], state: str = "") -> bytes:
    data = bytearray()
    while chunk := stream.read(2**20):
        data += chunk
        if len(data) > limits.FILE_BYTES:
            raise InputError(
                f"the file is over the limit of {limits.FILE_BYTES // 2**20} MiB{state}. "
                "Check that it is the model, or remove its annotations."
            )
    return bytes(data)


def _unpack(data: bytes, location: str) -> Source:
    try:
        if data.startswith(b"\x1f\x8b"):
            data = _read(gzip.GzipFile(fileobj=io.BytesIO(data)), " once decompressed")
        if data.startswith(_ZIP):
            archive = zipfile.ZipFile(io.BytesIO(data))
            return _member(archive, _model_in(archive))
    except _DAMAGED as error:
        raise _damaged(error) from None
    return Source(normalise(decode(data)), location)


def _damaged(error: Exception) -> InputError:
    return InputError(f"cannot be decompressed ({error}). Download or pack it again.")


def _member(archive: zipfile.ZipFile, name: str) -> Source:
    members = {posixpath.normpath(info.filename): info for info in archive.infolist()}
    if name not in members:
        raise InputError(f"the archive lacks its file '{name}'. Download or pack it again.")
    # Other methods decompress a whole block at once, whatever its size.
    if members[name].compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"'{name}' is not compressed with deflate. Unpack the archive first.")
    try:
        with archive.open(members[name]) as stream:
            data = _read(stream, " once decompressed")
    except _DAMAGED as error:
        raise _damaged(error) from None
    return Source(normalise(decode(data)), name, archive)


def _model_in(archive: zipfile.ZipFile) -> str:
    """The manifest's master SBML file, or else the only one."""
    names, manifest = _contents(archive)
    listed = _listed(archive, manifest, r"[/.:]sbml\b") if manifest else {}
    models = [name for name, is_master in listed.items() if is_master] or list(listed)
    if not models:
        models = [name for name in names if _looks_like_sbml(archive, name)]
    if not models:
        raise InputError("the archive holds no SBML model. Give an SBML file.")
    if len(models) > 1:
        raise InputError(
            f"the archive holds several SBML models ({listing(models)}) and marks no single one "
            "as master. Unpack it and give the one to simulate, or choose a --task."
        )
    return models[0]


def _contents(archive: zipfile.ZipFile) -> tuple[list[str], str | None]:
    """The names of its files, and that of its manifest."""
    names = [posixpath.normpath(name) for name in archive.namelist() if "__MACOSX" not in name]
    manifests = [name for name in names if posixpath.basename(name) == "manifest.xml"]
    return names, min(manifests, key=len, default=None)


def _listed(archive: zipfile.ZipFile, manifest: str, format: str) -> dict[str, bool]:
    """The files whose format fits that pattern, and whether each is a master."""
    found: dict[str, bool] = {}
    for entry in attributes_of(_member(archive, manifest).text, "content"):
        if re.search(format, entry.get("format", ""), re.IGNORECASE):
            path = unquote(entry.get("location", "")).lstrip("/")
            name = posixpath.normpath(posixpath.join(posixpath.dirname(manifest), path))
            found[name] = found.get(name, False) or entry.get("master", "").lower() in ("true", "1")
    return found


def _looks_like_sbml(archive: zipfile.ZipFile, name: str) -> bool:
    if not name.lower().endswith((".xml", ".sbml")):
        return False
    return re.search(r"<(\w+:)?sbml\s", _member(archive, name).text) is not None

"""Which file a job writes, and whether it starts, carries on or is already done."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import count, takewhile
from pathlib import Path

from hybridcli.errors import InputError
from hybridcli.results.checkpoint import Checkpoint
from hybridcli.results.provenance import Provenance
from hybridcli.results.recorder import fresh_start
from hybridcli.results.results import Results
from hybridcli.results.stored import open_stored
from hybridcli.results.workspace import BusyError, Workspace, part_path, refuse_existing

NUMBERED = ""  # in place of a name: <model>.h5, or the next free numbered name


class Output:
    """Decides for the job `wanted`. If its seed was only drawn, a stored job's seed will do."""

    def __init__(self, wanted: Provenance, seed_is_given: bool) -> None:
        self._wanted = wanted
        self._settings = wanted.settings
        self._ignored = () if seed_is_given else ("seed",)

    def claim(self, out: str) -> Workspace:
        if out != NUMBERED:
            return Workspace(Path(out).expanduser())
        if self._settings.resume and (earlier := self._earlier_attempt()):
            return Workspace(earlier)
        # A requeued job must meet its twin's lock, not start a second file beside it.
        takes_turns = not self._settings.resume
        for path in self._numbered_names():
            if _is_taken(path):
                continue
            try:
                workspace = Workspace(path)
            except BusyError:
                if takes_turns:
                    continue
                raise
            if not _is_taken(path):
                return workspace
            workspace.close()
        raise AssertionError("the names never run out")

    def start(self, workspace: Workspace) -> Checkpoint | Results:
        """Where to begin, or the results if there is nothing to do."""
        settings = self._settings
        if settings.resume:
            try:
                if found := self._to_resume(workspace):
                    return found
            except InputError:
                if not settings.force:
                    raise
        refuse_existing(workspace, settings.force)
        return fresh_start(self._wanted, settings.compress, settings.force)

    def _to_resume(self, workspace: Workspace) -> Checkpoint | Results | None:
        out = workspace.out
        if checkpoint := Checkpoint.load(out):
            self._refuse_changes(checkpoint.provenance, f"the unfinished {out}")
            checkpoint = replace(checkpoint, replace=checkpoint.replace or self._settings.force)
            if out.exists() and not checkpoint.replace:
                raise InputError(f"{out} exists; move it, or add --force to replace it")
            return checkpoint
        workspace.clear()
        if not out.exists():
            return None
        with open_stored(out) as finished:
            self._refuse_changes(finished.provenance, str(out))
        return open_stored(out)

    def _refuse_changes(self, stored: Provenance, what: str) -> None:
        if differences := stored.differences(self._wanted, self._ignored):
            raise InputError(
                f"cannot resume: {what} and this command differ in {' and '.join(differences)}; "
                "repeat the first command, choose another --out, or start again with --force"
            )

    def _earlier_attempt(self) -> Path | None:
        """This job unfinished, or else finished, or else any unfinished one, to be refused."""
        ranked = []
        for path in takewhile(_is_taken, self._numbered_names()):
            with suppress(InputError):
                if checkpoint := Checkpoint.load(path):
                    stored = checkpoint.provenance
                else:
                    with open_stored(path) as finished:
                        stored = finished.provenance
                differs = bool(stored.differences(self._wanted, self._ignored))
                if checkpoint or not differs:
                    ranked.append(((differs, not checkpoint), path))
        return min(ranked)[1] if ranked else None

    def _numbered_names(self) -> Iterator[Path]:
        stem = (
            re.sub(r'[\x00-\x1f<>:"/\\|?*]', "_", self._wanted.model_name).lstrip(".-") or "model"
        )
        if shard := self._settings.shard:
            stem += f".shard-{shard[0]:0{len(str(shard[1] - 1))}}-of-{shard[1]}"
        return (Path(f"{stem}-{n}.h5" if n > 1 else f"{stem}.h5") for n in count(1))


def _is_taken(path: Path) -> bool:
    return path.exists() or part_path(path, "checkpoint").exists()

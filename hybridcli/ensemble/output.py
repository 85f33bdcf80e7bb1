"""Which file a job writes, and whether it starts, carries on or is already done."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import count, takewhile
from pathlib import Path

from hybridcli.errors import InputError
from hybridcli.results.contents.provenance import NOT_REPEATABLE, Provenance
from hybridcli.results.files.workspace import (
    BusyError,
    UnreadableError,
    Workspace,
    part_path,
    refuse_existing,
)
from hybridcli.results.recording.checkpoint import Checkpoint
from hybridcli.results.recording.recorder import fresh_start
from hybridcli.results.stored.ensemble import StoredEnsemble
from hybridcli.results.stored.finished import open_finished
from hybridcli.settings import Settings
from hybridcli.settings.releases import left_to_default
from hybridcli.version import __version__

NUMBERED = ""  # in place of a name: <model>.h5, or the next free numbered name


class Output:
    """The file of the job `wanted`, whose settings were resolved from those `given`."""

    def __init__(self, wanted: Provenance, given: Settings) -> None:
        self._wanted = wanted
        self._settings = wanted.settings
        self._given = given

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

    def start(self, workspace: Workspace) -> Checkpoint | StoredEnsemble:
        """Where to begin, or the results if there is nothing to do."""
        settings = self._settings
        if settings.resume:
            try:
                if found := self._to_resume(workspace):
                    return found
            except InputError as error:
                if not settings.force or isinstance(error, UnreadableError):
                    raise
        refuse_existing(workspace, settings.force)
        return fresh_start(self._wanted, settings.compress, settings.force)

    def _to_resume(self, workspace: Workspace) -> Checkpoint | StoredEnsemble | None:
        out = workspace.out
        if checkpoint := Checkpoint.load(out):
            self._refuse_changes(checkpoint.provenance, f"the unfinished {out}")
            checkpoint = replace(checkpoint, replace=checkpoint.replace or self._settings.force)
            if out.exists() and not checkpoint.replace:
                raise InputError(f"{out} exists; move it, or add --force to replace it")
            return self._taken_over(checkpoint)
        workspace.clear()
        if not out.exists():
            return None
        with open_finished(out) as finished:
            self._refuse_changes(finished.provenance, str(out))
        return open_finished(out)

    def _taken_over(self, checkpoint: Checkpoint) -> Checkpoint:
        """With this command's provenance, and the stored job's values for what it left open."""
        stored, tally = checkpoint.provenance, checkpoint.tally
        kept = {key: getattr(stored.settings, key) for key in self._left_open(stored)}
        kept["keep_going"] = stored.settings.keep_going or self._settings.keep_going
        provenance = replace(self._wanted, settings=replace(self._settings, **kept))
        if stored.releases[-1] != __version__:
            notice = (
                f"the first {tally.done:,} runs are from hybridsim "
                f"{' and '.join(stored.releases)}, and {__version__} carries on; {NOT_REPEATABLE}"
            )
            if changed := provenance.differences(self._wanted, ["seed"]):
                notice += f". It keeps the defaults that it began with: {' and '.join(changed)}"
            tally = replace(tally, notices=(*tally.notices, notice))
        return replace(checkpoint, provenance=provenance.after(stored.releases), tally=tally)

    def _left_open(self, stored: Provenance) -> list[str]:
        """The settings in which a stored job may differ, since this command did not choose them."""
        keys = left_to_default(self._given, stored.settings, stored.releases[0])
        return [*keys, "seed"] if self._given.seed is None else keys

    def _differences(self, stored: Provenance) -> list[str]:
        return stored.mismatches(self._wanted, self._left_open(stored))

    def _refuse_changes(self, stored: Provenance, what: str) -> None:
        if differences := self._differences(stored):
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
                    with open_finished(path) as finished:
                        stored = finished.provenance
                differs = bool(self._differences(stored))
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

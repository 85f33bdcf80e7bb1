"""How far a job has come, saved every second."""

import json
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from hybridcli.errors import InputError
from hybridcli.results.contents.batch import Tally, Work
from hybridcli.results.contents.moments import Array, Moments, Node
from hybridcli.results.contents.provenance import Provenance
from hybridcli.results.contents.violations import Violation
from hybridcli.results.files.durability import sync_folder, synced_file
from hybridcli.results.files.workspace import DATA, Workspace, check_is_content_error, part_path

SECONDS_BETWEEN = 1.0
_LONGEST_LAG = 2.0


@dataclass(frozen=True)
class Checkpoint:
    """All that a job needs to carry on, beside the data in its workspace."""

    provenance: Provenance
    compress: bool
    replace: bool  # the job was started with --force
    tally: Tally
    lengths: Mapping[str, int]  # of the workspace's parts
    pending: Array  # runs that wait for a whole chunk

    def save(self, workspace: Workspace) -> None:
        """Only once the data are on the disk. If anything fails, the earlier checkpoint stands."""
        workspace.sync()
        out = workspace.out
        tally, nodes = self.tally, self.tally.moments.nodes
        facts = {
            "provenance": self.provenance.to_dict(),
            "flags": [self.compress, self.replace],
            "position": [tally.done, tally.point],
            **tally.work.to_stored(),
            "notices": tally.notices,
            "nodes": [[node.first, node.count] for node in nodes],
            "lengths": self.lengths,
            "failed": tally.failed,
            "violations": list(map(asdict, tally.violations)),
        }
        sizes: dict[str, Any] = {
            f"sizes_{node.first}": node.sizes for node in nodes if node.sizes is not None
        }
        with synced_file(part_path(out, "next")) as file:
            np.savez(
                file,
                facts=np.frombuffer(json.dumps(facts).encode(), np.uint8),
                moments=np.array([[node.mean, node.squares] for node in nodes]),
                fast_ticks=tally.fast_ticks,
                pending=self.pending,
                **sizes,
            )
        part_path(out, "next").replace(workspace.checkpoint)
        sync_folder(out.parent)

    @classmethod
    def load(cls, out: Path) -> Self | None:
        path = part_path(out, "checkpoint")
        if not path.exists():
            return None
        from zipfile import BadZipFile

        try:
            with path.open("rb") as file, np.load(file) as stored:
                arrays = dict(stored)
            facts = json.loads(arrays["facts"].tobytes())
        except (OSError, ValueError, KeyError, EOFError, BadZipFile) as error:
            check_is_content_error(path, error)
            raise InputError(f"{path} is damaged; start again with --force") from None
        if out.exists() and not part_path(out, DATA).exists():
            return None  # killed between renaming the data and tidying up
        pairs = zip(facts["nodes"], arrays["moments"], strict=True)
        moments = Moments(
            tuple(
                Node(first, count, mean, squares, arrays.get(f"sizes_{first}"))
                for (first, count), (mean, squares) in pairs
            )
        )
        done, point = facts["position"]
        work, notices = Work.from_stored(facts), tuple(facts["notices"])
        violations = tuple(Violation(**each) for each in facts.get("violations", ()))
        ticks, failed = arrays["fast_ticks"], facts.get("failed", 0)
        tally = Tally(done, point, moments, ticks, work, notices, failed, violations)
        provenance = Provenance.from_dict(facts["provenance"], path)
        compress, replace = facts["flags"]
        return cls(provenance, compress, replace, tally, facts["lengths"], arrays["pending"])


class Keeper:
    """Saves the latest checkpoint from a thread of its own."""

    def __init__(self, workspace: Workspace, latest: Callable[[], Checkpoint]) -> None:
        self._workspace = workspace
        self._latest = latest
        self._saved = latest()
        self._stopped = threading.Event()
        self._saving = threading.Lock()
        self._busy_since: float | None = None
        self._error: OSError | None = None
        threading.Thread(target=self._keep, name="hybridsim", daemon=True).start()

    def keep_pace(self) -> None:
        """Hold the writer back while the disk lags, or a kill would lose more than seconds."""
        while (since := self._busy_since) and time.monotonic() - since > _LONGEST_LAG:
            time.sleep(0.02)
        if self._error:
            raise self._error

    def stop(self) -> None:
        with self._saving:
            self._stopped.set()

    def _keep(self) -> None:
        while not self._stopped.wait(SECONDS_BETWEEN):
            if (checkpoint := self._latest()) is self._saved:
                continue
            self._busy_since = time.monotonic()
            try:
                with self._saving:
                    if not self._stopped.is_set():
                        checkpoint.save(self._workspace)
                self._saved = checkpoint
            except OSError as error:
                self._error = error
            finally:
                self._busy_since = None

"""The output folder of a survey, in which it replaces only what it wrote itself and nobody has changed.

Beside the results, .mtfast/ holds a small state file per station, the checksum of each file that was written,
and the scratch files of a run.
"""

import errno
import hashlib
import json
import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from uuid import uuid4

from mtfast.base.errors import MtfastError
from mtfast.base.output import FileKind, naming_faults, set_aside
from mtfast.base.times import to_ns
from mtfast.model.station import Station

# State of any other version, like damaged state, is ignored: it only ever saves work.
STATE_VERSION = 1
FOREIGN = "is not known to be as this survey wrote it"
_DRAFT = FileKind("a draft")


@dataclass(frozen=True)
class Outline:
    """Where and when a station recorded, and what."""

    start_ns: int
    end_ns: int
    latitude: float | None
    longitude: float | None
    channels: tuple[str, ...]

    @classmethod
    def of(cls, station: Station) -> "Outline":
        site = station.site
        return cls(to_ns(station.start), to_ns(station.end), site.latitude, site.longitude, station.channels)


@dataclass(frozen=True)
class State:
    """Written once a station's files are in place."""

    inputs: str
    job: str
    outline: Outline
    has_result: bool


@dataclass(frozen=True)
class Folder:
    path: Path
    run: str  # names the scratch folder, which a task left over from a killed run then cannot find

    @classmethod
    def at(cls, path: str | os.PathLike[str]) -> "Folder":
        return cls(Path(os.path.abspath(os.path.expanduser(path))), uuid4().hex)

    @property
    def home(self) -> Path:
        return self.path / ".mtfast"

    @property
    def scratch(self) -> Path:
        return self.home / f"scratch-{self.run}"

    def results(self, stem: str) -> tuple[Path, Path]:
        return self.path / f"{stem}.edi", self.path / f"{stem}.png"

    @property
    def summaries(self) -> tuple[Path, Path]:
        return self.path / "summary.csv", self.path / "index.html"

    def state(self, stem: str) -> State | None:
        try:
            saved = json.loads(self._state_file(stem).read_bytes())
            if saved["mtfast_state"] != STATE_VERSION:
                return None
            facts = saved["outline"]
            span = [int(facts[key]) for key in ("start_ns", "end_ns")]
            place = [None if facts[key] is None else float(facts[key]) for key in ("latitude", "longitude")]
            outline = Outline(span[0], span[1], place[0], place[1], tuple(facts["channels"]))
            return State(saved["inputs"], saved["job"], outline, saved["has_result"])
        except (OSError, ValueError, LookupError, TypeError):
            return None

    def save_state(self, stem: str, state: State) -> None:
        text = json.dumps({"mtfast_state": STATE_VERSION} | asdict(state))
        self.draft_of(text).replace(self._state_file(stem))

    def forget(self, stem: str) -> None:
        self._state_file(stem).unlink(missing_ok=True)

    def is_foreign(self, path: Path) -> bool:
        """Whether a file is there that the survey did not write, or that was changed since."""
        known = self._checksum_file(path)
        return path.is_file() and not (known.is_file() and _checksum(path) in known.read_bytes())

    def make_room(self, path: Path) -> list[str]:
        """Rename a foreign file, and return the note on it."""
        if not self.is_foreign(path):
            return []
        return [f"{path.name} {FOREIGN}, so it is kept as {set_aside(path).name}"]

    def publish(self, draft: Path, target: Path) -> list[str]:
        """Move a draft into place, after `make_room` unless the file there is the same."""
        with naming_faults(target):
            same = target.is_file() and _checksum(target) == _checksum(draft)
            notes = [] if same else self.make_room(target)
            self._claim(target, draft)  # both, so that a kill before the move leaves no file unknown
            draft.replace(target)
        return notes

    def retire(self, stem: str) -> list[str]:
        """Set aside results that no longer stand for the survey file, so that *.edi finds only current ones.

        A foreign file stays where it is, and the note on it is returned.
        """
        self.forget(stem)
        notes = []
        for path in filter(Path.is_file, self.results(stem)):
            if self.is_foreign(path):
                notes.append(f"{path.name} {FOREIGN}, so it is left in place; it is no result of this run")
            else:
                set_aside(path)
        return notes

    def draft(self, suffix: str) -> Path:
        """A new name in the scratch folder. What a kill leaves there, the next run removes."""
        if not self.scratch.is_dir():
            raise MtfastError(
                f"cannot see {self.scratch}: every worker needs the output folder at the same path"
            )
        return self.scratch / (uuid4().hex + suffix)

    def draft_of(self, content: str | bytes) -> Path:
        _DRAFT.write(draft := self.draft(".txt"), content)
        return draft

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Make the folder, and keep other runs out of it."""
        try:
            self.home.mkdir(parents=True, exist_ok=True)
            lock = (self.home / "lock").open("ab")
        except OSError as error:
            raise MtfastError(f"cannot write in {self.path}: {error.strerror}") from error
        with lock:
            if _is_held(lock.fileno()):
                raise MtfastError(f"another survey is being written to {self.path}")
            for left in self.home.glob("scratch-*/"):
                shutil.rmtree(left, ignore_errors=True)
            self.scratch.mkdir()
            try:
                if not (self.home / "checksums").is_dir():
                    self._adopt_unchecked_results()
                yield
            finally:
                shutil.rmtree(self.scratch, ignore_errors=True)

    def _state_file(self, stem: str) -> Path:
        return self.home / f"{stem}.json"

    def _checksum_file(self, path: Path) -> Path:
        return self.home / "checksums" / f"{path.name}.sha256"

    def _claim(self, target: Path, *drafts: Path) -> None:
        checksums = map(_checksum, filter(Path.is_file, (target, *drafts)))
        self.draft_of(b"\n".join(checksums)).replace(self._checksum_file(target))

    def _adopt_unchecked_results(self) -> None:
        """Release 0.1.0 kept no checksums, but saved a station's state after its files: a later file is edited.

        A copy of the folder may have lost those times, so a spare of each file that is adopted is kept.
        """
        (self.home / "checksums").mkdir()
        for state in self.home.glob("*.json"):
            for path, mark in zip(self.results(state.stem), (b'"mtfast_record"', b"Matplotlib"), strict=True):
                older = path.is_file() and path.stat().st_mtime <= state.stat().st_mtime
                if older and mark in path.read_bytes():
                    set_aside(Path(shutil.copyfile(path, self.home / path.name)))
                    self._claim(path)


def _checksum(path: Path) -> bytes:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest().encode()


def _is_held(descriptor: int) -> bool:
    """Take a lock that the system frees when the process ends. Some cluster file systems have none."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno in (errno.EACCES, errno.EAGAIN)
    return False

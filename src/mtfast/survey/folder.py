"""The output folder: results, and under .mtfast/ a small state file per station and the scratch files of a run."""

import errno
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
from mtfast.base.output import write_text
from mtfast.base.times import to_ns
from mtfast.model.station import Station

# State of any other version, like damaged state, is ignored: it only ever saves work.
STATE_VERSION = 1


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
    def scratch(self) -> Path:
        return self.path / ".mtfast" / f"scratch-{self.run}"

    def results(self, stem: str) -> tuple[Path, Path]:
        return self.path / f"{stem}.edi", self.path / f"{stem}.png"

    def state(self, stem: str) -> State | None:
        try:
            saved = json.loads(self._state_file(stem).read_bytes())
            if saved["mtfast_state"] != STATE_VERSION:
                return None
            facts = saved["outline"]
            place = (None if facts[key] is None else float(facts[key]) for key in ("latitude", "longitude"))
            outline = Outline(
                int(facts["start_ns"]),
                int(facts["end_ns"]),
                next(place),
                next(place),
                tuple(facts["channels"]),
            )
            return State(saved["inputs"], saved["job"], outline, saved["has_result"])
        except (OSError, ValueError, LookupError, TypeError):
            return None

    def save_state(self, stem: str, state: State) -> None:
        self.publish_text(self._state_file(stem), json.dumps({"mtfast_state": STATE_VERSION} | asdict(state)))

    def forget(self, stem: str) -> None:
        self._state_file(stem).unlink(missing_ok=True)

    def retire(self, stem: str) -> None:
        """Set aside results that no longer stand for the survey file, so that *.edi finds only current ones."""
        self.forget(stem)
        for path in filter(Path.is_file, self.results(stem)):
            path.replace(f"{path}.old")

    def draft(self, suffix: str) -> Path:
        """A new name in the scratch folder. What a kill leaves there, the next run removes."""
        if not self.scratch.is_dir():
            raise MtfastError(
                f"cannot see {self.scratch}: every worker needs the output folder at the same path"
            )
        return self.scratch / (uuid4().hex + suffix)

    def publish(self, draft: Path, target: Path) -> None:
        try:
            draft.replace(target)
        except OSError as error:
            raise MtfastError(f"cannot write {target}: {error.strerror}") from error

    def publish_text(self, target: Path, text: str) -> None:
        write_text(draft := self.draft(target.suffix), text)
        self.publish(draft, target)

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Make the folder, and keep other runs out of it."""
        home = self.scratch.parent
        try:
            home.mkdir(parents=True, exist_ok=True)
            lock = (home / "lock").open("ab")
        except OSError as error:
            raise MtfastError(f"cannot write in {self.path}: {error.strerror}") from error
        with lock:
            if _is_held(lock.fileno()):
                raise MtfastError(f"another survey is being written to {self.path}")
            for left in home.glob("scratch-*/"):
                shutil.rmtree(left, ignore_errors=True)
            self.scratch.mkdir()
            try:
                yield
            finally:
                shutil.rmtree(self.scratch, ignore_errors=True)

    def _state_file(self, stem: str) -> Path:
        return self.scratch.parent / f"{stem}.json"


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

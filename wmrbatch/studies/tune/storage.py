"""The stored study. Only finished trials enter it, so a killed process leaves none running."""

import contextlib
import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import filelock
import optuna
from optuna.storages import BaseStorage, InMemoryStorage, JournalStorage
from optuna.storages.journal import JournalFileBackend
from optuna.trial import FrozenTrial, TrialState

from wmrbatch.errors import InputError
from wmrbatch.settings import nested

JOURNAL = "study.log"
# What can differ between the processes of one study, or when it is extended.
MAY_CHANGE = ("tune.trials", "tune.timeout", "keep", "report", "engine")
_CONFIGURATION = "wmrbatch:configuration"
_FIRST_BYTES = b'{"op_code":'


class Journal(JournalFileBackend):
    """Optuna's journal file, written a generation at a time under a lock that dies with its holder.

    Optuna's own lock is a file that outlives a killed process and stalls the next one.
    """

    def __init__(self, path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        super().__init__(str(path))
        self._path = path
        self._writer_lock = filelock.FileLock(path.with_name(f".{path.name}.lock"))

    @contextlib.contextmanager
    def writing(self) -> Iterator[None]:
        """Keep other writers out. All that is appended meanwhile is on the disk afterwards."""
        with self._writer_lock, self._path.open("r+b") as file:
            file.seek(max(file.seek(0, os.SEEK_END) - 1, 0))
            if file.read() not in (b"", b"\n"):  # a killed writer left half a line
                file.seek(0)
                file.truncate(file.read().rfind(b"\n") + 1)
            yield
            os.fsync(file.fileno())

    def append_logs(self, logs: list[dict[str, Any]]) -> None:
        lines = (json.dumps(log, separators=(",", ":")) + "\n" for log in logs)
        with self._path.open("ab") as file:
            file.write("".join(lines).encode())


class _Journaled(JournalStorage):
    def __init__(self, journal: Journal) -> None:
        self.journal = journal
        with journal.writing():
            super().__init__(journal)


class StoredStudy:
    """The trials of every process that works on a study."""

    def __init__(
        self, place: str | Path | None, name: str, objectives: int, config: Mapping[str, Any]
    ) -> None:
        """Open or create the study. Refuses one that was made with another configuration."""
        self._writing: Any = contextlib.nullcontext
        self.place = hide_password(str(place))
        directions = [optuna.study.StudyDirection.MINIMIZE] * objectives
        storage = _open(place)
        if isinstance(storage, _Journaled):
            self._writing = storage.journal.writing
        with self._writing():
            try:  # an attempt to create it again would add a line to the journal
                self._study = optuna.load_study(storage=storage, study_name=name)
            except KeyError:
                self._study = optuna.create_study(
                    storage=storage, study_name=name, directions=directions, load_if_exists=True
                )
            self._claim(config)
        self._storage, self._id = storage, storage.get_study_id_from_name(name)
        stored = self._study.get_trials(deepcopy=False)
        self.trials, self._read = _finished(stored), len(stored)

    def add(self, trials: Sequence[FrozenTrial], total: int) -> list[FrozenTrial]:
        """Store trials until there are `total`. Returns what other processes have added since."""
        with self._writing():
            foreign = self._catch_up()
            # Two processes that start from the same trials propose the same next ones, once.
            theirs = [trial.params for trial in foreign]
            fresh = [trial for trial in trials if trial.params not in theirs]
            self._study.add_trials(fresh[: max(0, total - len(self.trials))])
            self._catch_up()
        return foreign

    def _catch_up(self) -> list[FrozenTrial]:
        """Read the new trials alone. Asking for all would make a long search quadratic."""
        new, id_of = [], self._storage.get_trial_id_from_study_id_trial_number
        with contextlib.suppress(KeyError):
            while True:
                trial = self._storage.get_trial(id_of(self._id, self._read))
                new.append(trial)
                self._read += 1
        self.trials += (finished := _finished(new))
        return finished

    def _claim(self, config: Mapping[str, Any]) -> None:
        flat = json.loads(json.dumps(nested.flatten(config)))
        now = {key: value for key, value in flat.items() if key not in MAY_CHANGE}
        if not (self._study.user_attrs or self._study.get_trials(deepcopy=False)):
            self._study.set_user_attr(_CONFIGURATION, now)
        was = self._study.user_attrs.get(_CONFIGURATION, {})
        for key in (key for key in now | was if was.get(key) != now.get(key)):
            raise InputError(
                f"tune.storage: the study '{self._study.study_name}' in '{self.place}' has "
                f"another configuration ({key} was {was.get(key)}, and is now {now.get(key)}). "
                "Choose another storage, or another name with tune.study."
            )


def _finished(trials: Sequence[FrozenTrial]) -> list[FrozenTrial]:
    return [trial for trial in trials if trial.state == TrialState.COMPLETE]


def stored_configuration(place: str | Path | None, name: str) -> dict[str, Any]:
    """That of the study in this place, by dotted keys. It is empty if there is no such study."""
    if place is None or not ("://" in str(place) or Path(place).expanduser().exists()):
        return {}
    try:
        study = optuna.load_study(storage=_open(place), study_name=name)
    except KeyError:
        return {}
    return study.user_attrs.get(_CONFIGURATION, {})


def _open(place: str | Path | None) -> BaseStorage:
    if place is None:
        return InMemoryStorage()
    try:
        if "://" in str(place):
            return optuna.storages.get_storage(str(place))
        path = Path(place).expanduser()
        if path.exists() and not _is_journal(path):
            raise ValueError("it is not an Optuna journal. For SQLite, write sqlite:///<file>")
        return _Journaled(Journal(path))
    except Exception as error:  # each database driver has errors of its own
        cause = hide_password(str(error)).partition("\n")[0].rstrip(".")
        where = hide_password(str(place))
        raise InputError(f"tune.storage: cannot open '{where}': {cause}.") from error


def _is_journal(path: Path) -> bool:
    with path.open("rb") as file:
        return _FIRST_BYTES.startswith(file.read(len(_FIRST_BYTES)))


def hide_password(text: str) -> str:
    """The text without the password of any URL in it."""
    text = re.sub(r"(?i)(password=)[^&\s']+", r"\1***", text)
    return re.sub(r"(://[^:/@\s]*:)\S*@", r"\1***@", text)

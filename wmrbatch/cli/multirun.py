"""What a multirun needs around Hydra's launcher: its folder's upkeep, and word from far jobs."""

import contextlib
import secrets
import sys
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from wmrbatch.errors import InputError
from wmrbatch.runs.terminal import printable

_HYDRA_RECORD = "multirun.yaml"
_POLL = 0.5  # s


@dataclass(frozen=True)
class Mailbox:
    """Carries lines from jobs that do not share the user's terminal, through the file system."""

    folder: Path
    prefix: str = field(default_factory=lambda: f".message-{secrets.token_hex(4)}")

    def post(self, text: str, is_error: bool) -> None:
        """Leave a message. The job's own log has it too, so a failure here loses nothing."""
        name = f"{self.prefix}-{time.time_ns()}-{secrets.token_hex(4)}"
        with contextlib.suppress(OSError):
            draft = self.folder / f"{name}.draft"
            draft.write_text(text, encoding="utf-8")
            draft.rename(draft.with_suffix(".stderr" if is_error else ".stdout"))

    @contextlib.contextmanager
    def relayed(self) -> Iterator[None]:
        """Print messages as they arrive."""
        over = threading.Event()

        def watch() -> None:
            while not over.wait(_POLL):
                self._deliver()

        watcher = threading.Thread(target=watch, daemon=True)
        watcher.start()
        try:
            yield
        finally:
            over.set()
            watcher.join()
            self._deliver()

    def _deliver(self) -> None:
        for path in sorted(self.folder.glob(f"{self.prefix}-*.std*")):
            stream = sys.stderr if path.suffix == ".stderr" else sys.stdout
            print(printable(path.read_text(encoding="utf-8")), file=stream, flush=True)
            path.unlink()


@contextlib.contextmanager
def tidy_sweep(folder: Path) -> Iterator[None]:
    """Hydra writes before any job has checked its input. Undo that if no job did any work."""
    if (folder / "run.json").exists():
        raise InputError(f"out: '{folder}' holds a single run. Choose another folder.")
    record = folder / _HYDRA_RECORD
    earlier = record.read_bytes() if record.is_file() else None
    missing = [path for path in (folder, *folder.parents) if not path.exists()]
    before, runs = set(folder.glob("*")), _runs(folder)
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            for path in set(folder.glob("*")) - before:
                if path.is_dir() and not any(path.iterdir()):
                    path.rmdir()
            if _runs(folder) == runs:
                record.unlink() if earlier is None else record.write_bytes(earlier)
                for path in missing:
                    path.rmdir()


def _runs(folder: Path) -> dict[Path, int]:
    return {path: path.stat().st_mtime_ns for path in folder.rglob("run.json")}

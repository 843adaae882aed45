"""A run in progress: it owns its folder, and keeps `config.yaml` and `run.json` true."""

import contextlib
import dataclasses
import datetime
import functools
import json
import platform
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

import filelock
from tqdm import tqdm

from wmrbatch.core.forms import Form
from wmrbatch.core.metrics import Metric
from wmrbatch.core.system import Infeasible
from wmrbatch.engine.control_program import control_program
from wmrbatch.engine.diagnosis import is_built_in
from wmrbatch.engine.problem import Problem
from wmrbatch.engine.scalar.program import Unsupported
from wmrbatch.engine.tracing import keys_read
from wmrbatch.errors import InputError, RunWarning
from wmrbatch.runs.store import FORMAT_VERSION, FolderStore, MemoryStore, Store
from wmrbatch.runs.terminal import paragraph
from wmrbatch.settings import nested
from wmrbatch.settings.config import Sources
from wmrbatch.settings.defaults import system_defaults
from wmrbatch.settings.request import Request
from wmrbatch.settings.yaml_file import read_yaml, to_yaml

_PACKAGES = ("wmrbatch", "jax", "jaxlib", "numpy", "scipy", "optuna", "pandas", "pyarrow")
_LOCK = ".lock"
CONTROLLER = "controller.json"


class Run:
    """The store that a command writes to, and what it notes in `run.json`."""

    def __init__(self, request: Request, store: Store) -> None:
        self.request, self.store = request, store
        self._started = time.perf_counter()
        self.info: dict[str, Any] = {
            "format_version": FORMAT_VERSION,
            "command": request.command,
            "command_line": request.command_line,
            "status": "running",
            "started": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
            "versions": dict(_versions()),
            "timings": {},
            "warnings": [],
        }

    def note(self, **fields: Any) -> None:
        """Set fields of `run.json`."""
        self.info |= fields
        self.info["timings"]["total"] = round(time.perf_counter() - self._started, 3)
        self.store.write_text("run.json", json.dumps(self.info, indent=1) + "\n")

    def warn(self, *messages: str) -> None:
        """Tell the user now, and keep it for the report."""
        for message in messages:
            if message not in self.info["warnings"]:
                self.note(warnings=[*self.info["warnings"], message])
                warnings.warn(message, RunWarning, stacklevel=2)

    def describe(self, problem: Problem, sources: Sources, warn: bool = True) -> None:
        """Note all that a report must know of the system, and give the problem's warnings."""
        found = problem.warnings()
        self.note(
            derived=problem.derived,
            remarks=[text for text in sources.remarks if text],
            metrics=describe_metrics(problem.metrics),
            parameter_units={key: leaf.spec.unit for key, leaf in problem.leaves.items()},
            parameter_values={key: leaf.value for key, leaf in problem.leaves.items()},
            gains=_gains(problem),
            views=dataclasses.asdict(problem.system.views(problem.params)),
            assumed=_still_assumed(problem, sources),
            infeasible=[text for text in found if isinstance(text, Infeasible)],
        )
        if warn:
            self.warn(*found)

    def note_forms(self, problem: Problem) -> Sequence[Form]:
        """Keep the gains' other forms, if the system has any."""
        forms = problem.system.forms(problem.params)
        self.note(forms=[form._asdict() for form in forms])
        return forms

    def write_summary(self, text: str) -> None:
        """Write `summary.txt`, which begins with the remarks."""
        remarks = "".join(f"{paragraph(x)}\n" for x in self.info.get("remarks", ()))
        self.store.write_text("summary.txt", remarks + "\n" * bool(remarks) + text)

    def store_controller(self, problem: Problem) -> None:
        """Keep a user's controller for `export`, which imports no code."""
        if isinstance(self.info["system"], str) or self.store.folder is None:
            return
        try:
            text = control_program(problem).to_json()
        except (Unsupported, InputError) as obstacle:
            text = json.dumps({"obstacle": str(obstacle)})
        self.store.write_text(CONTROLLER, text + "\n")

    @contextlib.contextmanager
    def timing(self, phase: str) -> Iterator[None]:
        """Add the time that a phase takes to the timings."""
        started = time.perf_counter()
        yield
        self.info["timings"][phase] = round(time.perf_counter() - started, 3)

    @contextlib.contextmanager
    def progress(self, total: int, unit: str) -> Iterator[Callable[[int], object]]:
        """A function to report work done. Its bar appears on a terminal, if the work is long."""
        hidden = None if self.request.progress else True
        with tqdm(
            total=total, unit=f" {unit}", unit_scale=True, delay=1, leave=False, disable=hidden
        ) as bar:
            yield bar.update


@contextlib.contextmanager
def open_run(
    request: Request,
    out: Path | None,
    config: dict[str, Any],
    may_change: Sequence[str] = (),
    while_busy: Callable[[], object] | None = None,
) -> Iterator[Run]:
    """Start a run in `out`, or in memory. Check all input first: this is what writes.

    A folder that holds the same command and configuration is carried on. The dotted keys in
    `may_change` are those that can differ without changing what is stored already. A folder that
    another process holds is refused or, given `while_busy`, waited for after calling that.
    """
    with contextlib.ExitStack() as stack:
        store: Store = MemoryStore()
        if out is not None:
            store = FolderStore(out)
            _refuse_other_content(store, request.command, config, may_change)
            stack.enter_context(_locked(out, while_busy))
            _refuse_other_content(store, request.command, config, may_change)
            store.remove_scratch_files()
        earlier = {name: store.read_text(name) for name in ("config.yaml", "run.json")}
        run = Run(request, store)
        store.write_text("config.yaml", to_yaml(config))
        run.note(system=config.get("system"))
        try:
            yield run
        except BaseException as error:
            with contextlib.suppress(OSError):  # a full disk must not hide the first error
                _note_failure(run, error, earlier)
            raise
        run.note(status="finished")


@functools.cache
def _versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {x: metadata.version(x) for x in _PACKAGES}


def _note_failure(run: Run, error: BaseException, earlier: dict[str, str | None]) -> None:
    if isinstance(error, InputError) and all(earlier.values()):
        for name, text in earlier.items():  # a refusal leaves the earlier run as it was
            run.store.write_text(name, text or "")
    else:
        run.note(status="interrupted" if isinstance(error, KeyboardInterrupt) else "failed")


@contextlib.contextmanager
def _locked(folder: Path, while_busy: Callable[[], object] | None) -> Iterator[None]:
    """Hold the folder. The system lets go of the lock when a process is killed."""
    lock = filelock.FileLock(folder / _LOCK)
    if not _try_lock(lock, folder):
        if while_busy is None:
            raise InputError(f"out: another process is writing to '{folder}'.")
        while_busy()
        lock.acquire()
    try:
        yield
    finally:
        lock.release()


def _try_lock(lock: filelock.BaseFileLock, folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire(blocking=False)
    except filelock.Timeout:
        return False
    except OSError as error:
        raise InputError(f"out: cannot write to '{folder}': {error.strerror}.") from error
    return True


def _refuse_other_content(
    store: FolderStore, command: str, config: dict[str, Any], may_change: Sequence[str]
) -> None:
    folder = store.folder
    if not (folder / "config.yaml").exists():
        results = ("*.parquet", "run.json", "report.html", "best.yaml", "fit.yaml", "multirun.yaml")
        if any(any(folder.glob(pattern)) for pattern in results):
            raise InputError(f"out: '{folder}' holds other results. Choose another folder.")
        return
    if store.read_text("run.json") and (earlier := store.read_info()["command"]) != command:
        raise InputError(f"out: '{folder}' holds a {earlier} run. Choose another folder.")

    was = nested.flatten(nested.nest(read_yaml(folder / "config.yaml", "out").settings))
    now = nested.flatten(nested.nest(config))
    free = tuple(f"{key}." for key in ("report", "engine", *may_change))
    changed = [k for k in was | now if was.get(k) != now.get(k) and not f"{k}.".startswith(free)]
    if changed:
        key, more = changed[0], f", and {len(changed) - 1} more" * (len(changed) > 1)
        raise InputError(
            f"out: '{folder}' holds a run with another configuration ({key} was {was.get(key)}, "
            f"and is now {now.get(key)}{more}). Choose another folder."
        )


def describe_metrics(metrics: Mapping[str, Metric]) -> dict[str, Any]:
    """The field `metrics` of `run.json`."""
    return {
        name: {"unit": x.unit, "higher_is_better": x.higher_is_better, "is_event": x.is_event}
        for name, x in metrics.items()
    }


def _gains(problem: Problem) -> dict[str, Any]:
    """Those marked as gains. If none is, or they are another law's, the controller's numbers."""
    numbers = {
        key: leaf.value
        for key, leaf in problem.leaves.items()
        if key.startswith("controller.") and isinstance(leaf.value, float)
    }
    if is_built_in(problem.system) and problem.gains.keys() - (read := keys_read(problem)):
        return {key: x for key, x in (numbers | problem.gains).items() if key in read}
    return problem.gains or numbers


def _still_assumed(problem: Problem, sources: Sources) -> dict[str, Any]:
    """The guessed defaults that the user has not replaced. Null stands for an effect left out."""
    marked = {key: leaf.value for key, leaf in problem.leaves.items() if leaf.spec.assumed}
    if problem.system.defaults is None:
        return marked
    guesses = nested.flatten(nested.nest(system_defaults(problem.system.defaults)))

    def is_replaced(key: str) -> bool:
        if marked[key] is None:  # each wheel may have its own, and a delay may be in steps
            return any(x.value for own, x in problem.leaves.items() if own.startswith(f"{key}_"))
        is_own = not marked[key] or marked[key] != guesses.get(key)
        return key in sources.measured or (key in sources.stated and is_own)

    return {key: value for key, value in marked.items() if not is_replaced(key)}

"""One Hydra job: turn its configuration into a request, carry it out, and tell the user."""

import contextlib
import shlex
import sys
import traceback
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from wmrbatch import api
from wmrbatch.cli import BAD_INPUT, overrides
from wmrbatch.errors import InputError, RunWarning
from wmrbatch.io import defaults, nested
from wmrbatch.io.request import Request


class JobFailedError(Exception):
    """A job has failed and said why. Hydra raises it once the other jobs are done."""

    @property
    def status(self) -> int:
        """The process's exit status."""
        return int(self.args[0])


@dataclass(frozen=True)
class Job:
    """What every job of one command line has in common. Launchers send it to other processes."""

    command: str
    command_line: str
    fresh_folder: Path
    only_show: bool  # print the configuration instead of running
    package: str | None  # the part of it to print

    def run(self, config: Any) -> None:
        """Carry out the job that Hydra composed."""
        label = _label()
        try:
            with _warnings_as_lines(label):
                request = self._request(config)
                status = self._show(request) if self.only_show else _execute(request, label)
        except (InputError, OmegaConfBaseException) as error:
            status = _fail(label, str(error).partition("\n    full_key")[0], BAD_INPUT)
        except OSError as error:
            status = _fail(label, str(error), 1)
        except Exception:
            status = _fail(label, f"unexpected failure.\n{traceback.format_exc()}", 1)
        if status:
            # Hydra catches an exception and runs the other jobs, but adds a line of its own.
            raise JobFailedError(status) if label else SystemExit(status)

    def _request(self, config: Any) -> Request:
        hydra = HydraConfig.get()
        composed: Any = OmegaConf.to_container(config, resolve=True)
        composed.pop(overrides.ASIDE, None)
        settings = _typed_settings(config, hydra)

        # What is left after taking out our defaults and the command line is the user's own.
        packaged = defaults.command_defaults(self.command)
        choice = hydra.runtime.choices.get("system")
        built_in = choice in defaults.built_in_systems()
        if built_in:
            packaged = nested.merge(packaged, defaults.system_defaults(choice))
        configured = _without(_without(composed, packaged), settings, whatever_value=True)
        named = choice != defaults.DEFAULT_SYSTEM or f"system={choice}" in hydra.overrides.task
        if built_in and named:
            configured.setdefault("system", choice)

        folder, command_line = self.fresh_folder, self.command_line
        if hydra.mode == RunMode.MULTIRUN or hydra.run.dir != ".":
            folder = Path(hydra.runtime.output_dir)
            if folder.is_relative_to(Path.cwd()):
                folder = folder.relative_to(Path.cwd())
        if hydra.mode == RunMode.MULTIRUN:
            command_line = shlex.join(["wmrbatch", self.command, *_as_typed(hydra.overrides.task)])
            if "out" in configured:
                folder = Path(configured.pop("out"), hydra.sweep.subdir)
        return Request(self.command, settings, configured, folder, command_line, progress=True)

    def _show(self, request: Request) -> int:
        from wmrbatch.io.yaml_file import to_yaml

        shown = api.configuration(request)
        if self.package:
            shown = OmegaConf.select(OmegaConf.create(shown), self.package, throw_on_missing=True)
            shown = OmegaConf.to_container(shown) if OmegaConf.is_config(shown) else shown
        print(to_yaml(shown), end="")
        return 0


def finish_multirun(folder: Path) -> None:
    """Compare the jobs in one report, if they drew their own."""
    if any(folder.glob("*/report.html")):
        with _warnings_as_lines(""):
            api.execute(Request("report", {"run": str(folder)}))
        print(f"All jobs: {folder / 'report.html'}")


def _execute(request: Request, label: str) -> int:
    result = api.execute(request)
    if isinstance(result, list):
        print("\n".join(f"Wrote {path}" for path in result), flush=True)
        return 0
    page = result.folder / "report.html"
    lines = [label, str(result), "", f"Results: {result.folder}"]
    lines += [f"Report:  {page}"] if page.exists() else []
    print("\n".join(lines).lstrip("\n") + "\n" * bool(label), flush=True)
    return _fail(label, failure, 1) if (failure := result.info.get("failure")) else 0


def _fail(label: str, message: str, status: int) -> int:
    print(f"{label} error: {message}".lstrip(), file=sys.stderr, flush=True)
    return status


def _label() -> str:
    """What tells a job's lines from those of the other jobs of a multirun."""
    hydra = HydraConfig.get()
    if hydra.mode != RunMode.MULTIRUN:
        return ""
    return f"[job {hydra.job.num}: {' '.join(_as_typed(hydra.overrides.task))}]"


def _as_typed(arguments: list[str]) -> list[str]:
    return [
        f"{overrides.typed_key(override)}={override.get_value_element_as_str()}"
        for override in overrides.parse(arguments)
        if not override.is_delete()
    ]


def _typed_settings(config: Any, hydra: Any) -> dict[str, Any]:
    """The values on the command line, which win over problem files."""
    settings = {}
    for override in overrides.parse(hydra.overrides.task):
        if override.is_force_add():
            value = override.value()
            if "${" in str(value):
                value = OmegaConf.select(config, override.key_or_group)
            is_node = OmegaConf.is_config(value)
            key = overrides.typed_key(override)
            settings[key] = OmegaConf.to_container(value, resolve=True) if is_node else value
    return nested.nest(settings)


def _without(
    settings: Mapping[str, Any], other: Mapping[str, Any], whatever_value: bool = False
) -> dict[str, Any]:
    """The settings that `other` lacks, or (unless `whatever_value`) has with another value."""
    rest = {}
    for key, value in settings.items():
        if key not in other:
            rest[key] = value
        elif isinstance(value, Mapping) and isinstance(other[key], Mapping):
            if inner := _without(value, other[key], whatever_value):
                rest[key] = inner
        elif not whatever_value and value != other[key]:
            rest[key] = value
    return rest


@contextlib.contextmanager
def _warnings_as_lines(label: str) -> Iterator[None]:
    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        print(f"{label} warning: {message}".lstrip(), file=sys.stderr, flush=True)

    with warnings.catch_warnings():
        warnings.simplefilter("always", RunWarning)
        warnings.showwarning = show
        yield

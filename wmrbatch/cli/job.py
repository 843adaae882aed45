"""One Hydra job: turn its configuration into a request, carry it out, and tell the user."""

import contextlib
import shlex
import traceback
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from wmrbatch import api
from wmrbatch.cli import BAD_INPUT, overrides, status_of
from wmrbatch.cli.console import Console
from wmrbatch.cli.multirun import Mailbox
from wmrbatch.errors import InputError, presenting
from wmrbatch.settings import defaults, nested
from wmrbatch.settings.request import Request

_RESUMABLE = ("simulate", "sensitivity", "tune")
_WRITE_BESIDE_THEIR_RUN = ("report", "export")  # unless they are given `out`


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
    mailbox: Mailbox
    sweep_is_named: bool  # by `out`, rather than being the fresh folder

    def run(self, config: Any) -> None:
        """Carry out the job that Hydra composed."""
        shares_terminal = not _launcher() or _launcher().endswith(".JoblibLauncher")
        console = Console(_label(), None if shares_terminal else self.mailbox)
        if status := self._carry_out(lambda: self._request(config), console):
            # Hydra catches an exception and runs the other jobs, but adds a line of its own.
            raise JobFailedError(status) if console.label else SystemExit(status)

    def run_plain(self, arguments: list[str]) -> int:
        """Carry out settings that leave Hydra nothing to compose, and return the exit status."""
        settings = {overrides.typed_key(x): x.value() for x in overrides.parse(arguments)}
        request = Request(
            self.command, nested.nest(settings), {}, self.fresh_folder, self.command_line, True
        )
        return self._carry_out(lambda: request, Console())

    def _carry_out(self, make_request: Callable[[], Request], console: Console) -> int:
        try:
            with console.showing_warnings():
                request = make_request()
                return self._show(request) if self.only_show else _execute(request, console)
        except (InputError, OmegaConfBaseException) as error:
            return console.fail(str(error).partition("\n    full_key")[0], BAD_INPUT)
        except BrokenPipeError:
            raise
        except OSError as error:
            return console.fail(str(error), status_of(error))
        except Exception:
            return console.fail(f"unexpected failure.\n{traceback.format_exc()}", 1)

    def _request(self, config: Any) -> Request:
        hydra = HydraConfig.get()
        composed: Any = OmegaConf.to_container(config, resolve=True)
        composed.pop(overrides.ASIDE, None)
        settings = _typed_settings(config, hydra)

        # What is left after taking out our defaults and the command line is the user's own.
        packaged = defaults.command_defaults(self.command)
        choice = hydra.runtime.choices.get("system", "")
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
            if self.sweep_is_named and self.command in _WRITE_BESIDE_THEIR_RUN:
                settings.setdefault("out", str(folder))
        alone = not _launcher()  # the bars of jobs that run side by side would overwrite each other
        return Request(self.command, settings, configured, folder, command_line, progress=alone)

    def _show(self, request: Request) -> int:
        from wmrbatch.settings.yaml_file import to_yaml

        shown: Any = api.configuration(request)
        if self.package:
            shown = OmegaConf.select(OmegaConf.create(shown), self.package, throw_on_missing=True)
            shown = OmegaConf.to_container(shown) if OmegaConf.is_config(shown) else shown
        Console().say(to_yaml(shown).removesuffix("\n"))
        return 0


def finish_multirun(folder: Path, failed: bool) -> None:
    """Compare the jobs, also in one report if they drew their own, and say where they are."""
    if not any(folder.glob("*/run.json")):
        return
    lines = [f"All jobs: {folder}"]
    with Console().showing_warnings(), presenting("the comparison"):
        lines[:0] = ["", api.comparison(folder), ""]
        if any(folder.glob("*/report.html")):
            api.execute(Request("report", {"run": str(folder)}))
            lines.append(f"Report:   {folder / 'report.html'}")
    Console().say("\n".join(lines))
    if failed:
        Console().fail("not every job succeeded; see above. The others' results are kept.", 1)


def _execute(request: Request, console: Console) -> int:
    with _saying_how_to_carry_on(request, console):
        result = api.execute(request)
    if isinstance(result, list):
        console.say("\n".join(f"Wrote {path}" for path in result))
        return 0
    page = result.folder / "report.html"
    lines = [str(result), "", f"Results: {result.folder}", *[f"Report:  {page}"] * page.exists()]
    console.say(f"{console.label} {result.folder}" if console.label else "\n".join(lines))
    return console.fail(failure, 1) if (failure := result.info.get("failure")) else 0


@contextlib.contextmanager
def _saying_how_to_carry_on(request: Request, console: Console) -> Iterator[None]:
    """After Ctrl-C or a full disk, name the folder: by default the user did not choose it."""
    try:
        yield
    except (KeyboardInterrupt, OSError):
        folder = Path(str(request.get("out") or request.default_out)).expanduser()
        if request.command in _RESUMABLE and (folder / "run.json").exists():
            out = request.get("out") or (HydraConfig.get().sweep.dir if console.label else folder)
            advice = f"repeat the command with out={shlex.quote(str(out))} to carry on."
            console.say(f"What was finished is kept; {advice}", is_error=True)
        raise


def _launcher() -> str:
    """The class that started this job; empty when it runs in the user's own process."""
    hydra = HydraConfig.get()
    target = hydra.launcher._target_
    return "" if hydra.mode != RunMode.MULTIRUN or target.endswith(".BasicLauncher") else target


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

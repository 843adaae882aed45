"""Run a command as a Hydra application: one job, or a multirun through any launcher."""

import argparse
import contextlib
import datetime
import os
import re
import secrets
import shlex
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

import hydra
from hydra.errors import HydraException
from omegaconf.errors import OmegaConfBaseException

from wmrbatch.cli import overrides
from wmrbatch.cli.job import Job, JobFailedError, finish_multirun
from wmrbatch.cli.multirun import Mailbox, tidy_sweep
from wmrbatch.errors import InputError, unknown
from wmrbatch.settings import defaults

# wmrbatch keeps its own run folder, and Hydra must write nothing before the input is checked.
_QUIET_HYDRA = {
    "hydra.run.dir": ".",
    "hydra.output_subdir": "null",
    "hydra/job_logging": "none",
    "hydra/hydra_logging": "none",
}


def run_application(command: str, arguments: Sequence[str]) -> int:
    """Run `wmrbatch <command> <arguments>`, and return the exit status."""
    flags, rest = _own_flags().parse_known_args(arguments)
    given = [argument for argument in rest if not argument.startswith("-")]
    multirun = flags.multirun or "hydra.mode=MULTIRUN" in given or _configured_multirun(flags)
    groups = _groups(command, flags.config_dir, flags.config_name, given)
    settings = [overrides.for_hydra(argument, multirun, groups) for argument in given]
    fresh = _fresh_folder(command)
    sweep_folder = _take_sweep_folder(settings, fresh) if multirun else fresh

    ours = {**_QUIET_HYDRA, "hydra.sweep.dir": overrides.quoted(sweep_folder)}
    unset = [f"{k}={v}" for k, v in ours.items() if not any(x.startswith(f"{k}=") for x in given)]
    # Hydra's own `--cfg job` knows nothing of problem files, so that one is a job that only prints.
    show = flags.cfg == "job"
    valued = ("config_dir", "config_name", *(() if show else ("cfg", "package", "info")))
    passed_on = [
        f"--{x.replace('_', '-')}={getattr(flags, x)}" for x in valued if getattr(flags, x)
    ]
    if not show:
        passed_on += [x for x in rest if x.startswith("-")] + ["--multirun"] * multirun

    command_line = shlex.join(["wmrbatch", command, *arguments])
    mailbox = Mailbox(sweep_folder.absolute())
    job = Job(command, command_line, fresh, show, flags.package, mailbox, sweep_folder != fresh)
    for_hydra = [*passed_on, *settings, *unset]
    if list(arguments) == given and not multirun and all(map(_is_plain, settings)):
        return job.run_plain(settings)  # composing would be a quarter of a short run's time
    if not multirun or flags.cfg:
        return _launch(job, for_hydra)
    with tidy_sweep(sweep_folder), mailbox.relayed():
        status = _launch(job, for_hydra)
    finish_multirun(sweep_folder, failed=status != 0)
    return status


def _own_flags() -> argparse.ArgumentParser:
    """Those of Hydra's flags that take a value or that we act on. Any other goes to it as it is."""
    parser = argparse.ArgumentParser(prog="wmrbatch", add_help=False, allow_abbrev=False)
    parser.add_argument("--multirun", "-m", action="store_true")
    parser.add_argument("--cfg", "-c", choices=("job", "hydra", "all"))
    parser.add_argument("--package", "-p")
    parser.add_argument("--info", "-i", nargs="?", const="all")
    # A user's folder is searched beside the packaged one, so that it can build on our defaults.
    parser.add_argument("--config-dir", "-cd", "--config-path", "-cp", type=Path)
    parser.add_argument("--config-name", "-cn")
    return parser


def _is_plain(setting: str) -> bool:
    """Whether it only sets a value of ours, or chooses a built-in system."""
    return bool(re.fullmatch(r"\+\+(?!hydra\b)[^$]*|system=\w+", setting))


def _configured_multirun(flags: argparse.Namespace) -> bool:
    """Whether the user's own configuration sets `hydra.mode`, in place of `-m`."""
    if not (flags.config_dir and flags.config_name):
        return False
    file = flags.config_dir / f"{flags.config_name.removesuffix('.yaml')}.yaml"
    return file.is_file() and bool(re.search(rb"(?m)^[^#\n]*\bmode: *MULTIRUN", file.read_bytes()))


def _groups(command: str, folder: Path | None, name: str | None, given: list[str]) -> list[str]:
    """The keys that choose a configuration file."""
    groups = ["system"] if defaults.takes_system(command) else []
    if folder is None:
        systems = (x.removeprefix("system=") for x in given if re.fullmatch(r"system=[\w,]+", x))
        for system in (name for names in systems for name in names.split(",")):
            if system not in defaults.built_in_systems():
                raise unknown("system", system, defaults.built_in_systems())
        return groups
    if not folder.is_dir():
        raise InputError(f"--config-dir: '{folder}' is not a folder.")
    chosen = [f"system/{x.partition('=')[2]}" for x in given if x.startswith("system=")]
    for file in (f"{x.removesuffix('.yaml')}.yaml" for x in (name or command, *chosen)):
        if (folder / file).exists() and (defaults.CONF_FOLDER / file).exists():
            if (folder / file).samefile(defaults.CONF_FOLDER / file):
                continue
            raise InputError(
                f"--config-dir: Hydra would read wmrbatch's own {file} instead of "
                f"'{folder / file}'. Give yours another name."
            )
    return groups + [path.name for path in folder.iterdir() if any(path.glob("*.yaml"))]


def _fresh_folder(command: str) -> Path:
    # The random end keeps apart processes that start in the same second.
    now = datetime.datetime.now()
    return Path("outputs", f"{command}-{now:%Y%m%d-%H%M%S}-{secrets.token_hex(2)}")


def _take_sweep_folder(settings: list[str], fresh: Path) -> Path:
    """The folder above the jobs' own. An `out` that is the same for all jobs names it."""
    for setting in settings:
        if setting.startswith(("++out=", "hydra.sweep.dir=")) and "${" not in setting:
            (override,) = overrides.parse([setting])
            if not override.is_sweep_override() and override.value() is not None:
                if setting.startswith("++"):
                    settings.remove(setting)
                return Path(str(override.value())).expanduser()
    return fresh


def _launch(job: Job, arguments: list[str]) -> int:
    def task(config: object) -> None:
        job.run(config)

    application = hydra.main("pkg://wmrbatch.conf", job.command, version_base="1.3")(task)
    try:
        with _as_hydra_expects(job.command, arguments):
            application()
    except JobFailedError as failure:
        return failure.status
    except SystemExit as stop:
        return int(stop.code or 0)
    except (HydraException, OmegaConfBaseException) as error:
        raise InputError(_short(error)) from error
    except OSError as error:  # Hydra makes a multirun's folder itself
        raise InputError(f"out: cannot write to '{error.filename}': {error.strerror}.") from error
    except RuntimeError as error:  # how joblib and submitit say that a job's process has died
        print(f"error: the launcher lost a job. {str(error).strip()}", file=sys.stderr)
        return 1
    return 0


@contextlib.contextmanager
def _as_hydra_expects(command: str, arguments: list[str]) -> Iterator[None]:
    """Hydra reads `sys.argv`, and hands an error on only if the environment tells it to."""
    argv, full_error = sys.argv, os.environ.get("HYDRA_FULL_ERROR")
    sys.argv, os.environ["HYDRA_FULL_ERROR"] = [f"wmrbatch {command}", *arguments], "1"
    try:
        yield
    finally:
        sys.argv = argv
        if full_error is None:
            del os.environ["HYDRA_FULL_ERROR"]
        else:
            os.environ["HYDRA_FULL_ERROR"] = full_error


def _short(error: Exception) -> str:
    text = str(error).partition("Config search path")[0]
    for launcher, extra in (("joblib", "joblib"), ("submitit", "slurm")):
        if f"Could not find 'hydra/launcher/{launcher}" in text:
            return (
                f'that launcher needs the {extra} extra: pip install ".[{extra}]" in the checkout.'
            )
    cause = f" {error.__cause__}".partition("\n")[0] if error.__cause__ else ""
    return " ".join(f"{text}{cause}".replace("++", "").split())

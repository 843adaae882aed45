"""The tables of some analyses, and their text."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from wmrbatch.engine.probe import StateSpace
from wmrbatch.runs.run import Run
from wmrbatch.runs.tables import from_rows
from wmrbatch.runs.terminal import format_table
from wmrbatch.studies.margins.analysis import ALL, Analysis
from wmrbatch.studies.margins.nyquist import sensitivity_of, successors
from wmrbatch.studies.margins.response import eigenvalues, respond

TABLES = ("margins", "operating_points", "frequency_response")
UNITS = {"phase_margin": "deg", "delay_margin": "s", "crossover": "rad/s", "frequency": "rad/s"}


def store_margins(run: Run, analyses: Mapping[str, Analysis]) -> None:
    """Write the `TABLES`. Each has the name of its analysis in the column `gains`."""
    makers = _worst_rows, _point_rows, _response_rows
    for table, make in zip(TABLES, makers, strict=True):
        rows = [
            {"gains": name, **row} for name, x in analyses.items() if x.readings for row in make(x)
        ]
        run.store.remove(f"{table}.parquet")
        if rows:
            run.store.write_table(table, from_rows(rows, UNITS))


def margins_text(analysis: Analysis) -> str:
    """A row for each loop."""
    rows = [
        (
            *(x["loop"], "yes" if x["stable"] else "NO", f"{x['gain_margin']:.3g}"),
            *(f"{x['phase_margin']:.1f}", f"{1000 * x['delay_margin']:.1f}"),
            *(f"{x['peak_sensitivity']:.3g}", x["worst_at"]),
        )
        for x in _worst_rows(analysis)
    ]
    header = "margins of", "stable", "gain", "phase [°]", "delay [ms]", "peak |S|", "worst"
    return format_table(header, rows[len(rows) == 2 :], remarks=True)  # one loop is all of them


def _worst_rows(analysis: Analysis) -> list[dict[str, Any]]:
    loops = dict.fromkeys(x.loop for x in analysis.readings)
    return [{"loop": loop, **analysis.worst(loop)} for loop in loops]


def _point_rows(analysis: Analysis) -> list[dict[str, Any]]:
    return [
        {"operating_point": point, "loop": loop, "stable": growth <= 0, **margins}
        for point, loop, growth, margins in analysis.readings
    ]


def _response_rows(analysis: Analysis) -> Sequence[dict[str, Any]]:
    """The eigenvalues of L where its sensitivity peaks highest, without aliases."""
    point = analysis.worst(ALL)["worst_at"]
    loop, place = analysis.models[point]
    own = loop._replace(model=StateSpace(*(x[place : place + 1] for x in loop.model)))
    response = respond(own, 240, 1 / loop.duration, 1)
    loci = eigenvalues(sensitivity_of(response, None))[0, :-1]
    order, steps = np.arange(loci.shape[1]), successors(loci[None], np.ones((1, *loci.shape)))[0]
    for now, step in zip(loci[1:], steps, strict=True):
        now[:] = now[order := step[order]]
    is_closed = np.abs(loci - 1).max(axis=0) > 1e-6
    gains = 1 / loci[:, is_closed & loci.all(axis=0)] - 1  # a run that blew up has no response
    return [
        {"operating_point": point, "mode": mode, "frequency": at, "real": x.real, "imag": x.imag}
        for mode, locus in enumerate(gains.T, start=1)
        for at, x in zip(response.frequencies, locus, strict=False)
    ]

"""A header of macros for C and C++."""

import re
import textwrap
from typing import Any

from wmrbatch.errors import InputError
from wmrbatch.exporting.design import SIGNATURE, Design
from wmrbatch.exporting.source_text import SMALLEST_FLOAT, comment


def c_header(design: Design, prefix: str) -> str:
    """A macro for the control period and for each value, with its unit."""
    macros = {f"{prefix}_CONTROL_PERIOD_S": (_literal(design.period), "time_step [s]")}
    for key, value in design.values.items():
        name = f"{prefix}_{re.sub(r'[^A-Za-z0-9]', '_', key.removeprefix('controller.')).upper()}"
        if name in macros:
            raise InputError(f"format=c: {key} and another parameter would both be {name}.")
        unit = f" [{design.units[key] or 'dimensionless'}]" * isinstance(value, float)
        macros[name] = _literal(value), key + unit
    name_width, value_width = max(map(len, macros)), max(len(x) for x, _ in macros.values())
    period = f"The gains hold for a control period of {design.period:g} s"
    remarks = [f"{SIGNATURE}.", *design.notes, f"{period} ({1 / design.period:g} Hz)."]
    remarks += design.form_lines
    lines = [
        "/*",
        *(f" * {x}".rstrip() for text in remarks for x in textwrap.wrap(comment(text), 96) or [""]),
        " */",
        f"#ifndef {prefix}_GAINS_H",
        f"#define {prefix}_GAINS_H",
        "",
        *(
            f"#define {name:<{name_width}} {value:<{value_width}} /* {comment(remark)} */"
            for name, (value, remark) in macros.items()
        ),
        "",
        "#endif",
    ]
    return "\n".join(lines) + "\n"


def _literal(value: Any) -> str:
    if isinstance(value, str):
        plain = (chr(x) if chr(x).isalnum() and x < 128 else f"\\{x:03o}" for x in value.encode())
        return '"' + "".join(plain).replace("\\137", "_") + '"'
    if isinstance(value, float):  # nine digits tell any two floats apart
        text = f"{float(f'{value:.9g}') if abs(value) > SMALLEST_FLOAT else 0.0!r}f"
    else:
        text = str(int(value))
    return f"({text})" if text.startswith("-") else text

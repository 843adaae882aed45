"""Users' text in the code that we write: it stays a comment, a name or a number."""

import keyword
import re
import unicodedata

import numpy as np

from wmrbatch.runs.terminal import IN_ASCII

SMALLEST_FLOAT = 1.2e-38  # compilers warn of a literal below it
_C_WORDS = """
    alignas alignof and_eq asm auto bitand bitor bool case catch char class compl concept const
    constexpr decltype default delete do double enum explicit export extern false float friend goto
    inline int long mutable namespace new noexcept not_eq nullptr operator or_eq private protected
    public register requires restrict short signed sizeof static struct switch template this throw
    true typedef typeid typename typeof union unsigned using virtual void volatile xor xor_eq errno
    linux unix NULL NAN INFINITY HUGE HUGE_VAL DOMAIN SING OVERFLOW UNDERFLOW TLOSS PLOSS MAXFLOAT
"""
RESERVED = frozenset((*_C_WORDS.split(), *keyword.kwlist, "self"))


def comment(text: str) -> str:
    """Plain ASCII on one line, which can neither end a comment nor join it to the next line."""
    text = unicodedata.normalize("NFKD", text.translate(IN_ASCII))
    text = re.sub(r"[^ -~]|\\", " ", re.sub(r"[\u0300-\u036f]", "", text))
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", text)


def identifier(text: str, taken: set[str]) -> str:
    """A name in C, C++ and Python that is like the text. It is added to those that are `taken`."""
    words = re.findall(r"[A-Za-z0-9]+", "".join(map(_spelt_out, text)))
    name = stem = re.sub(r"^(?=\d|$|M_|FP_)", "v", "_".join(words))
    count = 1
    while name in taken or name in RESERVED:
        count += 1
        name = f"{stem}_{count}"
    taken.add(name)
    return name


def decimal(value: float) -> str:
    """The digits that a float32 needs, for a finite value."""
    return repr(float(str(np.float32(value))) if abs(value) > SMALLEST_FLOAT else 0.0)


def _spelt_out(character: str) -> str:
    name = unicodedata.name(character, "")
    return name.split()[-1].lower() if name.startswith("GREEK") else comment(character)

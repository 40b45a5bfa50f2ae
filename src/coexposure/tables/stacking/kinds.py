"""Tell which tables are of one kind, and so belong one under another."""

import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import combinations
from os.path import commonprefix

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from coexposure.errors import InputError
from coexposure.tables.joins import key_codes
from coexposure.tables.table import Table
from coexposure.words import counted, listed

# The share of the narrower table's columns that the other must have.
_ALIKE = 0.5
# Tables of the same people are usually to be joined. They must pass this share of the wider's.
_SAME = 0.75
_IDENTIFIER = re.compile(r"(?i)seqn|(?:.*[\W_]|[ps]|subj(?:ect)?|participant|person|study)?id")


def kinds_of(
    tables: Sequence[Table], sources: Sequence[str], keys: Sequence[str]
) -> list[list[int]]:
    """The positions of the tables of each kind, in the order of each kind's first table.

    This is single linkage, from the most alike pair down. Two panels of one laboratory share a
    weight and creatinine, so a weak link never puts the same people under each other.
    """
    columns = _columns(tables, keys)
    links = []
    for a, b in combinations(range(len(tables)), 2):
        shared, widths = len(columns[a] & columns[b]), (len(columns[a]), len(columns[b]))
        if shared and shared >= _ALIKE * min(widths):
            links.append((-shared / max(widths), a, b))
    overlap = np.zeros((len(tables), len(tables)), dtype=bool)
    if keys and any(-likeness <= _SAME for likeness, _, _ in links):
        held = _holders(key_codes(tables, sources, keys))
        shared_keys = (held.T @ held).toarray()
        own = shared_keys.diagonal()
        overlap = 2 * shared_keys > np.minimum.outer(own, own)
    kind = np.arange(len(tables))
    for likeness, a, b in sorted(links):
        first, second = kind == kind[a], kind == kind[b]
        if -likeness > _SAME or not overlap[np.ix_(first, second)].any():
            kind[first | second] = min(kind[a], kind[b])
    return [np.flatnonzero(kind == one).tolist() for one in np.unique(kind)]


def stack_name(members: Sequence[str], sources: Sequence[str]) -> str:
    """What messages call one kind: a pattern such as DEMO_*.xpt, if it fits no other source."""
    start = commonprefix(members)  # noqa: RUF071  (Letters are meant, and not folders.)
    end = commonprefix([one[len(start) :][::-1] for one in members])[::-1]  # noqa: RUF071
    if start and sum(s.startswith(start) and s.endswith(end) for s in sources) == len(members):
        return f"{start}*{end}"
    return f"the stack from {members[0]} to {members[-1]}"


def advice_to_stack(
    tables: Sequence[Table], sources: Sequence[str], *, first_only: bool = False
) -> str:
    """The advice to stack tables that have much the same columns, or else an empty text."""
    columns = _columns(tables, ())
    for position, own in enumerate(columns[: 1 if first_only else None]):
        alike = [
            source
            for source, other in zip(sources[position:], columns[position:], strict=True)
            if len(own & other) > (_SAME if first_only else _ALIKE) * max(len(own), len(other))
        ]
        if len(alike) > 1:
            return (
                f"{listed(alike)} have much the same columns, as the cycles of a survey do. To put "
                "them one under another, give stack=True (--stack)."
            )
    return ""


def repeated_key_warnings(
    tables: Sequence[Table], sources: Sequence[str], keys: Sequence[str]
) -> list[str]:
    """A warning if a key, or else a column named as an identifier, recurs in stacked files."""
    with suppress(InputError):  # The join reports a key that it cannot use.
        named = keys or [name for name in tables[0].names if _IDENTIFIER.fullmatch(name)][:1]
        held = _holders(key_codes(tables, sources, named)) if named else sparse.csr_array((1, 1))
        if len(repeated := np.flatnonzero(held.sum(axis=1) > 1)):
            among = [sources[k] for k in np.flatnonzero(held[repeated].sum(axis=0)).tolist()]
            return [
                f"{counted(len(repeated), 'value')} of {listed(named)} "
                f"{'is' if len(repeated) == 1 else 'are'} in more than one of the stacked files "
                f"{listed(among)}. If they are visits of the same people, give cluster "
                "(--cluster); if a file repeats another's rows, leave it out; if each file numbers "
                "its own people, the numbers do not identify them."
            ]
    return []


def _columns(tables: Sequence[Table], keys: Sequence[str]) -> list[set[str]]:
    unwanted = {"", *(key.casefold() for key in keys)}
    return [{name.casefold() for name in table.names} - unwanted for table in tables]


def _holders(codes: Sequence[NDArray[np.intp]]) -> sparse.csr_array:
    """A matrix (keys, tables) with 1 where a table has a key."""
    keys = np.concatenate(codes)
    owners = np.repeat(np.arange(len(codes)), [len(own) for own in codes])[keys >= 0]
    shape = keys.max(initial=0) + 1, len(codes)
    held = sparse.csr_array((np.ones(len(owners)), (keys[keys >= 0], owners)), shape=shape)
    return held.sign()

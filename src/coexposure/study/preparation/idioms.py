"""Expressions that are valid, but seldom mean what their writer intends."""

import math
import re
from collections.abc import Sequence

import numpy as np

from coexposure.study.preparation.expressions import Node
from coexposure.tables.notation import COMPARISONS, Array

# A lone break up to this one is more probably a number of classes.
_MOST_CLASSES = 10
_LOGIC = ("and", "or")
ISO_DATE = re.compile(r"\d{4}-\d\d?-\d\d?(?:[ T]\d\d:\d\d(?::\d\d)?)?")


def advice_on_value_lists(nodes: Sequence[Node]) -> str:
    """The advice for `x == 2 | 1` and its like, where a value stands alone, or an empty text."""
    for node in reversed(nodes):
        last = node.operands[-1] if node.operands else node
        if node.kind in COMPARISONS and last.kind in _LOGIC:  # As in x == (1 | 2).
            comparison, terms = node, _terms(last)
        elif node.kind in _LOGIC:
            terms = _terms(node)
            first = next((k for k, one in enumerate(terms) if one.is_constant), 0)
            comparison = terms[first - 1]
            if not first or comparison.kind not in COMPARISONS:
                continue
            terms = [comparison.operands[1], *terms[first:]]
        else:
            continue
        if len(values := [one.source for one in terms if one.is_constant]) < 2:
            continue
        column, sign = comparison.operands[0].source, comparison.kind
        if sign in ("==", "!="):
            word = " or " if sign == "==" else " and "
            instead = word.join(f"{column} {sign} {value}" for value in values)
        else:
            other = "<=" if sign.startswith(">") else ">="
            instead = f"{column} {sign} {values[0]} and {column} {other} {values[1]}"
        return (
            f"In {node.source}, {values[1]} is not compared with {column}: it stands alone, "
            f"as a condition that is the same in every row. Write each comparison, as in {instead}."
        )
    return ""


def _terms(node: Node) -> list[Node]:
    """The operands that a chain of `and` and `or` joins, in order."""
    terms, waiting = [], [node]
    while waiting:
        if (one := waiting.pop()).kind in _LOGIC:
            waiting += reversed(one.operands)
        else:
            terms.append(one)
    return terms


def advice_on_class_count(value: Node, breaks: Sequence[Node], values: Array) -> str:
    """The advice for `cut(x, 4)`, which in R makes four equal classes, or an empty text."""
    known = values[np.isfinite(values)]
    if len(breaks) > 1 or not breaks[0].source.isdecimal() or not len(known) or not np.ptp(known):
        return ""
    count, low, high = int(breaks[0].source), known.min(), known.max()
    if count < 2 or count > (_MOST_CLASSES if low < count <= high else 2 * _MOST_CLASSES):
        return ""
    decimals = 1 - math.floor(math.log10((high - low) / count))
    bounds = np.round(np.linspace(low, high, count + 1)[1:-1], decimals)
    written = ", ".join(map(str, bounds.tolist()))
    return (
        f"cut({value.source}, {count}) makes two classes, under {count} and {count} or more, and "
        f"not {count} of equal width as in R. For those, write cut({value.source}, {written}). If "
        f"the break is meant, write cut({value.source}, {count}.0)."
    )

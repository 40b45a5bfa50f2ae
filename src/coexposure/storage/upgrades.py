"""The steps that bring the manifest of an older saved fit up to the present format.

Each works on the JSON of `encoding.py`, before any class is built, and so never depends on the
classes of its own day. A step that has been released is never changed.
"""

from collections.abc import Callable
from typing import Any

from coexposure.model.adaptive import RELEASED_CHOICES

Node = dict[str, Any]


def _to_2(node: Node) -> None:
    """Each family became a class, and its parameters a mapping by name."""
    fields = node["fields"]
    if node["class"] == "outcome_kind":
        node["class"] = f"{fields.pop('name')}_family"
        node["fields"] = {name: value for name, value in fields.items() if value is not None}
    elif node["class"] == "posterior":
        draws, family = fields["draws"]["fields"], fields["sample"]["fields"]["family"]
        named = {name: draws.pop(name, None) for name in ("sigma", "dispersion", "cluster_sd")}
        if family["class"] != "gaussian_family":
            del named["sigma"]  # It held ones.
        items = [[name, values] for name, values in named.items() if values is not None]
        draws["parameters"] = {"kind": "mapping", "items": items}


def _to_3(node: Node) -> None:
    """Each design became an object. Fits began to add terms, which a refit of an older must not."""
    fields = node["fields"]
    if node["class"] == "adaptive_splines":
        fields |= RELEASED_CHOICES
    elif node["class"] == "sample":
        moved = {name: fields.pop(name) for name in ("rows_read", "tallies") if name in fields}
        fields["exclusions"]["fields"] |= moved
        if (concentration := fields.pop("concentration", None)) is not None:
            fields["dilution"]["fields"]["d"] = concentration
        for old, new in {"survey": "weighting", "clusters": "random_effects"}.items():
            if (design := fields.pop(old, None)) is not None:
                fields[new] = design
        _gather(fields, "incomplete", "incomplete_data", cells="unobserved", censoring="censoring")
        _gather(
            fields, "stack", "stacked_imputations", column="imputation_column", others="imputations"
        )


def _gather(fields: Node, name: str, kind: str, **sources: str) -> None:
    """Move some fields into a new object of this kind. Each source is given under its new name."""
    members = {new: fields.pop(old) for new, old in sources.items() if old in fields}
    fields[name] = {"kind": "object", "class": kind, "fields": members}


# The step from version 1 comes first. Each is given every object, the innermost first.
_STEPS: tuple[Callable[[Node], None], ...] = (_to_2, _to_3)
FORMAT_VERSION = 1 + len(_STEPS)


def upgrade(tree: Any, version: int) -> None:
    """Change a manifest of this version in place."""
    for step in _STEPS[version - 1 :]:
        _visit(tree, step)


def _visit(node: Any, step: Callable[[Node], None]) -> None:
    if isinstance(node, dict | list):
        for child in node.values() if isinstance(node, dict) else node:
            _visit(child, step)
    if isinstance(node, dict) and node.get("kind") == "object":
        step(node)

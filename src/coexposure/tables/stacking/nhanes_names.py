"""Columns that NHANES renamed because their units, their codes or their content changed."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from coexposure.words import listed


@dataclass(frozen=True)
class Successors:
    """The forms that one quantity has had, each as its columns and an expression of them.

    The expressions are alike in units and codes. `name` is a name for the column that joins them.
    """

    name: str
    reason: str
    forms: Mapping[tuple[str, ...], str]
    are_codes: bool = False

    @property
    def columns(self) -> set[str]:
        return {name for form in self.forms for name in form}

    @property
    def has_isomers(self) -> bool:
        return any(len(form) > 1 for form in self.forms)

    def advice(self, names: Collection[str]) -> str:
        """The reason, and the expression that joins the forms that are among these columns."""
        held = {name.upper() for name in names}
        forms = [form for form in self.forms if held.issuperset(form)]
        if len(forms) < 2:
            return self.reason
        expression = self.forms[forms[-1]]
        for form in reversed(forms[:-1]):
            expression = f"ifelse(is_missing({form[0]}), {expression}, {self.forms[form]})"
        return f"{self.reason} Combine them with derive (--derive '{self.name}={expression}')."


def _isomers(total: str, *pairs: tuple[str, str]) -> Successors:
    name = total.removeprefix("LBX")
    sums: dict[tuple[str, ...], str] = {pair: " + ".join(pair) for pair in pairs}
    reason = (
        f"{total} is all of {name}, which from 2013 is the sum of two isomers: "
        f"{listed(sums.values(), 'or')}."
    )
    return Successors(name, reason, {(total,): total, **sums})


def _income(name: str, old: str, new: str) -> Successors:
    reason = (
        f"An income of $75,000 or more is 11 in {old}, but 14 or 15 in {new}. In both, 12 and 13 "
        "are only over and under $20,000, and 77 and 99 are no answer."
    )
    forms: dict[tuple[str, ...], str] = {
        (old,): f"ifelse({old} >= 77, NA, {old})",
        (new,): f"ifelse({new} >= 77, NA, ifelse({new} >= 14, 11, {new}))",
    }
    return Successors(name, reason, forms, are_codes=True)


def _birthplace(name: str, *columns: str) -> Successors:
    reason = f"Of the codes of {listed(columns)}, only 1 (born in the US) means the same in all."
    forms: dict[tuple[str, ...], str] = {
        (one,): f"ifelse({one} >= 7, NA, {one} == 1)" for one in columns
    }
    return Successors(name, reason, forms, are_codes=True)


_SUCCESSORS = (
    Successors(
        "CRP",
        "LBXCRP is in mg/dL, and LBXHSCRP in mg/L.",
        {("LBXCRP",): "10 * LBXCRP", ("LBXHSCRP",): "LBXHSCRP"},
    ),
    _isomers("LBXPFOS", ("LBXNFOS", "LBXMFOS"), ("SSNPFOS", "SSMPFOS")),
    _isomers("LBXPFOA", ("LBXNFOA", "LBXBFOA"), ("SSNPFOA", "SSBPFOA")),
    _income("household_income", "INDHHINC", "INDHHIN2"),
    _income("family_income", "INDFMINC", "INDFMIN2"),
    _birthplace("us_born", "DMDBORN", "DMDBORN2", "DMDBORN4"),
    _birthplace("head_us_born", "DMDHRBRN", "DMDHRBR2", "DMDHRBR4"),
)


def successors_of(name: str) -> Successors | None:
    return next((one for one in _SUCCESSORS if name.upper() in one.columns), None)


def renamed_isomer(name: str, names: Collection[str]) -> str:
    """The reason to doubt a total whose file has one of its isomers alone, or an empty text."""
    known, held = successors_of(name), {other.upper() for other in names}
    if known is None or (name.upper(),) not in known.forms:
        return ""
    lone = any(len(form) > 1 and len(held.intersection(form)) == 1 for form in known.forms)
    return known.reason if lone else ""

"""What is said of a time to an event, and of the risk by some time."""

from typing import Any

import numpy as np

from coexposure.families.events import EventWords
from coexposure.families.risk_sets import COMPETING, PERSON
from coexposure.tables.notation import as_number
from coexposure.tables.variable import Variable
from coexposure.words import counted


class CoxWords(EventWords):
    def __init__(self, family: Any) -> None:
        super().__init__(family)
        self.time = family.time_label or str(family.time)
        if family.start is not None:
            self.time = f"{family.unit} from {family.start} to {family.time}"
        elif family.unit and family.unit not in self.time.casefold():
            self.time += f" in {family.unit}"
        self.time_title = self.time[:1].upper() + self.time[1:] if family.time_label else self.time
        if family.unit and not (family.further.has_late_entry or family.time_label):
            self.time_title = f"Follow-up ({family.unit})"
        self.time_unit = family.unit or f"the units of {family.time}"  # of a horizon
        self.stratum = f"a stratum of {family.baseline_strata}"
        ties = family.ties.capitalize()
        self._method = f"Cox regression of {family.event}, with {ties}'s ties"
        entry = f", with late entry at {family.entry}" if family.further.has_late_entry else ""
        self.time_scale = f"on the time scale of {self.time}{entry}"
        self.model = (
            f"proportional hazards regression (Cox 1972) {self.time_scale}, with {ties}'s partial "
            "likelihood for ties"
        )
        if family.baseline_strata:
            self.model += f" and a baseline hazard for each {family.baseline_strata}"
        if family.person:
            self.model += f", on the start-stop rows of each {family.person}"
            self.held = (
                " A risk holds the exposures at the stated values throughout, with the covariates "
                "of each person's first row."
            )
        if family.competing:
            self._risk = "cumulative incidence"

    def setting(self, label: str, y: np.ndarray, people: np.ndarray) -> str:
        family, sentences = self.family, [super().setting(label, y, people)]
        if family.competing:
            count = counted(int(people @ y[:, COMPETING]), "row")
            sentences.append(f"A competing event ends {count}, so risks are cumulative incidences.")
        if family.person:
            sentences.append(
                f"The rows are those of {counted(len(np.unique(y[:, PERSON])), 'person', 'people')}"
                f", and percentiles are of each one's first.{self.held}"
            )
        if family.unit:
            sentences.append(f"The time scale is {self.time}.")
        return " ".join(sentences)

    def label(self, outcome: Variable) -> str:
        """One cause among several goes by its own name, or by the label that the user gave it."""
        value = self._value(outcome)
        if self.family.other_causes and value is not None:
            if as_number(value.replace(",", " ").split()[0]) is None and not self._is_yes(value):
                return value
            if outcome.label != outcome.name and self._names_event(outcome.label):
                return outcome.label
        return super().label(outcome)

    def subject(self, label: str) -> str:
        hazard = "cause-specific hazard" if self.family.other_causes else "hazard"
        return f"the {hazard} {self._of(label)}"

    def defined(self, outcome: Variable) -> str:
        competing = ", with competing events" if self.family.competing else ""
        return super().defined(outcome) + competing

    def linked(self, label: str) -> str:
        return f"the log {self.subject(label).removeprefix('the ')}"

    def risk_methods(self, design: str) -> list[str]:
        causes = "Risks assume that no competing event prevents the event."
        if self.family.competing:
            causes = (
                "The cause-specific hazard of the competing events was fitted in the same way, and "
                "risks are cumulative incidences from both hazards (Prentice et al. 1978)."
            )
        return [
            "For risks and survival curves, each draw had its own cumulative baseline hazard "
            "(Breslow 1974), whose increments were drawn from their gamma posterior (Kalbfleisch "
            f"1978) to carry its uncertainty{design}.",
            causes + self.held,
        ]


class HorizonWords(CoxWords):
    def __init__(self, family: Any) -> None:
        super().__init__(family)
        length, unit = family.horizon, family.unit
        if unit == "months" and length > 12 and length % 12 == 0:
            length, unit = length / 12, "years"
        amount = f"{length:,g} {(unit or '').removesuffix('s' if length == 1 else '')}".strip()
        # With late entry the scale is often age, and the risk does not run from its zero.
        if unit is not None and not family.further.has_late_entry:
            self.period = f" within {amount}"
        elif family.start:
            self.period = f" by {amount} from {family.start}"
        else:
            self.period = f" by {family.time_label or family.time} {amount}"

    def risk(self, label: str) -> str:
        return super().risk(label) + self.period

"""Read the text of a flag as a list, a mapping, a number or a contrast."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from coexposure.errors import InputError
from coexposure.model.limits import MAX_DF

_DAYS = re.compile("-?[0-9]{1,9}")


@dataclass(frozen=True)
class FlagReader:
    """Reads what was typed after one `flag`. A repeated flag has one text for each time.

    Only the data's `columns` can tell whether a comma or an `=` is part of a name.
    """

    flag: str
    columns: Sequence[str] = ()

    def names(self, texts: Iterable[str]) -> list[str]:
        """The entries of comma-separated lists.

        Chemicals have names like 2,4-D, so the longest run of parts that names a column is one.
        """
        known = {_folded(column) for column in self.columns if "," in column}
        longest = max((column.count(",") + 1 for column in known), default=1)
        entries = []
        for text in texts:
            parts = text.split(",")
            while parts:
                runs = [",".join(parts[:k]) for k in range(min(longest, len(parts)), 1, -1)]
                whole = (run for run in runs if known & {_folded(run), _folded(run.split("=")[0])})
                entry = next(whole, parts[0])
                del parts[: entry.count(",") + 1]
                entries.append(entry.strip())
        return [entry for entry in entries if entry]

    def one_or_several(self, texts: Sequence[str]) -> str | list[str]:
        return texts[0] if len(texts) == 1 else list(texts)

    def mapping(self, texts: Iterable[str]) -> dict[str, str]:
        """Read entries of the form NAME=VALUE."""
        values: dict[str, str] = {}
        for text in texts:
            name, value = self._assignment(text)
            if not name or not value:
                raise InputError(f"{self.flag} takes NAME=VALUE, and {text} is not of that form.")
            if (earlier := values.setdefault(name, value)) != value:
                raise InputError(f"{self.flag} gives {name} both {earlier} and {value}. Keep one.")
        return values

    def definitions(self, texts: Iterable[str]) -> dict[str, str]:
        """Read entries of the form NAME=VALUE, whose names are new ones and not columns."""
        return FlagReader(self.flag).mapping(texts)

    def groups(self, texts: Iterable[str]) -> dict[str, list[str]]:
        return {group: self.names([members]) for group, members in self.definitions(texts).items()}

    def subsets(self, texts: Iterable[str]) -> list[list[str] | dict[str, list[str]]]:
        """Read lists of columns, each of which may have a name, as in metals=Lead,Zinc."""

        def is_named(text: str) -> bool:
            return "=" in text and not {*self.names([text])} <= {*self.columns}

        return [self.groups([text]) if is_named(text) else self.names([text]) for text in texts]

    def numbers(self, text: str) -> list[float]:
        return [self._number(part) for part in text.split(",")]

    def pair(self, text: str) -> tuple[float, ...]:
        if text.count(",") != 1:
            raise InputError(f"{self.flag} needs two numbers, such as 3,18, not {text!r}.")
        return tuple(self.numbers(text))

    def numbers_by_name(self, texts: Iterable[str]) -> dict[str, float]:
        return {name: self._number(text) for name, text in self.mapping(self.names(texts)).items()}

    def degrees_of_freedom(self, texts: Sequence[str]) -> int | list[int] | dict[str, int]:
        """Read one number (3), candidates (1-7 or 1,3,5), or one by exposure (Lead=2,Zinc=4)."""
        entries = self.names(texts)
        if any("=" in entry for entry in entries):
            return {name: _df(value) for name, value in self.mapping(entries).items()}
        candidates: list[int] = []
        for entry in entries:
            first, dash, last = entry.partition("-")
            low, high = _df(first, entry), _df(last if dash else first, entry)
            if low > high:
                raise InputError(f"--df {entry} runs backwards. Write {high}-{low}.")
            candidates += range(low, high + 1)
        return candidates[0] if len(candidates) == 1 else candidates

    def optional_values(self, texts: Iterable[str]) -> list[str] | dict[str, str]:
        """Read names, any of them with =VALUE. If one has a value, the others get ""."""
        entries = self.names(texts)
        bare = [entry for entry in entries if self._assignment(entry)[1] is None]
        assigned = self.mapping(entry for entry in entries if entry not in bare)
        return dict.fromkeys(bare, "") | assigned if assigned else bare

    def splines(self, texts: Iterable[str]) -> list[str] | dict[str, Any]:
        """Read names, any of them with =DF. In a mapping, "" lets the data choose."""
        if isinstance(given := self.optional_values(texts), list):
            return given
        for name, df in given.items():
            if not re.fullmatch("[0-9]{0,9}", df):
                raise InputError(
                    f"{self.flag} takes whole degrees of freedom, as in {name}=35, not {name}={df}."
                )
        return {name: int(df) if df else "" for name, df in given.items()}

    def lags(self, texts: Iterable[str]) -> dict[str, str | list[str] | int]:
        """Read NAME=PATTERN, NAME=FIRST,...,LAST or NAME=DAYS. Several may share a text."""
        found: dict[str, list[str]] = {}
        for text in texts:
            name = None
            for entry in self.names([text]):
                start, value = self._assignment(entry)
                if value is not None and start not in found:
                    name = start
                    found[name] = [value]
                elif value is None and name is not None:
                    found[name].append(entry)
                else:
                    raise InputError(
                        f"{self.flag} takes each name once, as in 'PM25=PM25_*' or ozone=21, and "
                        f"{text} is not of that form."
                    )
        return {
            name: own if len(own) > 1 else int(own[0]) if _DAYS.fullmatch(own[0]) else own[0]
            for name, own in found.items()
        }

    def orders(self, texts: Iterable[str]) -> dict[str, list[str]]:
        """Read a list of names, or one NAME=LOWEST,...,HIGHEST. A bare name has an empty list."""
        found: dict[str, list[str]] = {}
        for text in texts:
            name, levels = self._assignment(text)
            if levels is None:
                found |= {one: [] for one in self.names([text])}
            else:
                found[name] = FlagReader(self.flag).names([levels])
        return found

    def limits(self, texts: Iterable[str]) -> dict[str, float | str]:
        """Read NAME=NUMBER or NAME=COLUMN. What is a column is never read as a number."""
        given = self.mapping(self._column_entries(texts))
        return {n: v if v in self.columns else _number_or_text(v) for n, v in given.items()}

    def limit_flags(self, texts: Sequence[str]) -> str | dict[str, str]:
        """Read `nhanes`, NAME=COLUMN, or both."""
        entries = self._column_entries(texts)
        named = [entry for entry in entries if _folded(entry) != "nhanes"]
        pairs = self.mapping(named)
        if len(named) == len(entries):
            return pairs
        return {"*": "nhanes", **pairs} if pairs else "nhanes"

    def labels(self, texts: Iterable[str]) -> dict[str, str]:
        """Read NAME=LABEL. A label may hold commas, so a second column inside one is a slip."""
        given = self.mapping(texts)
        for name, label in given.items():
            if any(f",{column}=" in label for column in self.columns):
                raise InputError(f"--labels {name}={label} names several columns. Repeat the flag.")
        return given

    def level_labels(self, texts: Iterable[str]) -> dict[str, dict[str, str]]:
        """Read NAME=CODE:LABEL,CODE:LABEL. A label may hold a comma that no code follows."""
        labels: dict[str, dict[str, str]] = {}
        for text in texts:
            name, entries = self._assignment(text)
            for entry in re.split(",(?=[^,:]*:)", entries or ""):
                code, _, label = map(str.strip, entry.partition(":"))
                if not (name and code and label):
                    raise InputError(f"{self.flag} takes the form sex=1:Male,2:Female, not {text}.")
                if labels.setdefault(name, {}).setdefault(code, label) != label:
                    raise InputError(
                        f"{self.flag} names the code {code} of {name} twice. Keep one."
                    )
        return labels

    def gap_codes(self, texts: Iterable[str]) -> dict[str, list[str]]:
        """Read NAME=7,9, or bare codes, which are for the pattern of every column."""
        codes: dict[str, list[str]] = {}
        for text in texts:
            name, _, given = text.rpartition("=")
            if not given or re.search(".=.*,", name):
                raise InputError(
                    f"--na-values takes NAME=7,9 or bare codes, not {text}. Repeat it for each "
                    "column."
                )
            codes.setdefault(name.strip() or "*", []).extend(map(str.strip, given.split(",")))
        return codes

    def contrast(self, text: str) -> dict[str, dict[str, float | str]]:
        """Read `Lead=5,diet=high vs Lead=1`. Without `vs`, the comparison is with the medians."""
        high, _, low = text.partition(" vs ")
        sides = {"high": self.mapping(self.names([high])), "low": self.mapping(self.names([low]))}
        return {k: {n: _number_or_text(v) for n, v in side.items()} for k, side in sides.items()}

    def intervention(self, text: str) -> dict[str, str]:
        """Read `Lead=-20%,Cadmium<=0.5,Zinc=3` as each name's rule. A value keeps its `=`."""
        rules = self.mapping(self.names([re.sub("=?(<=|>=|≤|≥)", r"=\1", text)]))
        return {
            name: rule if rule[0] in "<>≤≥=" or rule[-1] == "%" else f"={rule}"
            for name, rule in rules.items()
        }

    def _assignment(self, text: str) -> tuple[str, str | None]:
        """The two sides of NAME=VALUE, or a bare NAME and None. A column's name may hold an `=`."""
        holders = [column for column in self.columns if f"{text}=".startswith(f"{column}=")]
        name = max(holders, key=len, default=text.partition("=")[0])
        return name.strip(), text[len(name) + 1 :].strip() if name != text else None

    def _column_entries(self, texts: Iterable[str]) -> list[str]:
        """The entries of lists, in which one that ends in a column is whole, commas and all."""
        entries = []
        for text in texts:
            entries += [text] if self._assignment(text)[1] in self.columns else self.names([text])
        return entries

    def _number(self, text: str) -> float:
        try:
            return float(text)
        except ValueError:
            raise InputError(f"{self.flag} needs a number such as 0.5, not {text!r}.") from None


def stray_words(words: Iterable[object]) -> InputError:
    return InputError(
        f"No flag takes {' '.join(map(str, words))}. Separate a list by commas, and put quotes "
        "around a pattern or a name with spaces: --exposures 'Lead,LBX*LA'."
    )


def _df(text: str, entry: str | None = None) -> int:
    if not re.fullmatch("[0-9]{1,3}", text.strip()) or not 1 <= int(text) <= MAX_DF:
        raise InputError(
            f"--df takes whole numbers from 1 to {MAX_DF}, as in 3, 1-7, 1,3,5 or Lead=2, "
            f"not {entry or text!r}."
        )
    return int(text)


def _number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _folded(name: str) -> str:
    return name.strip().casefold()

"""Read the text of a flag as a list, a mapping, a number or a contrast."""

import re
from collections.abc import Iterable, Sequence

from coexposure.errors import InputError
from coexposure.model.limits import MAX_DF


def names(texts: Iterable[str], columns: Sequence[str]) -> list[str]:
    """The entries of comma-separated lists.

    Chemicals have names like 2,4-D, so the longest run of parts that names a column is one entry.
    """
    known = {_folded(column) for column in columns if "," in column}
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


def assignment(text: str, columns: Sequence[str]) -> tuple[str, str | None]:
    """NAME=VALUE as its two sides, or a bare NAME with None. A column's name may hold an `=`."""
    holders = [column for column in columns if f"{text}=".startswith(f"{column}=")]
    name = max(holders, key=len, default=text.partition("=")[0])
    return name.strip(), text[len(name) + 1 :].strip() if name != text else None


def mapping(flag: str, texts: Iterable[str], columns: Sequence[str]) -> dict[str, str]:
    """Entries of the form NAME=VALUE."""
    values: dict[str, str] = {}
    for text in texts:
        name, value = assignment(text, columns)
        if not name or not value:
            raise InputError(f"{flag} takes NAME=VALUE, and {text} is not of that form.")
        if values.setdefault(name, value) != value:
            raise InputError(f"{flag} gives {name} both {values[name]} and {value}. Keep one.")
    return values


def number(flag: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{flag} needs a number such as 0.5, not {text!r}.") from None


def pair(flag: str, text: str) -> tuple[float, float]:
    parts = text.split(",")
    if len(parts) != 2:
        raise InputError(f"{flag} needs two numbers, such as 3,18, not {text!r}.")
    return number(flag, parts[0]), number(flag, parts[1])


def degrees_of_freedom(
    texts: Sequence[str], columns: Sequence[str]
) -> int | list[int] | dict[str, int]:
    """One number (3), candidates (1-7 or 1,3,5), or a number by exposure (Lead=2,Zinc=4)."""
    entries = names(texts, columns)
    if any("=" in entry for entry in entries):
        return {name: _df(value) for name, value in mapping("--df", entries, columns).items()}
    candidates: list[int] = []
    for entry in entries:
        first, dash, last = entry.partition("-")
        low, high = _df(first, entry), _df(last if dash else first, entry)
        if low > high:
            raise InputError(f"--df {entry} runs backwards. Write {high}-{low}.")
        candidates += range(low, high + 1)
    return candidates[0] if len(candidates) == 1 else candidates


def _df(text: str, entry: str | None = None) -> int:
    if not re.fullmatch("[0-9]{1,3}", text.strip()) or not 1 <= int(text) <= MAX_DF:
        raise InputError(
            f"--df takes whole numbers from 1 to {MAX_DF}, as in 3, 1-7, 1,3,5 or Lead=2, "
            f"not {entry or text!r}."
        )
    return int(text)


def references(texts: Iterable[str], columns: Sequence[str]) -> list[str] | dict[str, str]:
    """Names, any of them with =LEVEL. In a mapping, "" stands for the first level."""
    entries = names(texts, columns)
    bare = [entry for entry in entries if assignment(entry, columns)[1] is None]
    assigned = mapping("--categorical", [entry for entry in entries if entry not in bare], columns)
    return {**dict.fromkeys(bare, ""), **assigned} if assigned else bare


def splines(
    flag: str, texts: Iterable[str], columns: Sequence[str]
) -> list[str] | dict[str, int | str]:
    """Names, any of them with =DF. In a mapping, "" lets the data choose."""
    entries = names(texts, columns)
    bare = [entry for entry in entries if assignment(entry, columns)[1] is None]
    fixed = mapping(flag, [entry for entry in entries if entry not in bare], columns)
    for name, df in fixed.items():
        if not re.fullmatch("[0-9]{1,9}", df):
            raise InputError(
                f"{flag} takes whole degrees of freedom, as in {name}=35, not {name}={df}."
            )
    if not fixed:
        return bare
    return {**dict.fromkeys(bare, ""), **{name: int(df) for name, df in fixed.items()}}


def orders(texts: Iterable[str], columns: Sequence[str]) -> dict[str, list[str]]:
    """A list of names, or one NAME=LOWEST,...,HIGHEST. A bare name has an empty list."""
    found: dict[str, list[str]] = {}
    for text in texts:
        name, levels = assignment(text, columns)
        if levels is None:
            found |= {one: [] for one in names([text], columns)}
        else:
            found[name] = names([levels], ())
    return found


def numbers_by_name(flag: str, texts: Iterable[str], columns: Sequence[str]) -> dict[str, float]:
    given = mapping(flag, names(texts, columns), columns)
    return {name: number(flag, value) for name, value in given.items()}


def limits(texts: Iterable[str], columns: Sequence[str]) -> dict[str, float | str]:
    """NAME=NUMBER or NAME=COLUMN. What is a column is never read as a number."""
    given = mapping("--limits", _column_entries(texts, columns), columns)
    return {
        name: text if text in columns else _number_or_text(text) for name, text in given.items()
    }


def limit_flags(texts: Sequence[str], columns: Sequence[str]) -> str | dict[str, str]:
    """`nhanes`, NAME=COLUMN, or both."""
    entries = _column_entries(texts, columns)
    named = [entry for entry in entries if _folded(entry) != "nhanes"]
    pairs = mapping("--limit-flags", named, columns)
    if len(named) == len(entries):
        return pairs
    return {"*": "nhanes", **pairs} if pairs else "nhanes"


def _column_entries(texts: Iterable[str], columns: Sequence[str]) -> list[str]:
    """As `names`, but an entry that ends in a column's name is whole, commas and all."""
    entries = []
    for text in texts:
        entries += [text] if assignment(text, columns)[1] in columns else names([text], columns)
    return entries


def labels(texts: Iterable[str], columns: Sequence[str]) -> dict[str, str]:
    """A label may hold commas, so a second column inside one is a slip and not a list."""
    given = mapping("--labels", texts, columns)
    for name, label in given.items():
        if any(f",{column}=" in label for column in columns):
            raise InputError(f"--labels {name}={label} names several columns. Repeat the flag.")
    return given


def level_labels(
    flag: str, texts: Iterable[str], columns: Sequence[str]
) -> dict[str, dict[str, str]]:
    """NAME=CODE:LABEL,CODE:LABEL. A comma is part of a label unless a code and a colon follow."""
    labels: dict[str, dict[str, str]] = {}
    for text in texts:
        name, entries = assignment(text, columns)
        for entry in re.split(",(?=[^,:]*:)", entries or ""):
            code, _, label = map(str.strip, entry.partition(":"))
            if not (name and code and label):
                raise InputError(f"{flag} takes the form sex=1:Male,2:Female, not {text}.")
            if labels.setdefault(name, {}).setdefault(code, label) != label:
                raise InputError(f"{flag} names the code {code} of {name} twice. Keep one.")
    return labels


def gap_codes(texts: Iterable[str]) -> dict[str, list[str]]:
    """NAME=7,9, or bare codes, which are for the pattern of every column."""
    codes: dict[str, list[str]] = {}
    for text in texts:
        name, _, given = text.rpartition("=")
        if not given or re.search(".=.*,", name):
            raise InputError(
                f"--na-values takes NAME=7,9 or bare codes, not {text}. Repeat it for each column."
            )
        codes.setdefault(name.strip() or "*", []).extend(code.strip() for code in given.split(","))
    return codes


def contrast(text: str, columns: Sequence[str]) -> dict[str, dict[str, float | str]]:
    """`Lead=5,diet=high vs Lead=1`. Without `vs`, the comparison is with the medians."""
    high, _, low = text.partition(" vs ")
    sides = {"high": high, "low": low}
    given = {side: mapping("--contrast", names([p], columns), columns) for side, p in sides.items()}
    return {side: {n: _number_or_text(v) for n, v in own.items()} for side, own in given.items()}


def _number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def intervention(text: str, columns: Sequence[str]) -> dict[str, str]:
    """`Lead=-20%,Cadmium<=0.5,Zinc=3`, as each name's rule. A value keeps its `=`."""
    assigned = re.sub("=?(<=|>=|≤|≥)", r"=\1", text)
    rules = mapping("--intervention", names([assigned], columns), columns)
    return {
        name: rule if rule.startswith(("<", ">", "≤", "≥", "=")) or rule[-1] == "%" else f"={rule}"
        for name, rule in rules.items()
    }


def stray_words(words: Iterable[object]) -> InputError:
    return InputError(
        f"No flag takes {' '.join(map(str, words))}. Separate a list by commas, and put quotes "
        "around a pattern or a name with spaces: --exposures 'Lead,LBX*LA'."
    )


def _folded(name: str) -> str:
    return name.strip().casefold()

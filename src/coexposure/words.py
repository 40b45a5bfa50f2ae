"""Lists and counts, as they are written in prose."""

from collections.abc import Iterable


def listed(items: Iterable[object], joiner: str = "and", most: int = 12) -> str:
    """Items as they are written in a sentence: `a, b and c`."""
    words = [str(item) for item in items]
    if len(words) > most:
        words = [*words[: most - 1], f"{len(words) - most + 1:,} more"]
    if len(words) < 2:
        return "".join(words)
    return f"{', '.join(words[:-1])} {joiner} {words[-1]}"


def counted(count: int, one: str, many: str | None = None) -> str:
    """A count with its noun: `1 row`, `1,330 rows`."""
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def degrees_of_freedom(count: int) -> str:
    return f"{counted(count, 'degree')} of freedom"

"""Texts such as ND and <LOQ, which say that a value is below a limit without stating the limit."""

import re
import unicodedata
from collections.abc import Iterable

# The patterns are for text without case, spaces, stops, hyphens or brackets. NWG, NG and BG are
# German laboratories' limits. N/D is left out, since it is as often "no data".
_DETECTION = (
    "(?:(?:the)?(?:lower|method)?(?:detection(?:limit|level)?|limitofdetection)|l?lod|[mi]?dl|ld"
    "|nwg|ng)"
)
_QUANTITATION = (
    "(?:(?:the)?(?:lower)?(?:(?:quanti(?:fic|t)ation|reporting)(?:limit)?"
    "|limitof(?:quanti(?:fic|t)ation|reporting))|l?loq|[mp]?ql|lq|m?rl|lor|bg)"
)
_BELOW = "(?:<=?|≤|below|under|lessthan|b)"
_NOT_DETECTED = re.compile(
    f"{_BELOW}(?:{_DETECTION}|(?:the)?limit)|<=?|≤|nd|bd|l?lod|(?:not|none?|un)detect(?:ed|able|s)?"
)
_NOT_QUANTIFIED = re.compile(f"{_BELOW}{_QUANTITATION}|nq|l?loq|(?:not|non|un)quantifiable")
_IGNORED = re.compile(r"[\s_()\[\]]|(?<![0-9])[.,](?![0-9])|-(?![0-9])")


def is_mark(text: str, further: Iterable[str] = ()) -> bool:
    """Whether a cell is one of the usual marks or of the `further`, in any case and spacing."""
    return is_of_detection(text) or is_of_quantitation(text) or _bare(text) in map(_bare, further)


def is_of_detection(text: str) -> bool:
    """Whether a mark refers to the limit of detection, as ND and <LOD do."""
    return _NOT_DETECTED.fullmatch(_bare(text)) is not None


def is_of_quantitation(text: str) -> bool:
    """Whether a mark refers to the limit of quantitation, which is the higher of the two."""
    return _NOT_QUANTIFIED.fullmatch(_bare(text)) is not None


def _bare(text: str) -> str:
    return _IGNORED.sub("", unicodedata.normalize("NFKC", text).casefold()) or text.strip()

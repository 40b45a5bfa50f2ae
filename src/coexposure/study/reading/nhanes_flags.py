"""NHANES's names: which comment code flags which concentration as below its detection limit."""

import re
from collections.abc import Collection, Sequence
from difflib import get_close_matches

from coexposure.errors import InputError
from coexposure.tables.names import find_name
from coexposure.words import listed

FLAG = re.compile(r"(?i)(?:LB|UR)D\w+(?:LC|L|\dC)|SS\w+LC?")
_CONCENTRATION = re.compile(r"(LB|UR)[XDC](\w+)")
# A name has at most 8 letters, so a flag shortens a long stem. These do not just drop its end.
_STEMS = {
    "LB": """BZAL:BZ CRAL:CR HSCRP:HRP SHBG:SHG VBZN:VZB VDEE:VEE VIPB:VIP VMCP:VMP VMIK:VMK
        VTFT:VFT VTHF:VHT""",
    "UR": """4MDA:4MA 4TDA:4DA 5NDA:5NA 6TDA:6DA BCEP:CEP CRS:UCR CYHA:CYA DBUP:DUP ECPT:EPC
        GLP1:GP1 GLP2:GP2 IPM1:PM1 IPM3:PM3 MAAC:MAC MHHT:MHT MHNC:MCH NMEA:MEA NMOR:MOR NNCT:NCT
        NPIP:PIP NPYR:PYR PHIP:PHP PHMA:PMA PPDA:PDA SISM:SIM TBBA:BBA TRP1:TP1 TRP2:TP2 UAS3:UA3
        UAS5:UA5 UDMA:UDA UMS:UMA""",
}
_IRREGULAR = {
    (kind, stem): f"{kind}D{short}LC"
    for kind, pairs in _STEMS.items()
    for stem, short in (pair.split(":") for pair in pairs.split())
}


def nhanes_flags(
    exposures: Sequence[str], names: Sequence[str], optional: Collection[str]
) -> dict[str, str]:
    """Each exposure's flag column. Only the `optional` ones may lack it."""
    # A flag that bears one concentration's whole name is not that of another with a longer one.
    owned = {flag for name in names for flag in _whole(name)}
    flags = {}
    for exposure in exposures:
        wanted = [*_whole(exposure), *(flag for flag in _cut(exposure) if flag not in owned)]
        if found := next(filter(None, (find_name(flag, names) for flag in wanted)), None):
            flags[exposure] = found
    if unpaired := [name for name in exposures if name not in flags and name not in optional]:
        taken = owned | {flag.upper() for flag in flags.values()}
        raise _no_flags(unpaired, names, taken)
    return flags


def is_inferred(exposure: str, flag: str) -> bool:
    """Whether only the first letters of their names pair the two."""
    return flag.upper() in _cut(exposure) and flag.upper() not in _whole(exposure)


def _whole(name: str) -> list[str]:
    """The names of flags that are certain to be this column's."""
    name = name.upper()
    if FLAG.fullmatch(name) and name.endswith("LC"):
        return []
    if name.startswith("SS"):  # Surplus specimens
        return [f"{name}L", f"{name}LC"]
    if (parts := _CONCENTRATION.fullmatch(name)) is None:
        return []
    kind, flags = parts[1], []
    # Lipid-adjusted and SI columns share the plain one's flag.
    for stem in dict.fromkeys([parts[2], re.sub(r"(?<=..)(LA|SI)$|(?<=\d\d)L$", "", parts[2])]):
        flags.append(f"{kind}D{stem}LC")
        flags += [f"{kind}D{stem}{end}" for end in "LC" if len(stem) == 4]
        if len(stem) == 3 and stem.endswith("AL") and stem[0].isdigit():
            flags.append(f"{kind}D{stem}C")
        flags += [_IRREGULAR[kind, stem]] if (kind, stem) in _IRREGULAR else []
    return flags


def _cut(name: str) -> list[str]:
    parts = _CONCENTRATION.fullmatch(name.upper())
    if parts is None or len(parts[2]) < 4 or (parts[1], parts[2]) in _IRREGULAR:
        return []
    return [f"{parts[1]}D{parts[2][:3]}LC"]


def _no_flags(unpaired: list[str], names: Sequence[str], taken: Collection[str]) -> InputError:
    """A flag usually follows its concentration in the file, and has a similar name."""
    free = [name for name in names if FLAG.fullmatch(name) and name.upper() not in taken]
    likely = []
    for exposure in unpaired:
        following = [name for name in names[names.index(exposure) + 1 :][:1] if name in free]
        similar = get_close_matches(f"{exposure[:2]}D{exposure[3:]}LC", free, n=1, cutoff=0.75)
        likely += [f"{exposure}={flag}" for flag in (following or similar)]
    hint = "If the flags are in another file, join it. Otherwise"
    if likely:
        hint = f"The likely pairing is {','.join(likely)}: check it in the codebook, and"
    return InputError(
        f"No NHANES flag column was found for {listed(unpaired, most=len(unpaired))} (as LBDBPBLC "
        f"is for LBXBPB). {hint} add each pair with --limit-flags NAME=COLUMN, or "
        "flags={'*': 'nhanes', NAME: COLUMN}; or give the limit with limits (--limits)."
    )

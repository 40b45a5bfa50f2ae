"""Does each design and each family keep to its own folder, and is each class small?

Run `python -m benchmarks.structure`, with `--list` to see each place. A place asks about a design
or a family if it takes one of its attributes as a condition, or tests its class.
"""

import argparse
import ast
import importlib
import inspect
import re
from collections.abc import Iterator
from pathlib import Path

import coexposure as cx

SOURCE = Path(cx.__file__).parent
DESIGN = re.compile(
    r"\.(survey|clusters?|frequency|frequencies|imputations|imputation_column|unobserved|drawn|"
    r"censoring|incomplete|weighting|random_effects|stack)\b|"
    r"^(survey|clusters|Survey|SurveyDesign|Frequencies|Clusters|SharedGroups)$"
)
# These speak of text, of stacked files, or of a simulation's settings.
NO_DESIGNS = ("designs", "tables", "simulation", "families")
FAMILY = re.compile(r"\bfamily\.\w|\bhas_(sigma|intercept|independent_rows)\b|\w+Family\b")


def conditions(tree: ast.AST) -> Iterator[ast.expr]:
    """Each expression that is only asked whether it holds, is there, or is of some class."""
    for node in ast.walk(tree):
        match node:
            case ast.If(test) | ast.IfExp(test) | ast.While(test) | ast.Assert(test):
                yield test
            case ast.comprehension(ifs=tests) | ast.BoolOp(values=[*tests, _]):
                yield from tests
            case ast.UnaryOp(ast.Not(), test) | ast.Call(ast.Name("bool"), [test]):
                yield test
            case ast.Compare(ops=[ast.Is() | ast.IsNot()]) | ast.Call(ast.Name("isinstance")):
                yield node
            case ast.BinOp(ast.Constant(str()) | ast.JoinedStr() | ast.List(), ast.Mult(), test):
                yield test


def subjects(test: ast.expr) -> Iterator[ast.expr]:
    """The attributes and classes whose values a condition asks for."""
    match test:
        case ast.BoolOp(values=parts):
            yield from (one for part in parts for one in subjects(part))
        case ast.UnaryOp(operand=part) | ast.NamedExpr(value=part):
            yield from subjects(part)
        case ast.Compare(left, comparators=others):
            yield from (one for part in (left, *others) for one in subjects(part))
        case ast.Call(ast.Name("isinstance"), [_, kind]):
            yield kind
        case ast.Attribute():
            yield test
        case ast.Name(name) if name in ("survey", "clusters"):
            yield test


def asks(pattern: re.Pattern[str], homes: tuple[str, ...]) -> list[str]:
    """The lines outside these folders that have a condition on something that matches."""
    places = set()
    for path in SOURCE.rglob("*.py"):
        if (name := path.relative_to(SOURCE)).parts[0] in homes:
            continue
        text = path.read_text(encoding="utf-8")
        for subject in (one for test in conditions(ast.parse(text)) for one in subjects(test)):
            if pattern.search(ast.unparse(subject)):
                line = text.splitlines()[subject.lineno - 1].strip()
                places.add(f"{name}:{subject.lineno}: {line}")
    return sorted(places)


def horizon_takers() -> Iterator[str]:
    public = {SOURCE / name for name in ("results.py", "comparisons.py", "plot.py")}
    for path in set(SOURCE.rglob("*.py")) - public:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.FunctionDef):
                names = [one.arg for one in (*node.args.args, *node.args.kwonlyargs)]
                if "horizon" in names:
                    yield f"{path.relative_to(SOURCE)}: {node.name}"


def large_classes(most: int = 30) -> Iterator[str]:
    """Fields, properties and methods all count, with the private and the inherited ones."""
    public = [getattr(cx, name) for name in cx.__all__]
    for path in set(SOURCE.rglob("*.py")) - {SOURCE / "__main__.py"}:
        parts = path.relative_to(SOURCE.parent).with_suffix("").parts
        module = importlib.import_module(".".join(parts).removesuffix(".__init__"))
        for _, kind in inspect.getmembers(module, inspect.isclass):
            if kind.__module__ == module.__name__ and not any(kind is one for one in public):
                own = [one for one in kind.__mro__ if one.__module__.startswith("coexposure")]
                names = {name for one in own for name in _members(one)}
                if len(names) > most:
                    yield f"{kind.__name__}: {len(names)}"


def _members(kind: type) -> Iterator[str]:
    """The names that a class's body defines."""
    try:
        body = ast.parse(inspect.getsource(kind)).body[0].body
    except (OSError, TypeError):
        return
    for node in body:
        match node:
            case ast.FunctionDef(name) | ast.AnnAssign(ast.Name(name)) if name[:2] != "__":
                yield name
            case ast.Assign(targets):
                yield from (n.id for t in targets for n in ast.walk(t) if isinstance(n, ast.Name))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--list", action="store_true")
    listing = parser.parse_args().list
    found = {
        "places that ask which designs a study has": asks(DESIGN, NO_DESIGNS),
        "places that ask for a family's trait": asks(FAMILY, ("families",)),
        "functions under the public methods that take a horizon": sorted(horizon_takers()),
        "classes that are not public and have over 30 members": sorted(large_classes()),
    }
    for what, places in found.items():
        print(f"{len(places)} {what}", *(places if listing else ()), sep="\n    ")
    lines = sum(len(path.read_bytes().splitlines()) for path in SOURCE.rglob("*.py"))
    print(f"{lines:,} lines of source")


if __name__ == "__main__":
    main()

"""What the names of several columns of counts say: species, or replicates of one."""

import re
from collections import Counter, defaultdict

import numpy as np

from gause_bayes.base.errors import DataError
from gause_bayes.reading import vocabulary
from gause_bayes.reading.errors import Question, listed, quoted
from gause_bayes.reading.request import Request
from gause_bayes.reading.schema import Series
from gause_bayes.reading.table import Column, Table, names_of

_NUMBERED = re.compile(r"(.*?)[ _.#-]*(\d+)")
_LETTERED = re.compile(r"(.*?)[ _.-]+([A-Za-z])")
#: The wells of the usual plate, whose rows stop short of a model's N and P.
_WELL = re.compile(r"[A-H](0?[1-9]|1[0-2])")
_REMEDY = "Pass them as species= if they are species, and as value= if they are cultures."
#: Stems under which models number their species.
_SPECIES_STEMS = (
    vocabulary.SPECIES
    | vocabulary.MAYBE_SPECIES
    | {*("x", "y", "s", "p", "v", "u", "z", "column", "prey", "predator", "pred", "competitor")}
)


def as_species(columns: list[Column], request: Request) -> list[Series]:
    """Take each column as a species. Where names repeat, the groups above tell them apart."""
    names = Counter(column.name for column in columns)
    if len(names) == len(columns):
        return [Series(column, column.name) for column in columns]
    if len({(c.name, c.group) for c in columns}) < len(columns) or not all(
        c.group for c in columns
    ):
        raise DataError(
            f"Two columns are named {quoted(names.most_common(1)[0][0])}. Rename one, or put the "
            "names of their cultures in a row above."
        )
    if len(names) == 1 and not all(_names_culture(column.group) for column in columns):
        if not (request.species or vocabulary.means_unit(columns[0].name)):
            groups = listed([column.group for column in columns])
            raise _species_or_cultures(
                f"{groups}, each above {quoted(columns[0].name)}, could be species or cultures.",
                [column.group for column in columns],
            )
        return [Series(column, column.group) for column in columns]
    request.note("two_headers", "Species and cultures were taken from the two rows of the header.")
    if all(_names_culture(name) for name in names):
        return [Series(column, column.group, column.name) for column in columns]
    return [Series(column, column.name, column.group) for column in columns]


def as_replicates(columns: list[Column], request: Request) -> list[Series]:
    """Take each column as a culture of one species, or of the species that its stem names."""
    stems = _stems(columns)
    if len({column.name for column in columns}) < len(columns):
        if len({(c.name, c.group) for c in columns}) < len(columns):
            return as_species(columns, request)
        series = [Series(column, column.name, column.group) for column in columns]
    elif len(stems) > 1 and not _may_be_wells(columns):
        series = [Series(c, _species(stem), n) for stem, group in stems.items() for c, n in group]
    else:
        name = _species(next(iter(stems))) if len(stems) == 1 else "abundance"
        series = [Series(column, name, column.name) for column in columns]
    if request.value is None:
        text = "were read as replicate cultures. If they are species, pass them as species=."
        request.note("replicates", f"{names_of(columns)} {text}")
    return series


def check_wells(columns: list[Column], table: Table) -> None:
    """Ask about columns named as wells, or only numbered, with no other sign of a plate."""
    wells = [column for column in columns if _WELL.fullmatch(column.name)]
    numbered = [column for column in columns if column.name.isdigit()]
    if _may_be_wells(wells) or len(numbered) > 2:
        likely = max(wells, numbered, key=len)
        if len(likely) > len(columns) / 2:
            cause = f"{names_of(likely, 4)} could be the wells of a plate, or species."
            options = [{"value": table.naming(likely)}, {"species": table.naming(columns)}]
            raise Question(cause, options, _REMEDY)


def _may_be_wells(columns: list[Column]) -> bool:
    rows = {column.name[:1] for column in columns}
    return len(columns) > 3 and len(rows) > 1 and all(_WELL.fullmatch(c.name) for c in columns)


def infer_series(columns: list[Column], table: Table) -> list[Series]:
    """Tell columns of species from columns of replicates and of monocultures and mixtures."""
    request = table.request
    if len(columns) < 2 or len({column.name for column in columns}) < len(columns):
        return as_species(columns, request)
    if series := _alone_and_mixed(columns):
        request.note(
            "monocultures", "Monocultures and mixtures were taken from the names of the columns."
        )
        return series
    if odd := [c for c in columns if c.is_called(vocabulary.NOT_SPECIES)]:
        names = [column.name for column in columns]
        plain = [column.name for column in columns if column not in odd]
        raise Question(
            f"{names_of(odd)} may be treatments or parts of one population.",
            [{"value": names}, {"species": names}, *([{"species": plain}] if plain else [])],
            "Name the species with species=, or pass the columns as value= if each is a culture of "
            "one species.",
        )
    stems = _stems(columns)
    if not stems or all(_SPECIES_STEMS.issuperset(vocabulary.words(s)[-1:]) for s in stems):
        return as_species(columns, request)
    if all(map(_names_culture, stems)):
        return as_replicates(columns, request)
    # N1 and N2 are the textbook's two species, however alike they grow.
    textbook = [stem.casefold() for stem in stems] == ["n"]
    groups = [[column for column, _ in group] for group in stems.values()]
    if not (textbook and len(columns) == 2) and all(map(_agree, groups)):
        return as_replicates(columns, request)
    if textbook or _LETTERED.fullmatch(columns[0].name):
        request.note(
            "maybe_replicates",
            f"If {names_of(columns)} are replicates of one species, pass them as value=.",
        )
        return as_species(columns, request)
    raise _species_or_cultures(
        f"{names_of(columns)} could be different species or numbered replicates.",
        table.naming(columns),
    )


def _species_or_cultures(cause: str, names: list[str]) -> Question:
    return Question(cause, [{"species": names}, {"value": names}], _REMEDY)


def _names_culture(name: str) -> bool:
    last = [word.rstrip("0123456789") for word in vocabulary.words(name) if not word.isdigit()][-1:]
    known = vocabulary.CULTURE | vocabulary.ALONE | vocabulary.MIXED | {"sample"}
    return not last or last[0] in known or name.rstrip("0123456789") == "R"


def _species(stem: str) -> str:
    if _names_culture(stem):
        stem = re.sub(r"[ _.-]*[^\W_]+$", "", stem)
    return stem or "abundance"


def _stems(columns: list[Column]) -> dict[str, list[tuple[Column, str]]]:
    """The columns and their numbers by stem, if every stem has the same two or more numbers."""
    for pattern in (_NUMBERED, _LETTERED):
        stems = defaultdict(list)
        for column in columns:
            if not (match := pattern.fullmatch(vocabulary.bare(column.name)[:200])):
                break
            stems[match[1]].append((column, match[2]))
        else:
            endings = {frozenset(ending for _, ending in group) for group in stems.values()}
            if len(endings) == 1 and len(endings.pop()) * len(stems) == len(columns) > len(stems):
                return stems
    return {}


def _agree(columns: list[Column]) -> bool:
    """Whether the columns follow one curve: they differ by under a fifth of its variation."""
    values = np.column_stack([column.values for column in columns])
    values = values[np.isfinite(values).all(axis=1)]
    if len(values) < 5:
        return False
    curve = values.mean(axis=1, keepdims=True)
    return bool((np.sqrt(((values - curve) ** 2).mean(axis=0)) < curve.std() / 5).all())


def _alone_and_mixed(columns: list[Column]) -> list[Series]:
    """Gause's own layout: ``aurelia alone``, ``aurelia in mixture`` and so on."""
    series = []
    settings = "|".join(sorted(vocabulary.ALONE | vocabulary.MIXED, key=len, reverse=True))
    pattern = re.compile(rf"(?i)[ _.,(-]*(?<![a-z])(?:(?:grown )?in[ _.])?({settings})(?![a-z])\)?")
    for column in columns:
        match = pattern.search(column.name[:200])
        name = pattern.sub("", column.name[:200], count=1).strip(" _.,-")
        if not match or not name:
            return []
        alone = match[1].casefold() in vocabulary.ALONE
        series.append(Series(column, name, f"{name}_{match[1]}" if alone else match[1]))
    return series if len({(s.species, s.culture) for s in series}) == len(series) else []

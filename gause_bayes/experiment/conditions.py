"""The attributes that a model's formulas use, and the conditions that a user may ask about."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gause_bayes.base.checks import number
from gause_bayes.base.errors import DataError, some_of
from gause_bayes.base.findings import Finding
from gause_bayes.model.formulas import Formula
from gause_bayes.observations.attributes import (
    Condition,
    Value,
    check_factor,
    find_level,
    level_name,
)
from gause_bayes.observations.core import Observations, attribute_levels

#: A covariate is far outside the data if it is past them by this share of their range.
FAR = 0.2


@dataclass(frozen=True, eq=False)
class Attributes:
    """The attributes in the formulas. One that only groups has no ``typical`` value."""

    levels: dict[str, list[Value]]  #: the distinct values in the data
    typical: dict[str, Value]  #: a factor's first level, or a covariate's mean over the cultures
    covariates: frozenset[str]

    def require(self, name: str) -> None:
        """Refuse an attribute that is in no formula."""
        if name not in self.levels:
            used = f"They depend on: {some_of(list(self.levels))}." if self.levels else ""
            raise DataError(
                f"In this model no parameter depends on {name!r}. {used} To let them, fit again "
                f"with vary={{'r': {in_formula(name)!r}}}, or the like.".replace("  ", " ")
            )

    def checked(self, name: str, value: Any) -> Value:
        """A user's value of an attribute."""
        self.require(name)
        if name in self.covariates:
            return number(value, name)
        return find_level(name, value, self.levels[name])

    def extrapolations(self, condition: Condition) -> list[Finding]:
        """A warning for each covariate that lies far outside the data."""
        warnings = []
        for name in sorted(self.covariates & condition.keys()):
            value, (low, *_, high) = float(condition[name]), map(float, self.levels[name])
            if not low - FAR * (high - low) <= value <= high + FAR * (high - low):
                statement = (
                    f"{name} {value:.6g} is far outside the data, which span {low:.6g} to "
                    f"{high:.6g}. The answer is an extrapolation that rests on the formula alone."
                )
                warnings.append(Finding("extrapolation", statement, attribute=name, value=value))
        return warnings


def in_formula(name: str) -> str:
    """An attribute's name as a formula must spell it."""
    return name if name.isidentifier() and name[0].isalpha() else f"`{name}`"


def make_attributes(data: Observations, formulas: Iterable[Formula]) -> Attributes:
    """Check the attributes in ``formulas`` against the data."""
    levels: dict[str, list[Value]] = {}
    in_terms: dict[str, bool] = {}  # Whether each is taken as a factor anywhere.
    for formula in formulas:
        for name in (name for grouping in formula.groupings for name in grouping):
            levels[name] = _levels(data, name)
        for piece in (piece for term in formula.terms for piece in term):
            for name in piece.attributes:
                levels[name] = _levels(data, name)
                words = [level for level in levels[name] if isinstance(level, str)]
                if piece.computed and words:
                    raise DataError(
                        f"{piece.text} in vary= needs numbers, but {name} holds text such as "
                        f"{words[-1]!r}. Give {name} by itself, or correct the table."
                    )
                if not piece.factor:
                    check_factor(name, levels[name])
                in_terms[name] = in_terms.get(name, False) or piece.factor or bool(words)
    typical: dict[str, Value] = {}
    for name, is_factor in in_terms.items():
        values: Any = [culture.condition[name] for culture in data.series]
        typical[name] = levels[name][0] if is_factor else float(np.mean(values))
    covariates = frozenset(name for name, is_factor in in_terms.items() if not is_factor)
    return Attributes(levels, typical, covariates)


def _levels(data: Observations, name: str) -> list[Value]:
    levels = attribute_levels(data, name)
    if lacking := [repr(c.name) for c in data.series if name not in c.condition]:
        raise DataError(
            f"{name} is missing for the culture {some_of(lacking)}. Fill it in, or keep only the "
            "other cultures."
        )
    if len(levels) < 2:
        raise DataError(
            f"{name} has a single level, {level_name(levels[0])}, so the data cannot show what it "
            "does. Remove it from vary=."
        )
    return levels


def matching(data: Observations, condition: Mapping[str, Value]) -> list[int]:
    """The cultures that were kept under a condition."""
    return [c for c, one in enumerate(data.series) if condition.items() <= one.condition.items()]

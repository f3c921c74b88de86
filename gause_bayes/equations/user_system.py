"""The user's equations, once it is known which names are columns and attributes of the data."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gause_bayes.base.arrays import Bools, Floats
from gause_bayes.equations.codegen import Program, compile_system
from gause_bayes.equations.expressions import evaluate, maximum, names_in, quotient, symbol
from gause_bayes.equations.parameters import PARAMETER
from gause_bayes.equations.system import EXTRA, FORCING, System
from gause_bayes.equations.user import TIME, Equations

#: The column of ``extra`` with the log of each species' unit of abundance.
_LOG_UNIT = FORCING + 1
#: A scaled value below this, or below 0, is compared with a reading as if it were this.
_LEAST = 1e-150


@dataclass(frozen=True, kw_only=True)
class UserSystem(System):
    """Equations whose *species* are the states and the shorthands that change with time.

    A state whose rate is in proportion to itself is solved in logs, and any other as it stands.

    The first row of ``extra`` holds the ``parameter``; what is ``given`` of a culture, which is its
    start and then its attributes; and the ``log_units`` of the rate and of each parameter. Those
    units are 1 in a prediction, and the data's own in a fit.
    """

    equations: Equations
    species: tuple[str, ...]
    parameters: tuple[str, ...]
    logged: tuple[bool, ...]  #: for each parameter, whether the solver takes its logarithm
    observed: tuple[str, ...]  #: the species that are columns of the data
    calm: tuple[str, ...] = ()  #: the states whose ``process_sigma`` is held at 0
    terms: tuple[str, ...] = (PARAMETER,)

    @cached_property
    def states(self) -> list[int]:
        """The place of each state among the species."""
        return [i for i, name in enumerate(self.species) if name in self.equations.states]

    @property
    def hidden(self) -> list[str]:
        return [name for name in self.equations.states if name not in self.observed]

    @cached_property
    def linear(self) -> Bools:
        """Which species are states that are not solved in logs."""
        rates, values = self.equations.rates, self.equations.values
        return np.array(
            [x in rates and quotient(rates[x], values[x]) is None for x in self.species]
        )

    @cached_property
    def differenced(self) -> list[int]:
        """The species that have a ``change(...)`` in them."""
        equations = self.equations
        return [i for i, x in enumerate(self.species) if equations.uses_change(equations.values[x])]

    @cached_property
    def derived(self) -> dict[str, set[str]]:
        """For each shorthand that depends on parameters alone, those parameters."""
        others = [name for name in self.equations.shorthands if name not in self.species]
        return {x: used for x in others if (used := names_in([self.equations.values[x]]))}

    def derived_value(self, name: str, parameters: Any, xp: Any = np) -> Any:
        """One of those shorthands, at ``parameters (..., parameters)``, in NumPy or PyTensor."""
        values = {x: parameters[..., k] for k, x in enumerate(self.parameters)}
        with np.errstate(all="ignore"):
            return evaluate([self.equations.values[name]], values, xp)[0]

    def shocked(self, species: int) -> Bools:
        """Which species take process noise: the states, but for those that only add up flows."""
        states = set(self.equations.states) - set(self.calm)
        return np.isin(self.species, list(states - names_in(self.equations.changes) or states))

    def present(self, start: Floats) -> Bools:
        return np.ones(np.shape(start), dtype=bool)  # A state may be filled from another.

    def abundances(self, x: Floats) -> Floats:
        return np.exp(x, where=~self.linear, out=x.copy())

    def among(self, members: Sequence[int]) -> "UserSystem":
        return self  # Every culture has every species, if only at 0.

    def cells(self, species: int) -> dict[str, Any]:
        return {PARAMETER: (0, self.parts[PARAMETER])}

    def width(self, species: int) -> int:
        return self.parts["log_units"].stop

    @cached_property
    def parts(self) -> dict[str, slice]:
        """The columns of each part of the first row of ``extra``."""
        count, columns, first = len(self.parameters), {}, _LOG_UNIT + 1
        sizes = {PARAMETER: count, "given": 1 + len(self.attributes), "log_units": 1 + count}
        for name, size in sizes.items():
            columns[name], first = slice(first, first + size), first + size
        return columns

    def extra(self, values: Mapping[str, Any], forcing: Any, xp: Any = np) -> Any:
        """The solver's ``extra``. ``values`` may also have the ``log_abundance`` of each unit."""
        values, zeros = dict(values), xp.zeros_like(forcing)[..., None]
        if PARAMETER in values:
            logged, given = np.array(self.logged, dtype=bool), values[PARAMETER]
            with np.errstate(divide="ignore"):
                values[PARAMETER] = xp.where(logged, xp.log(xp.where(logged, given, 1.0)), given)
        parts = [forcing[..., None], zeros + np.reshape(values.get("log_abundance", 0.0), (-1, 1))]
        for name, columns in self.parts.items():
            parts.append(
                zeros + values.get(name, np.zeros(columns.stop - columns.start))[..., None, :]
            )
        return xp.concatenate(parts, axis=-1)

    def values_at(self, t: Any, N: Any, parameters: Any, attributes: Any) -> dict[Any, Any]:
        """What each symbol stands for. Each argument but ``t`` has its names on the first axis."""
        values = {self.species[i]: N[i] for i in self.states} | {TIME: t}
        values |= dict(zip(self.parameters, parameters, strict=True))
        return values | dict(zip(self.attributes, attributes, strict=True))

    def value_of(self, i: int, now: Mapping[Any, Any], before: Mapping[Any, Any]) -> Any:
        """The value of a species, given the symbols now and at its previous reading."""
        equations, expression = self.equations, self.equations.values[self.species[i]]
        changes = {}
        for k in names_in([expression]) & set(range(len(equations.changes))):
            inner = equations.changes[k : k + 1]
            changes[k] = evaluate(inner, now)[0] - evaluate(inner, before)[0]
        return evaluate([expression], {**now, **changes})[0]


class _Symbols:
    """The solver's inputs as symbols, and the user's quantities in terms of them."""

    def __init__(self, system: UserSystem) -> None:
        self.system, n = system, len(system.species)
        self.extra = np.array(
            [[symbol((EXTRA, i, j)) for j in range(system.width(n))] for i in range(n)]
        )
        parameters, given, log_units = (self.extra[0, x] for x in system.parts.values())
        (self.start, *self.attributes), (self.rate, *units) = given, np.exp(log_units)
        self.parameters = [
            unit * (np.exp(value) if logged else value)
            for value, unit, logged in zip(parameters, units, system.logged, strict=True)
        ]
        self.units = np.exp(self.extra[:, _LOG_UNIT])

    def at(self, t: Any, x: Sequence[Any]) -> dict[Any, Any]:
        """The user's quantities, at the solver's time and states."""
        system = self.system
        N = {
            i: self.units[i] * (value if system.linear[i] else np.exp(value))
            for i, value in zip(system.states, x, strict=True)
        }
        return system.values_at(self.start + t / self.rate, N, self.parameters, self.attributes)


@functools.cache
def programs_of(system: UserSystem) -> tuple[Program, Program]:
    """The compiled rates of the states, and the compiled logs of the species.

    The second takes the states, and then for each observed species with a ``change`` the states and
    the time at its previous reading. Its lists are padded to one length.
    """
    symbols, equations, t = _Symbols(system), system.equations, symbol(TIME)
    x = [symbol(None) for _ in system.states]
    now, rates = symbols.at(t, x), []
    logs: list[Any] = [0.0] * len(system.species)
    for i, state in zip(system.states, x, strict=True):
        name, forcing = system.species[i], symbols.extra[i, FORCING]
        if system.linear[i]:
            (change,) = evaluate([equations.rates[name]], now)
            rates.append(change / (symbols.units[i] * symbols.rate) + forcing * state)
            logs[i] = np.log(maximum(state, _LEAST))
        else:
            (growth,) = evaluate([quotient(equations.rates[name], equations.values[name])], now)
            rates.append(growth / symbols.rate + forcing)
            logs[i] = state
    inputs = list(x)
    for i, name in enumerate(system.species):
        if name in system.observed and i not in system.states:
            before = now
            if i in system.differenced:
                inputs += (previous := [symbol(None) for _ in range(len(x) + 1)])
                before = symbols.at(previous[-1], previous[:-1])
            logs[i] = np.log(maximum(system.value_of(i, now, before) / symbols.units[i], _LEAST))
    inputs += [symbol(None) for _ in range(len(logs) - len(inputs))]
    logs += [0.0] * (len(inputs) - len(logs))
    known = [*symbols.extra[:, _LOG_UNIT], *symbols.extra[0, system.parts[PARAMETER].stop :]]
    return compile_system(t, x, rates, known=known), compile_system(t, inputs, logs, known=known)

"""The user's own equations."""

import graphlib
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

from gause_bayes.base.errors import DataError
from gause_bayes.base.spelling import printed
from gause_bayes.equations.expressions import (
    Expression,
    evaluate,
    in_order,
    names_in,
    quotient,
    symbol,
)
from gause_bayes.equations.parsing import CHANGE, FUNCTIONS, Line, Parser, split_lines
from gause_bayes.equations.spelling import check_spelling, run_together

MOST_STATES, MOST_PARAMETERS, MOST_SHORTHANDS = 30, 100, 100
TIME = "t"
_RESERVED = {
    TIME: "the time",
    "pi": "a number",
    **dict.fromkeys((*FUNCTIONS, CHANGE), "a function"),
}


class Equations:
    """Differential equations of your own, to use wherever a kind such as ``"logistic"`` goes.

    Parameters
    ----------
    text : str
        One equation to a line, in any order. ``dX/dt = …`` makes ``X`` a state, whose start has
        the label ``N0[X]``. ``name = …`` is a shorthand. ``t`` is the time, and the name of an
        attribute is that culture's number. Any other name is a parameter, which is positive unless
        ``signs=`` says otherwise. You may use ``+ - * / ^ **``, ``exp log sqrt sin cos tanh min max
        abs``, ``pi``, and comments after ``#``. ``change(X)`` is ``X`` less its value at that
        column's previous reading. A name with spaces goes in backticks.

    Attributes
    ----------
    text : str
    states : tuple of str
    parameters : tuple of str
        The names that no line defines. Those that are attributes of the data are not estimated.
    shorthands : tuple of str

    Raises
    ------
    DataError
        For bad text, with its line and place. The text is parsed, and is never run as code. Its
        limits are 10,000 characters, 30 states, 100 parameters, 100 shorthands, and terms 40 deep.

    Notes
    -----
    A column of the data is matched to the state or shorthand of its name. A state with no column is
    hidden. A shorthand that depends on parameters alone is a row of the summary.

    Examples
    --------
    >>> sir = gb.Equations('''
    ...     dS/dt = -beta * S * I / 763
    ...     dI/dt = beta * S * I / 763 - gamma * I
    ...     R0 = beta / gamma
    ... ''')
    >>> model = gb.Model(sir, fixed={"N0[S]": 762, "N0[I]": 1}, start=0)
    """

    def __init__(self, text: str) -> None:
        if not isinstance(text, str):
            raise DataError(
                f"The equations are a {type(text).__name__}. Give text, such as 'dN/dt = r * N'. "
                "For a file, give Path(name).read_text()."
            )
        self.text, self.lines = text, split_lines(text)
        defined = _definitions(self.lines)
        self.states = tuple(name for name, line in defined.items() if line.is_state)
        self.shorthands = tuple(name for name in defined if name not in self.states)
        used = dict.fromkeys(token.text for line in self.lines for token in line.names)
        self.parameters = tuple(name for name in used if name not in defined | _RESERVED)
        self._check_names()
        #: The symbol of each state and parameter and of the time, and each shorthand's expression.
        self.values: dict[str, Any] = {
            name: symbol(name) for name in (*self.states, *self.parameters, TIME)
        }
        #: What is within each ``change(...)``. The symbol that stands for it is named by its place.
        self.changes: list[Any] = []
        for name in _in_order_of_use(defined):
            self.values[name] = self._parse(defined[name])
        #: The right side of each state's equation.
        self.rates = {name: self._parse(defined[name]) for name in self.states}
        for name in self.states:
            self._check_rate(defined[name])

    def _check_names(self) -> None:
        if not self.states:
            raise DataError("The equations have no state. Give one, as in 'dN/dt = r * N'.")
        for what, most in (
            ("states", MOST_STATES),
            ("parameters", MOST_PARAMETERS),
            ("shorthands", MOST_SHORTHANDS),
        ):
            if (count := len(getattr(self, what))) > most:
                raise DataError(f"The equations have {count} {what}. Use at most {most}.")
        for line in self.lines:
            for token in (line.name, *line.names):
                if token.text == "N0":
                    problem = "N0 is the label of the starts, as in N0[X]. Use another name."
                    raise line.error(token, problem)
        check_spelling(self.lines, self.parameters, (*self.states, *self.shorthands))

    def _parse(self, line: Line) -> Any:
        def change(inner: Any) -> Expression:
            if self.uses_change(inner):
                raise line.error(line.name, "one change(…) is within another. Use only one.")
            self.changes.append(inner)
            return symbol(len(self.changes) - 1)

        return Parser(line, lambda name: self.values.get(name, math.pi), change).parse()

    def _check_rate(self, line: Line) -> None:
        name = line.name.text
        rate, state = self.rates[name], self.values[name]
        if self.uses_change(rate):
            raise line.error(
                line.name,
                "change(…) is a difference between two readings, so a rate cannot depend on it. "
                "Use it only in a shorthand that names a column.",
            )
        # A name like rN is a slip if r * N would make the rate proportional to its state.
        suspects = run_together(line, self.parameters, self.states)
        mended = self.values | {token.text: self.values[token.text] * state for token in suspects}
        if (
            suspects
            and quotient(rate, state) is None
            and quotient(evaluate([rate], mended)[0], state) is not None
        ):
            for token, factors in suspects.items():
                raise line.error(
                    token,
                    f"{token.text} would be one parameter. To multiply, write "
                    f"{' * '.join(factors)}. If it is one, name it {'_'.join(factors)}.",
                )

    @cached_property
    def exponents(self) -> set[Any]:
        """The names that stand in the exponent of any power."""
        nodes = in_order([*self.values.values(), *self.rates.values(), *self.changes])
        return names_in(node.arguments[1] for node in nodes if node.operation == "pow")

    def uses_change(self, expression: Any) -> bool:
        """Whether an expression of these equations has a ``change(...)`` in it."""
        return any(isinstance(name, int) for name in names_in([expression]))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Equations) and self.text == other.text

    def __hash__(self) -> int:
        return hash(self.text)

    def __reduce__(self) -> Any:
        return Equations, (self.text,)

    def __repr__(self) -> str:
        inputs = {name: names_in([self.values[name]]) for name in self.shorthands}
        constant = [name for name in self.shorthands if inputs[name] <= set(self.parameters)]
        roles = {
            "states": self.states,
            "parameters, or attributes of the data": self.parameters,
            "derived from those": [name for name in constant if inputs[name]],
            "observed, if the data have such a column": [
                name for name in (*self.states, *self.shorthands) if name not in constant
            ],
        }
        lines = [f"  {role}: {', '.join(names)}" for role, names in roles.items() if names]
        return "\n".join(["Equations", *(f"  {line.text.strip()}" for line in self.lines), *lines])

    __str__ = printed


def _definitions(lines: Sequence[Line]) -> dict[str, Line]:
    """The line that defines each state and shorthand."""
    defined: dict[str, Line] = {}
    for line in lines:
        name = line.name.text
        if name in _RESERVED:
            raise line.error(line.name, f"{name} is {_RESERVED[name]}. Use another name.")
        if name in defined:
            remedy = "Join the two, or rename one."
            if line.is_state != defined[name].is_state:
                remedy = f"Rename one. To give its start, use fixed={{'N0[{name}]': …}}."
            raise line.error(
                line.name,
                f"{name} already has an equation, on line {defined[name].number}. {remedy}",
            )
        defined[name] = line
    return defined


def _in_order_of_use(defined: dict[str, Line]) -> list[str]:
    """The shorthands, each after those that it uses."""
    shorthands = {name: line for name, line in defined.items() if not line.is_state}
    uses = {
        name: [token.text for token in line.names if token.text in shorthands]
        for name, line in shorthands.items()
    }
    try:
        return list(graphlib.TopologicalSorter(uses).static_order())
    except graphlib.CycleError as error:
        circle = error.args[1][::-1]
        line = shorthands[circle[0]]
        raise line.error(
            line.name,
            f"the shorthands go in a circle: {' needs '.join(circle)}. Write one of them in terms "
            f"of states and parameters. If {circle[0]} is a state, write d{circle[0]}/dt.",
        ) from None

"""Arithmetic that is recorded rather than done, and its exact derivatives.

A formula written for NumPy works on an :class:`Expression`, and on arrays of them. The result is a
graph of the operations, which can be differentiated and compiled. No text is ever evaluated.
"""

import math
import operator
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False, repr=False)
class Expression:
    """An operation on other expressions and on numbers, or else a symbol with a ``name``."""

    operation: str
    arguments: tuple[Any, ...] = ()
    name: Hashable = None

    def __add__(self, other: Any) -> Any:
        return self if _is(other, 0) else _apply("add", self, other)

    def __sub__(self, other: Any) -> Any:
        return self if _is(other, 0) else _apply("subtract", self, other)

    def __rsub__(self, other: Any) -> Any:
        return _apply("subtract", other, self)

    def __mul__(self, other: Any) -> Any:
        if _is(other, 0):
            return 0.0
        return self if _is(other, 1) else _apply("multiply", self, other)

    def __truediv__(self, other: Any) -> Any:
        return self * (1 / other)

    def __rtruediv__(self, other: Any) -> Any:
        # Division is slow, so an expression keeps one reciprocal, which its derivatives share.
        return _apply("reciprocal", self) * other

    def __neg__(self) -> Any:
        return self * -1.0

    def __lt__(self, other: Any) -> Any:
        return _apply("less", self, other)

    def __gt__(self, other: Any) -> Any:
        return _apply("less", other, self)

    def __bool__(self) -> bool:
        raise TypeError("An expression has no value yet. Choose between two with where().")

    def __abs__(self) -> Any:
        return _apply("abs", self)

    __radd__, __rmul__ = __add__, __mul__

    # NumPy's functions of these names call the methods.
    def exp(self) -> Any:
        return _apply("exp", self)

    def expm1(self) -> Any:
        return _apply("expm1", self)

    def log(self) -> Any:
        return self.arguments[0] if self.operation == "exp" else _apply("log", self)

    def sqrt(self) -> Any:
        return _apply("sqrt", self)

    def sin(self) -> Any:
        return _apply("sin", self)

    def cos(self) -> Any:
        return _apply("cos", self)

    def tanh(self) -> Any:
        return _apply("tanh", self)


def symbol(name: Hashable) -> Expression:
    """A number that will be known only when the compiled code runs."""
    return Expression("symbol", name=name)


def _is(value: Any, number: float) -> bool:
    return isinstance(value, Real) and value == number


def _apply(operation: str, *arguments: Any) -> Any:
    if any(isinstance(argument, np.ndarray) for argument in arguments):
        return NotImplemented  # The array then applies the operator to each of its entries.
    return Expression(operation, arguments)


def _choose(condition: Any, if_true: Any, if_false: Any) -> Any:
    if isinstance(condition, Expression):
        return _apply("where", condition, if_true, if_false)
    return if_true if condition else if_false


#: Like ``np.where``. Both choices are worked out, so neither may be infinite or NaN.
where: Callable[..., Any] = np.frompyfunc(_choose, 3, 1)


def maximum(a: Any, b: Any) -> Any:
    """The greater of two expressions."""
    return where(a > b, a, b)


def minimum(a: Any, b: Any) -> Any:
    """The lesser of two expressions."""
    return where(a < b, a, b)


def power(base: Any, exponent: Any) -> Any:
    """A power of expressions or numbers. A small whole one is a product, which is quicker."""
    if not isinstance(base, Expression) and not isinstance(exponent, Expression):
        return np.power(base, exponent)
    if exponent in range(-4, 5):
        return math.prod([base if exponent > 0 else 1 / base] * abs(int(exponent)), start=1.0)
    return Expression("pow", (base, exponent))


#: What keeps a derivative finite where a root or a power is taken of 0.
_TINY = 1e-150


#: For each operation, the partial derivatives in its arguments, given its result and those.
_PARTIALS: dict[str, Callable[..., tuple[Any, ...]]] = {
    "symbol": lambda result: (),
    "add": lambda result, a, b: (1.0, 1.0),
    "subtract": lambda result, a, b: (1.0, -1.0),
    "multiply": lambda result, a, b: (b, a),
    "reciprocal": lambda result, a: (-result * result,),
    "less": lambda result, a, b: (0.0, 0.0),
    "where": lambda result, condition, a, b: (0.0, condition, 1 - condition),
    "abs": lambda result, a: (where(a < 0, -1.0, 1.0),),
    "exp": lambda result, a: (result,),
    "expm1": lambda result, a: (result + 1,),
    "log": lambda result, a: (1 / a,),
    "sqrt": lambda result, a: (0.5 / (result + _TINY),),
    "sin": lambda result, a: (np.cos(a),),
    "cos": lambda result, a: (-np.sin(a),),
    "tanh": lambda result, a: (1 - result * result,),
    "pow": lambda result, a, b: (b * power(a + _TINY, b - 1), result * np.log(abs(a) + _TINY)),
}
_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "reciprocal": lambda a: 1 / (np.float64(a) if isinstance(a, Real) else a),  # 1 / 0 is inf.
    "less": operator.lt,
    "abs": abs,
}
#: NumPy's functions of these names do not take expressions.
_RECORDED: dict[str, Callable[..., Any]] = {"where": where, "pow": power}


def in_order(results: Iterable[Any], known: Mapping[Expression, Any] = {}) -> list[Expression]:
    """All that the results depend on, each after its arguments. The ``known`` are left out."""
    ordered: dict[Expression, None] = {}
    waiting = [(result, False) for result in reversed(list(results))]
    while waiting:
        node, expanded = waiting.pop()
        if expanded:
            ordered[node] = None
        elif isinstance(node, Expression) and node not in ordered and node not in known:
            waiting += [(node, True), *((argument, False) for argument in node.arguments[::-1])]
    return list(ordered)


def gradient(results: Iterable[Any], weights: Iterable[Any]) -> dict[Expression, Any]:
    """The derivatives of a weighted sum of results in all that it depends on, by reverse mode."""
    adjoints: dict[Expression, Any] = {}
    for result, weight in zip(results, weights, strict=True):
        adjoints[result] = adjoints.get(result, 0.0) + weight
    for node in reversed(in_order(adjoints)):
        partials = _PARTIALS[node.operation](node, *node.arguments)
        for argument, partial in zip(node.arguments, partials, strict=True):
            if isinstance(argument, Expression):
                adjoints[argument] = adjoints.get(argument, 0.0) + adjoints[node] * partial
    return adjoints


def names_in(results: Iterable[Any]) -> set[Any]:
    """The names of the symbols that the results depend on."""
    return {node.name for node in in_order(results) if node.operation == "symbol"}


def evaluate(results: Sequence[Any], values: Mapping[Any, Any], xp: Any = np) -> list[Any]:
    """The results, given each symbol's value by its name: numbers, arrays or other expressions.

    With PyTensor as ``xp``, the values are its variables.
    """
    known: dict[Expression, Any] = {}
    for node in in_order(results):
        arguments = [known[x] if isinstance(x, Expression) else x for x in node.arguments]
        if node.operation == "symbol":
            known[node] = values[node.name]
        elif node.operation in _ARITHMETIC:
            known[node] = _ARITHMETIC[node.operation](*arguments)
        elif node.operation in _RECORDED and any(isinstance(x, Expression) for x in arguments):
            known[node] = _RECORDED[node.operation](*arguments)
        else:
            known[node] = getattr(xp, node.operation)(*arguments)
    return [known[x] if isinstance(x, Expression) else x for x in results]


def quotient(result: Any, factor: Expression) -> Any:
    """``result / factor``, if the factor cancels from every term. Otherwise it is None."""
    quotients: dict[Any, Any] = {factor: 1.0, 0.0: 0.0}
    for node in in_order([result]):
        operation, arguments = node.operation, node.arguments
        parts = [quotients.get(argument) for argument in arguments]
        if operation in ("add", "subtract") and None not in parts:
            quotients[node] = _ARITHMETIC[operation](*parts)
        elif operation == "where" and None not in parts[1:]:
            quotients[node] = where(arguments[0], *parts[1:])
        elif operation == "multiply" and parts != [None, None]:
            k = int(parts[0] is None)
            quotients[node] = parts[k] * arguments[1 - k]
        elif operation == "pow" and parts[0] is not None and _at_least_one(arguments[1]):
            quotients[node] = parts[0] * power(arguments[0], arguments[1] - 1)
    return quotients.get(result)


def is_positive(result: Expression, names: Collection[Hashable]) -> bool:
    """Whether the result is sure to be above 0, if the symbols with these ``names`` are."""
    positive = set()
    for node in in_order([result]):
        parts = [x in positive if isinstance(x, Expression) else x > 0 for x in node.arguments]
        rules = {"symbol": node.name in names, "exp": True, "pow": all(parts[:1])}
        rules |= dict.fromkeys(("add", "multiply", "reciprocal", "sqrt", "tanh"), all(parts))
        if rules.get(node.operation, node.operation == "where" and all(parts[1:])):
            positive.add(node)
    return result in positive


def _at_least_one(value: Any) -> bool:
    return isinstance(value, Real) and float(value) >= 1

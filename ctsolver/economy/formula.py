"""Formulas: arithmetic in named values, parsed into a tree and evaluated with NumPy. Nothing is ever executed."""

import ast
import math
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from ctsolver.errors import InputError, suggest

MAX_LENGTH = 2000
MAX_DEPTH = 100

NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")
_FOREIGN = re.compile(r"[^\w\s.,+\-*/^()]")
_TYPESET = str.maketrans("\N{MINUS SIGN}\N{EN DASH}\N{MULTIPLICATION SIGN}\N{MIDDLE DOT}", "--**")
_CONSTANTS = {"pi": math.pi}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_FUNCTIONS: dict[str, np.ufunc] = {
    "abs": np.absolute,
    "cos": np.cos,
    "exp": np.exp,
    "ln": np.log,
    "log": np.log,
    "max": np.maximum,
    "min": np.minimum,
    "sin": np.sin,
    "sqrt": np.sqrt,
    "tanh": np.tanh,
}
_GRAMMAR = f"Use numbers, names, + - * / ^, round brackets and the functions {', '.join(_FUNCTIONS)}."


@dataclass(frozen=True)
class _Call:
    function: Callable[..., Any]
    arguments: tuple["_Term", ...]


_Term = float | str | _Call


@dataclass(frozen=True)
class Formula:
    """A parsed formula. `key` is its place in the model, and `names` are the values that it reads."""

    text: str
    key: str
    names: frozenset[str]
    _term: _Term

    def __call__(self, values: Mapping[str, Any]) -> Any:
        """The value, broadcast over arrays. Where it is undefined it is NaN or infinite."""
        with np.errstate(all="ignore"):
            return _evaluate(self._term, values)

    def has_pole(self, values: Mapping[str, Any]) -> bool:
        """Whether a divisor passes through zero between these samples of a connected region."""
        with np.errstate(all="ignore"):
            return _has_pole(self._term, values)

    def calls(self) -> Iterator[tuple[Callable[..., Any], "Formula", tuple["Formula", ...]]]:
        """Every operation in the formula: its NumPy function, its result and its arguments."""
        if isinstance(self._term, _Call):
            arguments = tuple(Formula(self.text, self.key, _names(each), each) for each in self._term.arguments)
            yield self._term.function, self, arguments
            for argument in arguments:
                yield from argument.calls()


def parse(source: float | str, names: Collection[str], key: str) -> Formula:
    """Read a number, or a formula in `names`."""
    if not isinstance(source, str):
        return Formula(repr(source), key, frozenset(), float(source))
    if len(source) > MAX_LENGTH:
        raise InputError(f"the formula is longer than {MAX_LENGTH} characters", key, "Shorten it.")
    text = " ".join(source.translate(_TYPESET).split())
    if foreign := _FOREIGN.search(text):
        raise InputError(f"a formula cannot contain {foreign[0]!r}", key, without_percent(text) or _GRAMMAR)
    reader = _Reader(text, names, key)
    term = reader.read()
    return Formula(text, key, frozenset(reader.used), term)


def number(value: float | str, parameters: Mapping[str, float], key: str) -> float:
    """The value of a number, or of a formula in the parameters alone."""
    result = float(parse(value, parameters, key)(parameters))
    if not math.isfinite(result):
        raise InputError(f"{value!r} is not a finite number", key, "Check divisions, roots and logarithms.")
    return result


def without_percent(text: str) -> str:
    """The fix for a percentage in the text, if there is one."""
    found = re.search(r"(?<![\w.,])-?(\d{1,20}(\.\d*)?|\.\d+) ?%", text)
    return f"Write {found[0]} as {float(found[0][:-1]) / 100:.12g}." if found else ""


class _Reader:
    """Python's parser finds the structure. It sees each name as _0, _1, ..., so that `lambda` is a name like any."""

    def __init__(self, text: str, names: Collection[str], key: str) -> None:
        self.text, self.names, self.key = text, names, key
        self.words: dict[str, str] = {}
        self.used: set[str] = set()

    def read(self) -> _Term:
        masked = NAME.sub(self._mask, self.text).replace("^", "**")
        try:
            tree = ast.parse(masked, mode="eval")
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self._unreadable() from None
        return self._term(tree.body, 0)

    def _mask(self, match: re.Match[str]) -> str:
        alias = f"_{len(self.words)}"
        self.words[alias] = match[0]
        return alias

    def _unreadable(self) -> InputError:
        fix = "Match the brackets, write every product with *, and use a decimal point."
        return InputError(f"syntax error in the formula {self.text[:80]!r}", self.key, fix)

    def _term(self, node: ast.expr, depth: int) -> _Term:
        if depth > MAX_DEPTH:
            raise InputError(f"the formula nests more than {MAX_DEPTH} operations", self.key, "Simplify it.")
        match node:
            case ast.Constant(value=int() | float() as value):
                return float(str(value))
            case ast.Name(id=alias) if alias in self.words:
                return self._name(self.words[alias])
            case ast.UnaryOp(op=operator, operand=operand) if type(operator) in _OPERATORS:
                return _Call(_OPERATORS[type(operator)], (self._term(operand, depth + 1),))
            case ast.BinOp(left=left, op=operator, right=right) if type(operator) in _OPERATORS:
                return _Call(_OPERATORS[type(operator)], (self._term(left, depth + 1), self._term(right, depth + 1)))
            case ast.Call(func=ast.Name(id=alias), args=arguments, keywords=[]) if alias in self.words:
                return self._call(self.words[alias], tuple(self._term(each, depth + 1) for each in arguments))
        raise self._unreadable()

    def _name(self, name: str) -> _Term:
        if name in self.names:
            self.used.add(name)
            return name
        if name in _CONSTANTS:
            return _CONSTANTS[name]
        fix = suggest(name, self.names) if self.names else "Define it under [parameters]."
        raise InputError(f"the name {name!r} is not known here", self.key, fix)

    def _call(self, name: str, arguments: tuple[_Term, ...]) -> _Term:
        if name not in _FUNCTIONS:
            fix = f"Write a product as {name} * (...)." if name in self.names else suggest(name, _FUNCTIONS)
            raise InputError(f"unknown function {name!r}", self.key, fix)
        function = _FUNCTIONS[name]
        if function.nin == 1 and len(arguments) == 1:
            return _Call(function, arguments)
        if function.nin == 2 and 2 <= len(arguments) <= MAX_DEPTH:
            return reduce(lambda left, right: _Call(function, (left, right)), arguments)
        wanted = "one argument" if function.nin == 1 else f"2 to {MAX_DEPTH} arguments"
        raise InputError(f"{name} takes {wanted}, not {len(arguments)}", self.key, "Check the commas.")


def _evaluate(term: _Term, values: Mapping[str, Any]) -> Any:
    if isinstance(term, _Call):
        return term.function(*[_evaluate(argument, values) for argument in term.arguments])
    return np.asarray(values[term], dtype=float)[()] if isinstance(term, str) else term


def _names(term: _Term) -> frozenset[str]:
    if isinstance(term, _Call):
        return frozenset().union(*map(_names, term.arguments))
    return frozenset([term] if isinstance(term, str) else [])


def _has_pole(term: _Term, values: Mapping[str, Any]) -> bool:
    if not isinstance(term, _Call):
        return False
    first, last = term.arguments[0], term.arguments[-1]
    if term.function is np.divide and _vanishes(last, values):
        return True
    inverts = term.function is np.log or (term.function is np.power and np.all(_evaluate(last, values) < 0))
    return bool(inverts and _vanishes(first, values)) or any(_has_pole(each, values) for each in term.arguments)


def _vanishes(term: _Term, values: Mapping[str, Any]) -> bool:
    if isinstance(term, _Call) and term.function in (np.power, np.absolute, np.sqrt):
        return _vanishes(term.arguments[0], values)
    if isinstance(term, _Call) and term.function is np.multiply:
        return any(_vanishes(each, values) for each in term.arguments)
    samples = _evaluate(term, values)
    return bool(np.min(samples) < 0 < np.max(samples))

"""Formulas: arithmetic in named values, parsed into a tree and evaluated with NumPy. Nothing is ever executed."""

import ast
import math
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from itertools import accumulate, takewhile
from typing import Any

import numpy as np

from ctsolver.errors import InputError, suggest

MAX_LENGTH = 2000
MAX_DEPTH = 100
# Python's parser takes no more, one inside another.
_MOST_BRACKETS = 200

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
    argument: "_Term"


@dataclass(frozen=True)
class _Chain:
    """Operations from left to right, each on the result so far and one more term. Its length adds no depth."""

    first: "_Term"
    steps: tuple[tuple[Callable[..., Any], "_Term"], ...]

    def before(self, step: int) -> "_Term":
        return _Chain(self.first, self.steps[:step]) if step else self.first


_Term = float | str | _Call | _Chain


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
        term = self._term
        if isinstance(term, _Call):
            yield term.function, self, (self._part(term.argument),)
        elif isinstance(term, _Chain):
            left = self._part(term.first)
            for step, (function, operand) in enumerate(term.steps, 1):
                right = self._part(operand)
                result = Formula(self.text, self.key, left.names | right.names, term.before(step))
                yield function, result, (left, right)
                left = result
        for operand in _operands(term):
            yield from self._part(operand).calls()

    def _part(self, term: _Term) -> "Formula":
        return Formula(self.text, self.key, _names(term), term)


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
        if max(accumulate((c == "(") - (c == ")") for c in masked), default=0) > _MOST_BRACKETS:
            raise self._too_deep()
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

    def _too_deep(self) -> InputError:
        return InputError(f"the formula nests more than {MAX_DEPTH} operations", self.key, "Simplify it.")

    def _term(self, node: ast.expr, depth: int) -> _Term:
        if depth > MAX_DEPTH:
            raise self._too_deep()
        match node:
            case ast.Constant(value=int() | float() as value):
                return float(str(value))
            case ast.Name(id=alias) if alias in self.words:
                return self._name(self.words[alias])
            case ast.UnaryOp(op=operator, operand=operand) if type(operator) in _OPERATORS:
                return _Call(_OPERATORS[type(operator)], self._term(operand, depth + 1))
            case ast.BinOp(op=operator) if type(operator) in _OPERATORS:
                steps = []
                while isinstance(node, ast.BinOp) and type(node.op) in _OPERATORS:
                    steps.append((_OPERATORS[type(node.op)], node.right))
                    node = node.left
                first = self._term(node, depth + 1)
                return _Chain(first, tuple((function, self._term(each, depth + 1)) for function, each in steps[::-1]))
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
            return _Call(function, arguments[0])
        if function.nin == 2 and len(arguments) >= 2:
            return _Chain(arguments[0], tuple((function, each) for each in arguments[1:]))
        wanted = "one argument" if function.nin == 1 else "2 or more arguments"
        raise InputError(f"{name} takes {wanted}, not {len(arguments)}", self.key, "Check the commas.")


def _evaluate(term: _Term, values: Mapping[str, Any]) -> Any:
    if isinstance(term, _Call):
        return term.function(_evaluate(term.argument, values))
    if isinstance(term, _Chain):
        result = _evaluate(term.first, values)
        for function, operand in term.steps:
            result = function(result, _evaluate(operand, values))
        return result
    return np.asarray(values[term], dtype=float)[()] if isinstance(term, str) else term


def _operands(term: _Term) -> list[_Term]:
    if isinstance(term, _Chain):
        return [term.first, *(operand for _, operand in term.steps)]
    return [term.argument] if isinstance(term, _Call) else []


def _names(term: _Term) -> frozenset[str]:
    return frozenset([term]) if isinstance(term, str) else frozenset().union(*map(_names, _operands(term)))


def _has_pole(term: _Term, values: Mapping[str, Any]) -> bool:
    divisors = [term.argument] if isinstance(term, _Call) and term.function is np.log else []
    if isinstance(term, _Chain):
        for step, (function, operand) in enumerate(term.steps):
            if function is np.divide:
                divisors.append(operand)
            elif function is np.power and np.all(_evaluate(operand, values) < 0):
                divisors.append(term.before(step))
    return any(_vanishes(each, values) for each in divisors) or any(_has_pole(each, values) for each in _operands(term))


def _vanishes(term: _Term, values: Mapping[str, Any]) -> bool:
    if isinstance(term, _Call) and term.function in (np.absolute, np.sqrt):
        return _vanishes(term.argument, values)
    if isinstance(term, _Chain) and term.steps[-1][0] in (np.power, np.multiply):
        # A power vanishes where its base does, and a product where any factor does.
        last = list(takewhile(lambda step: step[0] in (np.power, np.multiply), term.steps[::-1]))
        factors = [operand for function, operand in last if function is np.multiply]
        return any(_vanishes(each, values) for each in (term.before(len(term.steps) - len(last)), *factors))
    samples = _evaluate(term, values)
    return bool(np.min(samples) < 0 < np.max(samples))

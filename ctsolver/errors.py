"""The two ways in which a call fails."""

import unicodedata
from collections.abc import Callable, Iterable, Iterator
from difflib import get_close_matches
from itertools import islice

MOST_SLIPS = 20


class InputError(ValueError):
    """Bad input. `key` is the dotted key, option or line at fault, and `fix` the likely remedy.

    Where the input has several slips, those three describe the first, and `slips` has an error for each.
    """

    def __init__(self, cause: str, key: str = "", fix: str = "") -> None:
        super().__init__(cause, key, fix)
        self.cause, self.key, self.fix = cause, key, fix
        self._further: tuple[InputError, ...] = ()

    @classmethod
    def of(cls, errors: Iterable["InputError"]) -> "InputError":
        """One error for the first slips of several, without repeats."""
        slips = (slip for error in islice(errors, 2 * MOST_SLIPS) for slip in error.slips)
        distinct: dict[tuple[str, str], InputError] = {}
        for slip in slips:
            distinct.setdefault((slip.key, slip.cause), slip)
        first, *further = distinct.values()
        first._further = tuple(further[: MOST_SLIPS - 1])
        return first

    @property
    def slips(self) -> tuple["InputError", ...]:
        return (InputError(self.cause, self.key, self.fix), *self._further)

    def __str__(self) -> str:
        first = _sentences(f"{self.key}: {self.cause}" if self.key else self.cause, self.fix)
        return "\n".join([first, *map(str, self._further)])


class SolveError(RuntimeError):
    """No trustworthy result. `where` is the place in the state space, and `fix` what to try."""

    def __init__(self, cause: str, where: str = "", fix: str = "") -> None:
        super().__init__(cause, where, fix)
        self.cause, self.where, self.fix = cause, where, fix

    def __str__(self) -> str:
        return _sentences(f"{self.cause} (at {self.where})" if self.where else self.cause, self.fix)


def not_an_equilibrium(cause: str, where: str) -> SolveError:
    """For a root of the equations that fails a test of an equilibrium."""
    fix = "It is another root of the equations. Try a long finite horizon, or another method."
    return SolveError(f"what was found is no equilibrium: {cause}", where, fix)


def refuse(*groups: Iterable[InputError]) -> None:
    """Raise one error for all these slips, if there are any."""
    if found := [slip for group in groups for slip in islice(group, MOST_SLIPS)]:
        raise InputError.of(found) from None


def caught(check: Callable[..., object], *arguments: object) -> Iterator[InputError]:
    """The slips for which a check raises an error."""
    try:
        check(*arguments)
    except InputError as error:
        yield from error.slips


def suggest(name: str, known: Iterable[str], otherwise: str = "") -> str:
    """The fix for an unknown name: the nearest known one, or else `otherwise`, or else all of them."""
    names, plain = list(known), unicodedata.normalize("NFKC", name).lower()
    if close := [each for each in names if each.lower() in (plain, name.lower())] or get_close_matches(
        name, names, n=1
    ):
        return f"Did you mean {close[0]!r}?"
    return otherwise or (f"Choose from: {', '.join(names)}." if names else "There is none to choose from.")


def _sentences(cause: str, fix: str) -> str:
    return f"{cause}. {fix}" if fix else cause

"""What can go wrong, by who can mend it."""

from collections.abc import Collection, Iterable
from difflib import get_close_matches
from typing import Any


class InputError(ValueError):
    """A setting, structure or diagram that cannot be used. The command line exits with status 2."""


class CalculationError(RuntimeError):
    """A calculation that failed or did not converge. The command line exits with status 1.

    `partial_result` holds the levels of theory that were finished before it, if there are any.
    """

    def __init__(self, message: str, partial_result: Any = None) -> None:
        super().__init__(message)
        self.partial_result = partial_result


class AccuracyWarning(UserWarning):
    """A result that was computed but should be doubted."""


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that proposes the closest choice, or lists them all."""
    by_lower = {choice.lower(): choice for choice in choices}
    close = get_close_matches(word.lower(), by_lower, n=1)
    return f"Did you mean '{by_lower[close[0]]}'?" if close else f"Choose from: {', '.join(by_lower.values())}."


def chosen(what: str, word: str, choices: Collection[str]) -> str:
    """The choice that a word names, in any letter case."""
    for choice in choices:
        if choice.lower() == str(word).strip().lower():
            return choice
    raise InputError(f"Unknown {what} '{word}'. {suggestion(str(word), choices)}")

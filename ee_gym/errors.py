"""The error for bad input, and the checks that raise it."""

import difflib
import math
import numbers
from collections.abc import Iterable


class InputError(ValueError):
    """The caller's input is wrong. The command line prints the message without a traceback."""


class KeywordError(InputError, TypeError):
    """A keyword does not exist. Libraries that probe for keywords expect Python's own type and words for that."""


def unknown_name(kind: str, name: object, valid: Iterable[str]) -> InputError:
    """Return the error for a misspelt task, policy or keyword, with the nearest valid name."""
    names = sorted(valid)
    by_lowercase = {each.lower(): each for each in names}
    nearest = difflib.get_close_matches(str(name).lower(), by_lowercase, n=1, cutoff=0.0)
    hint = f" Did you mean {by_lowercase[nearest[0]]!r}? Valid: {', '.join(names)}." if nearest else ""
    return InputError(f"Unknown {kind} {name!r}.{hint}")


def fixed_setting(name: str) -> InputError:
    """Return the error for a setting that is changed after the environment has been built."""
    return InputError(
        f"{name} is fixed when an environment is built. Build another with gymnasium.make(..., {name}=...) or "
        f"task.make({name}=...). Only penalty, reward_scale and loss_price_j_per_bit may be assigned later."
    )


def check_choice(kind: str, name: object, valid: Iterable[str], *, keyword: bool = False) -> str:
    """Return `name` if it is one of `valid`, which with `keyword` are the keywords of a constructor."""
    names = list(valid)
    if not isinstance(name, str) or name not in names:
        error = unknown_name(kind, name, names)
        raise KeywordError(f"{error} (__init__() got an unexpected keyword argument {name!r})") if keyword else error
    return name


def check_integer(name: str, value: object, low: int, high: float = math.inf) -> int:
    """Return `value` if it is a whole number from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not low <= int(value) <= high:
        span = f"of at least {low}" if high == math.inf else f"from {low} to {high:,}"
        raise InputError(f"{name} must be a whole number {span}, got {value!r}.")
    return int(value)


def check_number(
    name: str, value: object, low: float = -math.inf, high: float = math.inf, *, above: bool = False
) -> float:
    """Return `value` if it is a finite number from `low` to `high`; `above` leaves out `low` itself."""
    number = float(value) if isinstance(value, numbers.Real) and not isinstance(value, bool) else math.nan
    if not (math.isfinite(number) and low <= number <= high) or (above and number == low):
        limits = [f"{'above' if above else 'at least'} {low:g}"] if low > -math.inf else []
        limits += [f"at most {high:g}"] if high < math.inf else []
        span = f" ({' and '.join(limits)})" if limits else ""
        raise InputError(f"{name} must be a finite number{span}, got {value!r}.")
    return number

"""Every error that sopsim raises on purpose."""

from collections.abc import Sequence


class SopsimError(Exception):
    """The base of all sopsim errors."""


class InputError(SopsimError, ValueError):
    """A circuit, file, bit string, observable or option is malformed."""


class UnsupportedError(SopsimError, ValueError):
    """A valid circuit holds an operation that this query cannot simulate."""


class InexactError(SopsimError, ValueError):
    """An exact result was asked of something with an angle that is not dyadic."""


class LimitError(SopsimError):
    """A job is beyond a stated limit on size, memory or estimated time."""


class TimeLimitError(LimitError, TimeoutError):
    """A query ran past its `timeout`."""


class CancelledError(SopsimError):
    """A query stopped because its `cancel` event was set."""


def listed(items: Sequence[object], shown: int = 4) -> str:
    """The first few items, for a message."""
    return ", ".join([*map(str, items[:shown]), *["..."] * (len(items) > shown)])

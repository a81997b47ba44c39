"""The refusal that callers may catch without hiding a fault, and a warning that many share."""

import warnings


class UnavailableError(ValueError):
    """The request is well formed, but this model or fit cannot give the result."""


def warn_unused(reason: str, **arguments: object) -> None:
    """Say which of the arguments that are not None have no effect, for a `reason` like "with x"."""
    if names := [f"{name}=" for name, value in arguments.items() if value is not None]:
        verb = "has" if len(names) == 1 else "have"
        warnings.warn(f"{' and '.join(names)} {verb} no effect {reason}.", stacklevel=3)

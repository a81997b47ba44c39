"""The refusal that callers may catch without hiding a fault."""


class UnavailableError(ValueError):
    """The request is well formed, but this model or fit cannot give the result."""

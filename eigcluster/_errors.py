"""The exception and the warning that users catch."""


class InputError(ValueError):
    """Bad input. Raised on every rank, with a message that names the cause."""


class ConvergenceWarning(UserWarning):
    """A run ended without meeting its goal; the result's ``reason`` says why."""

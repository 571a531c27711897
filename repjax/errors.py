"""The one error and the one warning that repjax raises on purpose."""


class InputError(ValueError):
    """An argument or a file cannot be used. The message names the place and the cause."""


class ConvergenceWarning(UserWarning):
    """A solver reached its step limit before it passed its stopping test."""

"""The error and the warnings that repjax raises on purpose."""


class InputError(ValueError):
    """An argument or a file cannot be used. The message names the place and the cause."""


class ConvergenceWarning(UserWarning):
    """A solver reached its step limit before it passed its stopping test."""


class StudyWarning(UserWarning):
    """Something besides the genes, such as a batch or a failed sample, may decide the result."""


class ShiftWarning(UserWarning):
    """New values are unlike those that the model was trained on."""

"""What the package raises and warns of."""

import sys
import warnings
from pathlib import Path

_PACKAGE = str(Path(__file__).parents[1])


class InputError(ValueError):
    """The data, a file or an option cannot be used. The message names the cause and the cure."""


class NothingLeft(InputError):
    """More runs were asked for than there are settings worth running."""


class UnusedLevel(InputError):
    """A fidelity was named that the emulator does without."""

    @classmethod
    def is_behind(cls, error: BaseException | None) -> bool:
        """Whether it is this error, or what a reader made of it by adding the row and the column."""
        return error is not None and (isinstance(error, cls) or cls.is_behind(error.__context__))


class EmulatorWarning(UserWarning):
    """A result was produced, but there is something to know before trusting it."""


def warn(message: str) -> None:
    """Issue an `EmulatorWarning` that points at the first caller outside the package."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, EmulatorWarning, stacklevel=level)

"""Refusals that a flag such as --sheet mends, and what they advise for a file that those flags don't reach."""

from collections.abc import Iterator
from contextlib import contextmanager

from epivane.errors import FormatError, readable


class LayoutError(FormatError):
    """Raised with two arguments: the place and the cause, and then the fix."""

    def __str__(self) -> str:
        return readable(" ".join(self.args))


@contextmanager
def without_layout_flags() -> Iterator[None]:
    """For reading tables, constants and labels. The data's sheet, separator and encoding say nothing about those."""
    try:
        yield
    except LayoutError as error:
        raise FormatError(f"{error.args[0]} Save this table alone, as a CSV file in UTF-8.") from None

"""Naming the file in errors that are raised far from where it was read."""

from collections.abc import Iterator
from contextlib import contextmanager

from protmiss.experiment.errors import InputError


@contextmanager
def naming_file(source: object) -> Iterator[None]:
    """Put `source` in front of the message of an `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None

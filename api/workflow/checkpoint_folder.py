"""The life of a command's checkpoint, which lies beside its output folder."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from protmiss.experiment.errors import InputError, ProtmissWarning
from protmiss.inference.engine.checkpoint import has_checkpoint, remove_checkpoint
from protmiss.messages import log


def checkpoint_for(out: Path, *, resume: bool, force: bool) -> Path | None:
    """Return the checkpoint folder of a fit for `out`, or None if it cannot have one.

    Raises
    ------
    InputError
        If there is a checkpoint already, and the user asked neither to resume nor to replace it.
    """
    folder = Path(f"{out.resolve()}.checkpoint")
    nearest = next(place for place in (folder, *folder.parents) if os.path.exists(place))
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        log.info("This fit keeps no checkpoint, because %s cannot be written.", folder)
        return None
    if has_checkpoint(folder) and not (resume or force):
        raise InputError(f"{folder} holds an unfinished fit. Give --resume, or --force to start afresh.")
    if resume and has_checkpoint(folder):
        log.info("Resuming from %s.", folder)
    elif resume:
        log.info("There is no checkpoint in %s, so the fit starts from the beginning.", folder)
    return folder


@contextmanager
def kept_until_done(checkpoint: Path | None, *, resume: bool) -> Iterator[Path | None]:
    """Yield the checkpoint to use. It is removed if the block, which fits and writes, succeeds."""
    if not resume and not _removed(checkpoint, "This fit keeps no checkpoint"):
        checkpoint = None  # or the fit would resume from it
    try:
        yield checkpoint
    except BaseException:
        if has_checkpoint(checkpoint):
            log.info("The checkpoint %s is kept. To carry on, repeat the command with --resume.", checkpoint)
        raise
    _removed(checkpoint, "The results are whole, so delete it when you can")


def _removed(checkpoint: Path | None, consequence: str) -> bool:
    try:
        remove_checkpoint(checkpoint)
    except OSError as error:
        message = f"Cannot remove the checkpoint {checkpoint}: {error.strerror or error}. {consequence}."
        warnings.warn(message, ProtmissWarning, stacklevel=2)
        return False
    return True

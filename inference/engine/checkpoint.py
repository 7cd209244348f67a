"""Checkpoints: the chains of an unfinished fit, on disk, in a form that holds no code."""

import functools
import hashlib
import importlib.metadata
import json
import logging
import os
import time
import warnings
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from protmiss.experiment.dataset import measured_mask, protein_index
from protmiss.experiment.errors import InputError, ProtmissWarning
from protmiss.inference.engine.chain import Chain
from protmiss.inference.engine.draws import Settings
from protmiss.models.parts.declaration import Declaration

INTERVAL_SECONDS = 60.0
"""The least time between checkpoints. A fit that is over sooner writes none."""

_SAMPLING_FOR_WRITING = 30  # so a slow disk adds at most a thirtieth to the time
_FORMAT = 3


class Checkpoint:
    """The folder in which one fit keeps its chains, a file for each shard.

    Parameters
    ----------
    folder
        It is made by the first write. Whatever it holds is resumed.
    declaration, settings, shards, edits
        The fit, and the fingerprint of its edited graph. Chains that were saved by any other are refused.
    """

    def __init__(
        self,
        folder: str | Path,
        declaration: Declaration,
        settings: Settings,
        shards: int | None = None,
        edits: str = "",
    ) -> None:
        self.folder, self.edits = Path(folder), edits
        self.declaration, self.settings, self.shards = declaration, settings, shards
        self.seconds, self.has_warned = INTERVAL_SECONDS, False
        self.first_due = time.monotonic() + (0 if has_checkpoint(self.folder) else INTERVAL_SECONDS)

    def load(self, shard: int) -> list[Chain] | None:
        """Return a shard's chains as they were last saved, or None."""
        path = self._path(shard)
        if not os.path.exists(path):
            return None
        remedy = "Repeat the first command as it was, or start afresh by --force in place of --resume."
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
                index = json.loads(arrays["index"].tobytes())
                changed = [
                    name for name, value in self.identity.items() if index["fit"].get(name, "") != value
                ]
                chains = [] if changed else [Chain(**_unpacked(chain, arrays)) for chain in index["chains"]]
        except (OSError, EOFError, ValueError, LookupError, TypeError, AttributeError, zipfile.BadZipFile):
            raise InputError(f"{path} is damaged. Start afresh by --force in place of --resume.") from None
        if changed:
            raise InputError(f"{self.folder} is of a fit that differs in: {', '.join(changed)}. {remedy}")
        return chains

    def save(self, shard: int, chains: list[Chain]) -> None:
        """Replace a shard's file, whole or not at all, unless the fit has been too short to need one.

        A failure draws one warning and costs the fit nothing. Later saves try again.
        """
        start = time.monotonic()
        if start < self.first_due:
            return
        arrays: dict[str, Any] = {}
        index = {"fit": self.identity, "chains": [_packed(vars(c.without_scratch()), arrays) for c in chains]}
        arrays["index"] = np.frombuffer(json.dumps(index).encode(), np.uint8)
        is_first, partial = not has_checkpoint(self.folder), self._path(shard).with_suffix(".partial")
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            with partial.open("wb") as file:
                np.savez(file, **arrays)
                file.flush()
                os.fsync(file.fileno())
            os.replace(partial, self._path(shard))
        except (OSError, MemoryError) as error:
            self._warn_once(getattr(error, "strerror", None) or repr(error))
            return
        finally:
            with suppress(OSError):
                partial.unlink(missing_ok=True)
                self.folder.rmdir()  # only if nothing was ever written
        self.seconds = max(INTERVAL_SECONDS, _SAMPLING_FOR_WRITING * (time.monotonic() - start))
        if is_first:
            logging.getLogger("protmiss").info(
                "Keeping a checkpoint in %s. If this fit is stopped, repeat it with --resume.", self.folder
            )

    def _warn_once(self, cause: str) -> None:
        if not self.has_warned:
            self.has_warned = True
            warnings.warn(
                f"Cannot write the checkpoint {self.folder}: {cause}. The fit goes on, but --resume can "
                "return only to the last one written. If the disk is full, free some space for the results.",
                ProtmissWarning,
                stacklevel=3,
            )

    @functools.cached_property
    def identity(self) -> dict[str, str]:
        """Everything that the draws depend on, by the name under which a difference is reported."""
        declaration, design = self.declaration, self.declaration.design
        exp = declaration.exp
        data = hashlib.sha256()
        for values in (exp["intensity"].to_numpy(), measured_mask(exp), protein_index(exp)[0]):
            data.update(np.ascontiguousarray(values).data)
        sampling = ("draws", "tune", "chains", "seed", "keep_all")
        return {
            "data or normalisation": data.hexdigest(),
            "sample table": hashlib.sha256(design.samples.to_csv().encode()).hexdigest(),
            "formula": design.formula,
            "model": declaration.name,
            "edits of the model": self.edits,
            "priors": repr(declaration.priors),
            "options": json.dumps(dict(declaration.options), default=str),
            **{name: str(getattr(self.settings, name)) for name in sampling},
            "shards": str(self.shards or 1),
            "checkpoint format": str(_FORMAT),
            **{f"version of {name}": version for name, version in numerical_versions().items()},
        }

    def _path(self, shard: int) -> Path:
        return self.folder / f"chains-{shard}.npz"


def has_checkpoint(folder: Path | None) -> bool:
    """Tell whether there is anything to resume."""
    return folder is not None and os.path.isdir(folder) and any(folder.glob("chains-*.npz"))


def remove_checkpoint(folder: Path | None) -> None:
    """Remove a checkpoint's own files, and its folder if that leaves it empty."""
    if folder is None or not os.path.isdir(folder):
        return
    for path in [*folder.glob("chains-*.npz"), *folder.glob("chains-*.partial")]:
        path.unlink()
    with suppress(OSError):
        folder.rmdir()


@functools.cache
def numerical_versions() -> dict[str, str]:
    """Return the versions of the packages that compute a sweep."""
    return {name: importlib.metadata.version(name) for name in ("protmiss", "numpy", "scipy", "numba")}


def _packed(value: Any, arrays: dict[str, Any]) -> list[Any]:
    """Return `value` as a kind and a content that JSON can hold, having moved its arrays to `arrays`."""
    if isinstance(value, np.random.Generator):
        return ["generator", _packed(value.bit_generator.state, arrays)]
    if isinstance(value, dict):
        return ["dict", {name: _packed(item, arrays) for name, item in value.items()}]
    if isinstance(value, list):
        return ["list", [_packed(item, arrays) for item in value]]
    if isinstance(value, np.ndarray | np.generic):
        key = f"array_{len(arrays)}"
        arrays[key] = value
        return ["array" if isinstance(value, np.ndarray) else "scalar", key]
    return ["plain", value]


def _unpacked(packed: list[Any], arrays: Any) -> Any:
    kind, content = packed
    if kind == "generator":
        bits = np.random.SFC64()
        bits.state = _unpacked(content, arrays)
        return np.random.Generator(bits)
    if kind == "dict":
        return {name: _unpacked(item, arrays) for name, item in content.items()}
    if kind == "list":
        return [_unpacked(item, arrays) for item in content]
    if kind == "plain":
        return content
    return arrays[content] if kind == "array" else arrays[content][()]

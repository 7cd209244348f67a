import errno
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import protmiss
from protmiss.experiment.errors import InputError
from protmiss.inference.engine import checkpoint, gibbs
from protmiss.inference.engine.checkpoint import Checkpoint, has_checkpoint, remove_checkpoint
from protmiss.inference.engine.draws import Settings
from protmiss.inference.engine.gibbs import sample_gibbs
from protmiss.inference.engine.kernel import kernel_for
from protmiss.inference.graph.sampler_choice import fastest_sampler
from protmiss.models import badmm, m5, robust, smp
from protmiss.models.parts.declaration import declaration_of
from protmiss.models.simulate.badmm import simulate
from protmiss.models.simulate.robust import simulate_robust
from protmiss.studies.worked_edits import GAMMA_SLOPE, HORSESHOE, STUDENT_T, edited_build

pytestmark = pytest.mark.filterwarnings("ignore::protmiss.ProtmissWarning")
SHORT = Settings(draws=6, tune=14, cores=1)
PAIRED = simulate_robust(30, subject_sd=0.3)[0]
MODELS = {
    "robust": lambda: robust.build(simulate_robust(30)[0]),
    "robust, paired": lambda: robust.build(PAIRED),
    "robust, repeated runs": lambda: robust.build(PAIRED.assign_coords(subject=("run", list("aabbccdd")))),
    "smp": lambda: smp.build(PAIRED, population=True),
    "m5": lambda: m5.build(PAIRED),
    "badmm": lambda: badmm.build(simulate(10)[0]),
}


class Stopped(Exception):
    pass


class Stopping(Checkpoint):
    """Saves after every sweep, and stops the fit after some number of them."""

    def __init__(self, folder, kernel, settings, sweeps):
        super().__init__(folder, kernel.declaration, settings)
        self.left, self.seconds, self.first_due = sweeps, 0, 0

    def save(self, shard, chains):
        self.left -= 1
        if not self.left:
            super().save(shard, chains)
            raise Stopped


def stop_after(sweeps, kernel, settings, folder):
    with pytest.raises(Stopped):
        sample_gibbs(kernel, settings, Stopping(folder, kernel, settings, sweeps))


def resume(kernel, settings, folder):
    return sample_gibbs(kernel, settings, Checkpoint(folder, kernel.declaration, settings))


def mixed_kernel_of(*edits):
    model = edited_build(*edits)(simulate_robust(30)[0])
    return fastest_sampler(model, declaration_of(model)).kernel


@pytest.fixture(scope="module")
def kernel():
    return kernel_for(declaration_of(MODELS["robust"]()))


@pytest.mark.parametrize("model", MODELS)
def test_a_fit_stopped_twice_ends_as_an_unbroken_one(model, tmp_path):
    kernel = kernel_for(declaration_of(MODELS[model]()))
    stop_after(7, kernel, SHORT, tmp_path)
    stop_after(10, kernel, SHORT, tmp_path)
    assert [chain.sweeps for chain in Checkpoint(tmp_path, kernel.declaration, SHORT).load(0)] == [17, 17]
    np.testing.assert_equal(vars(resume(kernel, SHORT, tmp_path)), vars(sample_gibbs(kernel, SHORT)))


@pytest.mark.parametrize("edits", [(GAMMA_SLOPE, STUDENT_T), (HORSESHOE,)])
def test_a_stopped_fit_of_an_edited_model_ends_as_an_unbroken_one(edits, tmp_path):
    kernel = mixed_kernel_of(*edits)
    stop_after(7, kernel, SHORT, tmp_path)
    stop_after(10, kernel, SHORT, tmp_path)
    np.testing.assert_equal(vars(resume(kernel, SHORT, tmp_path)), vars(sample_gibbs(kernel, SHORT)))


def test_the_checkpoint_of_another_edit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "INTERVAL_SECONDS", 0)
    sample = partial(protmiss.sample, draws=4, tune=4, cores=1, progress=False, checkpoint=tmp_path)
    first = sample(edited_build(GAMMA_SLOPE)(PAIRED))
    assert sample(edited_build(GAMMA_SLOPE)(PAIRED))["posterior"].equals(first["posterior"])
    with pytest.raises(InputError, match="differs in: edits of the model"):
        sample(edited_build(GAMMA_SLOPE.replace("beta=5", "beta=6"))(PAIRED))


@settings(max_examples=4)
@given(sweeps=st.integers(1, 20), keep_all=st.booleans())
def test_lengthening_survives_a_stop_at_any_sweep(kernel, tmp_path_factory, sweeps, keep_all):
    folder, open_ended = tmp_path_factory.mktemp("lengthening"), Settings(tune=4, keep_all=keep_all, cores=1)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(type(kernel), "default_draws", 4)
        patch.setattr(gibbs, "LONGEST", 4)  # eight draws never have an effective size of 100
        stop_after(sweeps, kernel, open_ended, folder)
        resumed = resume(kernel, open_ended, folder)
        assert resumed.thin == 4
        np.testing.assert_equal(vars(resumed), vars(sample_gibbs(kernel, open_ended)))


def test_a_short_fit_writes_nothing(kernel, tmp_path):
    resume(kernel, SHORT, tmp_path / "checkpoint")
    assert not any(tmp_path.iterdir())


def test_another_fit_is_refused_by_what_differs(kernel, tmp_path, monkeypatch):
    stop_after(3, kernel, SHORT, tmp_path)
    declared = kernel.declaration
    others = {
        "seed": (declared, replace(SHORT, seed=2)),
        "data or normalisation": (replace(declared, exp=declared.exp + 1e-9), SHORT),
        "priors": (replace(declared, priors=replace(declared.priors, slope_sd=2)), SHORT),
    }
    for difference, other in others.items():
        with pytest.raises(InputError, match=f"differs in: {difference}\\."):
            Checkpoint(tmp_path, *other).load(0)
    assert Checkpoint(tmp_path, declared, replace(SHORT, cores=2)).load(0)
    monkeypatch.setitem(checkpoint.numerical_versions(), "protmiss", "99")
    with pytest.raises(InputError, match="version of protmiss"):
        resume(kernel, SHORT, tmp_path)


@pytest.mark.parametrize("damage", ["empty", "cut", "flipped", "pickled"])
def test_a_damaged_file_is_refused_and_never_unpickled(kernel, tmp_path, damage):
    stop_after(3, kernel, SHORT, tmp_path)
    path = tmp_path / "chains-0.npz"
    content = path.read_bytes()
    if damage == "pickled":
        with np.load(path) as arrays:
            np.savez(path, **dict(arrays) | {"array_0": np.array({}, object)})
    else:
        half = len(content) // 2
        flipped = (
            content[:half] + bytes(255 - byte for byte in content[half : half + 999]) + content[half + 999 :]
        )
        path.write_bytes({"empty": b"", "cut": content[:half], "flipped": flipped}[damage])
    with pytest.raises(InputError, match="is damaged"):
        resume(kernel, SHORT, tmp_path)


def test_a_full_disk_warns_once_and_spoils_neither_the_fit_nor_the_last_checkpoint(
    kernel, tmp_path, monkeypatch
):
    stop_after(3, kernel, SHORT, tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}

    def fill(file, **arrays):
        file.write(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(np, "savez", fill)
    with pytest.warns(protmiss.ProtmissWarning, match="No space left") as warned:
        resumed = resume(kernel, SHORT, tmp_path)
    assert sum("checkpoint" in str(warning.message) for warning in warned) == 1
    np.testing.assert_array_equal(resumed.recorded["effect"], sample_gibbs(kernel, SHORT).recorded["effect"])
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_removal_spares_other_files(kernel, tmp_path):
    stop_after(1, kernel, SHORT, tmp_path)
    (tmp_path / "notes.txt").touch()
    assert has_checkpoint(tmp_path)
    remove_checkpoint(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]

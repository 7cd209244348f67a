import numpy as np
import pandas as pd
import pytest
import xarray as xr

from protmiss.experiment.io.netcdf import write_netcdf
from protmiss.inference.engine.draws import Draws, Settings
from protmiss.inference.engine.result import to_result
from protmiss.models import m5
from protmiss.models.parts.declaration import declaration_of
from protmiss.models.simulate.m5 import simulate_m5


@pytest.mark.parametrize(
    ("labels", "stored"),
    [
        ([("a", 1), ("b", 2)], ["a, 1", "b, 2"]),
        (pd.interval_range(0, 2), ["(0, 1]", "(1, 2]"]),
        (["a", None], ["a", "None"]),
        ([5, 7], [5, 7]),
    ],
)
def test_any_labels_of_a_models_own_dimension_can_be_stored(labels, stored, tmp_path):
    model = m5.build(simulate_m5(3)[0])
    model.add_coord("own", labels)
    model.named_vars_to_dims["added"] = ("own",)
    declaration = declaration_of(model)
    draws = Draws(
        {"effect": np.zeros((1, 4, 3, len(declaration.design.columns))), "added": np.zeros((1, 4, 2))}
    )
    write_netcdf(to_result(model, declaration, draws, "nuts", Settings()), tmp_path / "result.nc")
    with xr.open_datatree(tmp_path / "result.nc", engine="h5netcdf") as result:
        assert result["posterior"]["own"].values.tolist() == stored

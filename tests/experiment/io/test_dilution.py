import numpy as np
import pandas as pd
import pytest

from protmiss.experiment.errors import InputError
from protmiss.experiment.io.dilution import read_dilution_series


@pytest.fixture
def skyline():
    runs = pd.DataFrame(
        {"Concentration": [0, 0, 1, 2, 4], "File Name": list("abcde"), "load": [1, 2, 1, 0.5, 1]}
    )
    table = runs.merge(pd.DataFrame({"Fragment Ion": ["y4", "y5"], "share": [1, 3]}), how="cross")
    light = 100 * table.pop("load") * table.pop("share")
    return table.assign(
        **{"Peptide": "PEPK", "light Area": light, "heavy Area": light * table["Concentration"]}
    )


def test_fragments_are_summed_and_divided_by_the_standard(skyline):
    np.testing.assert_allclose(read_dilution_series(skyline)["intensity"], [0, 0, 400, 800, 1600])
    raw = read_dilution_series(skyline, intensity="heavy.area")
    np.testing.assert_allclose(raw["intensity"], [0, 0, 400, 400, 1600])


def test_the_raw_export_gives_the_published_extract(shared_data):
    raw, extract = (
        read_dilution_series(shared_data / "assay" / f"lobd_{name}.csv")
        for name in ("raw_data", "spikeindata")
    )
    own = raw[raw["peptide"] == extract["peptide"][0]]
    np.testing.assert_allclose(np.sort(own["intensity"]), np.sort(extract["intensity"]))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"concentration": [1, 2], "intensity": [3, 4]}, "no blanks"),
        ({"concentration": [0, -2], "intensity": [3, 4]}, "negative"),
        ({"dose": [0, 2], "intensity": [3, 4]}, "no column 'concentration'"),
        ({"concentration": [0, 2], "height": [3, 4]}, "--intensity"),
    ],
)
def test_refusals(columns, message):
    with pytest.raises(InputError, match=message):
        read_dilution_series(pd.DataFrame(columns))

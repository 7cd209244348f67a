import numpy as np
import pandas as pd
import pytest

from protmiss.diagnostics.comparison import compare_fits, summarize_comparison
from protmiss.experiment.errors import InputError


def fit(proteins, log2fc, qvalue, condition="B", reference="A"):
    names = {"contrast": f"{condition} vs {reference}", "condition": condition, "reference": reference}
    return pd.DataFrame(
        {
            "protein": list(proteins),
            "log2fc": log2fc,
            "sd": 0.1,
            "qvalue": qvalue,
            "status": "matched",
            **names,
        }
    )


def test_every_kind_of_agreement():
    first = fit("abcde", [1, 1, 1, 0, 2], [0.01, 0.01, 0.01, 0.9, 0.01])
    second = fit("fdcba", [3, 0.5, 0.5, -1, 1], [0.01, 0.9, 0.2, 0.01, 0.05])
    table = compare_fits(first, second)
    assert table["called"].tolist() == ["both", "opposite", "first", "neither", "first", "second"]
    summary = summarize_comparison(table).iloc[0]
    assert summary[["estimated_both", "estimated_first", "estimated_second", "median_distance"]].tolist() == [
        4,
        1,
        1,
        0.5,
    ]
    assert summary["correlation"] == pytest.approx(np.corrcoef([1, 1, 1, 0], [1, -1, 0.5, 0.5])[0, 1])


def test_a_reversed_contrast_is_turned():
    table = compare_fits(fit("ab", [1.0, -2], 0.01), fit("ab", [-1.0, 2], 0.01, "A", "B"))
    assert table["difference"].tolist() == [0, 0]


@pytest.mark.parametrize(
    ("other", "message"), [(fit("a", 1, 0.1, "C"), "no contrast"), (fit("z", 1, 0.1), "no protein")]
)
def test_unrelated_fits_are_refused(other, message):
    with pytest.raises(InputError, match=message):
        compare_fits(fit("a", 1, 0.1), other)

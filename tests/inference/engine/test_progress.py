import numba
import pytest

from protmiss.inference.engine.progress import compiling_shown, progress_bar


def fresh(module):
    def function():
        return 1

    function.__module__ = module
    return numba.njit(function)


@pytest.mark.parametrize(
    "display", [compiling_shown, lambda shown: progress_bar("Sampling", 1, shown)], ids=["alone", "in a bar"]
)
def test_only_real_compiling_of_our_functions_is_shown(display, capsys):
    def printed(function, shown):
        with display(shown):
            function()
        return capsys.readouterr()

    ours = fresh("protmiss.inference.engine.progress")
    first = printed(ours, True)
    assert "Compiling" in first.err and not first.out
    assert "Compiling" not in printed(ours, True).err + printed(fresh("numpy"), True).err
    assert printed(fresh("protmiss.inference.engine.progress"), False) == ("", "")

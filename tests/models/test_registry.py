import importlib
import pkgutil
import subprocess
import sys

import pytest

from protmiss.inference.engine.kernel import kernel_for
from protmiss.models.parts.declaration import Declaration, declaration_of
from protmiss.models.registry import models_with, support_of


@pytest.mark.filterwarnings("ignore::protmiss.ProtmissWarning")
@pytest.mark.parametrize("name", models_with("graph"))
def test_an_entry_leads_from_simulated_data_to_a_kernel(name):
    support = support_of(name)
    exp, _ = pkgutil.resolve_name(support.simulator)(10)
    assert ("channel" in exp.coords) == support.is_isobaric != support.is_label_free
    build = importlib.import_module(support.graph).build
    declaration = declaration_of(build(exp, priors=support.priors_off, **support.options_off))
    assert declaration.name == name
    assert isinstance(kernel_for(declaration), pkgutil.resolve_name(support.kernel))


def test_a_users_model_has_only_nuts():
    assert support_of("my_model.py").samplers == ("nuts",)
    assert kernel_for(Declaration("my_model", None, None)) is None


def test_the_registry_does_not_import_pymc():
    code = "import sys, protmiss.models.registry; sys.exit('pymc' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0

"""Every name, argument and flag of a release stays.

A line of ``*_names.txt`` is a module, a name and its parameters; one of ``*_flags.txt`` is a command, a flag
and its choices.
"""

import inspect
from pathlib import Path

import pytest

from protmiss.cli import main


def released(kind):
    files = sorted(Path(__file__).with_name("released_interface").glob(f"*_{kind}.txt"))
    return [line for file in files for line in file.read_text("utf-8").splitlines()]


@pytest.mark.parametrize("line", released("names"), ids=lambda line: ".".join(line.split()[:2]))
def test_a_released_name_imports_and_takes_its_arguments(line):
    module, name, *parameters = line.split()
    value = getattr(__import__(module, fromlist=[name]), name)
    if parameters:
        positional, _, keywords = (part.split() for part in " ".join(parameters).partition("*"))
        signature = inspect.signature(value)
        assert list(signature.parameters)[: len(positional)] == positional
        signature.bind(*positional, **dict.fromkeys(keywords))


@pytest.mark.parametrize("line", released("flags"))
def test_a_released_flag_is_taken_with_its_choices(line):
    command, flag, *choices = line.split()
    known = {name: p for p in main.get_command(None, command).params for name in p.opts + p.secondary_opts}
    assert set(choices) <= set(getattr(known[flag].type, "choices", choices))

"""Code written against a release keeps working: its names, arguments, config keys and flags."""

import importlib
import json
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest

import jaxopt_bregman as jb
from tests.release import surface

each_release = pytest.mark.parametrize(
    "release", sorted(Path(__file__).with_name("stored").iterdir()), ids=lambda folder: folder.name
)


def read(file):
    return json.loads(file.read_text(encoding="utf-8"))


@each_release
def test_every_name_takes_the_arguments_that_it_took(release):
    faults = [
        f"{name}: {fault}"
        for name, released in read(release / "names.json").items()
        for fault in surface.breaks(released, surface.describe(surface.find(name)))
    ]
    assert not faults, "\n".join(faults)


@each_release
def test_every_name_is_exported_and_is_where_it_was_defined(release):
    homes = read(release / "modules.json")
    assert set(homes) <= set(surface.exported())
    for name, module in homes.items():
        own = name.rpartition(".")[2]
        assert getattr(importlib.import_module(module), own) is surface.find(name)
        assert surface.find(f"{module.partition('.')[2]}.{own}") is surface.find(name)


@each_release
def test_the_command_takes_every_key_and_flag_that_it_took(release):
    current = surface.command()
    for place, words in read(release / "command.json").items():
        assert set(words) <= set(current[place]), place


@pytest.mark.parametrize(
    ("current", "is_a_break"),
    [
        (lambda a, b=1, *, c=2: 0, False),
        (lambda a=0, b=1, c=2, d=3, **more: 0, False),
        (lambda x, b=1, *, c=2: 0, True),
        (lambda a, new=0, b=1, *, c=2: 0, True),
        (lambda a, *, b=1, c=2: 0, True),
        (lambda a, b=5, *, c=2: 0, True),
        (lambda a, b, *, c=2: 0, True),
        (lambda a, b=1: 0, True),
        (lambda a, b=1, *, c=2, d: 0, True),
    ],
)
def test_a_break_is_told_from_an_addition(current, is_a_break):
    released = surface.describe(lambda a, b=1, *, c=2: 0)
    assert any(surface.breaks(released, surface.describe(current))) == is_a_break


def test_renamed_methods_answer_to_their_released_names():
    x = jnp.array([[2.0], [3.0]])
    np.testing.assert_allclose(jb.ItakuraSaito().flexibility(x, x), x**2)
    assert jb.TotalVariationDistance().peak(x).values(x) == 0.5
    general = jb.Denoise([3.0], jb.L1(), t=1).saddle_point()
    assert isinstance(general, jb.SaddlePoint) and general.g.value(jnp.ones(1)) == 2

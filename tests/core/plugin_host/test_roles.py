import pytest

from cavlock import CavlockError, Plugin, Settings, Study
from cavlock.plugin_host.registry import Registry


def backend(name, provider, *roles):
    return Plugin("backend", name, Settings, provider, roles)


@pytest.mark.parametrize(
    ("offered", "taken"),
    [
        ([backend("a", "cavlock"), backend("b", "lab", "default")], "b"),
        ([backend("a", "lab", "default"), backend("b", "cavlock", "default")], "b"),
        ([backend("a", "lab"), backend("a", "cavlock", "default")], "cavlock:a"),
    ],
)
def test_a_role_goes_to_the_plugin_that_offers_it_and_first_to_a_built_in_one(offered, taken):
    assert Registry(tuple(offered), ()).for_role("backend") == taken


@pytest.mark.parametrize(
    ("offered", "words"),
    [
        ([backend("a", "cavlock")], "found none. lab failed"),
        ([backend("a", "lab", "default"), backend("b", "shop", "default")], "'lab:a' and 'shop:b'"),
    ],
)
def test_a_role_with_no_taker_or_with_two_is_refused(offered, words):
    with pytest.raises(CavlockError, match=words):
        Registry(tuple(offered), ("lab failed.",)).for_role("backend")


def test_a_study_that_names_no_discretizer_or_backend_keeps_its_meaning():
    stages = {"identify": {"method": "x"}, "synthesize": {"method": "y"}}
    study = Study(format=1, discretize={"sample_rate_hz": 1e4}, export={}, **stages)
    assert (study.discretize.method, study.export.backend) == ("tustin", "c")

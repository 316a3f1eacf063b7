import pytest

from cavlock import CavlockError, Signal, signal_scales


@pytest.mark.parametrize(
    ("units", "ranges", "by_units", "by_ranges"),
    [
        (("V", "V"), (10, 1), [1, 1], [10, 1]),
        (("V", "m"), (10, 2), [10, 2], [10, 2]),
        (("", ""), (10, 2), [10, 2], [10, 2]),
        (("", ""), (10, None), [1, 1], [1, 1]),
        (("V", "V"), (10, None), [1, 1], [1, 1]),
    ],
)
def test_the_two_rules_differ_only_where_signals_share_a_unit(units, ranges, by_units, by_ranges):
    signals = list(map(Signal, "ab", units, ranges))
    assert signal_scales(signals).tolist() == by_units
    assert signal_scales(signals, rule="ranges").tolist() == by_ranges


def test_figures_refuse_mixed_units_without_ranges():
    signals = [Signal("a", "V", 10), Signal("b", "m")]
    assert signal_scales(signals, rule="ranges").tolist() == [1, 1]
    with pytest.raises(CavlockError, match=r"Give one for \['b'\]"):
        signal_scales(signals)


def test_an_unknown_rule_is_refused():
    with pytest.raises(CavlockError, match="'units' or 'ranges'"):
        signal_scales([Signal("a")], rule="range")

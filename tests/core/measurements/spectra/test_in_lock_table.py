"""The table that says under which controller a noise was measured."""

import pytest

from cavlock import CavlockError
from cavlock.measurements.spectra.in_lock import InLockTable
from cavlock.settings import validated


def test_a_controller_gain_of_zero_is_refused():
    table = {"result_file": "result.json"}
    assert validated(InLockTable, table | {"controller_gain": -1}, "in_lock").controller_gain == -1
    with pytest.raises(CavlockError, match=r"controller_gain.*cannot be 0"):
        validated(InLockTable, table | {"controller_gain": 0}, "in_lock")

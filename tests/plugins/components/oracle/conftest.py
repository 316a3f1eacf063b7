import pytest

from support import oracle


@pytest.fixture
def agree():
    """Require a bench to be within 1% of Finesse. With `pytest -s`, it prints the figures of the manual."""

    def check(bench, true):
        response, noise = oracle.worst(bench.response, true.response), oracle.worst(bench.noise, true.noise)
        print(f" responses {response:.3%}, noise {noise:.3%}", end=" ")
        assert response < 0.01
        assert noise < 0.01

    return check

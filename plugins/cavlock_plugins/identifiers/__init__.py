"""The built-in identifiers."""

from collections.abc import Iterator

from cavlock import Plugin, hookimpl
from cavlock_plugins.identifiers.likelihood.identifier import MaximumLikelihood
from cavlock_plugins.identifiers.subspace import Subspace
from cavlock_plugins.identifiers.vector_fitting import VectorFitting


@hookimpl
def cavlock_plugins() -> Iterator[Plugin]:
    """Offer this family's methods."""
    yield Plugin("identifier", "maximum-likelihood", MaximumLikelihood, roles=("default",))
    yield Plugin("identifier", "subspace", Subspace)
    yield Plugin("identifier", "vector-fitting", VectorFitting)

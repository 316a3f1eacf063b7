"""Choosing the response and its frequencies, or saying what is unclear."""

from collections.abc import Sequence
from pathlib import PurePosixPath

import numpy as np

from cavlock import CavlockError
from cavlock_plugins.readers.guards import listed
from cavlock_plugins.readers.tree.candidates import Candidate, candidates, split_table
from cavlock_plugins.readers.tree.leaves import Leaf, is_called, named
from cavlock_plugins.readers.tree.units import Notes, is_frequency


def choose(
    leaves: Sequence[Leaf], dataset: str | None, frequency_dataset: str | None, form: str | None, notes: Notes
) -> tuple[Leaf, Candidate]:
    """Return the frequencies and the response."""
    found = list(candidates(leaves))
    if dataset:
        exact = [one for one in found if one.name == dataset.strip("/")]
        found = exact or [one for one in found if one.is_called(dataset)]
        leaves_meant = [one.first for one in found] or [named(leaves, dataset)]
    else:
        leaves_meant = list(leaves)
    if found and all(one.is_spectrum for one in found):
        raise CavlockError(
            f"{listed(found)} is a spectrum, not a response, which is a ratio of output to input. "
            "Save the transfer function."
        )
    found = [one for one in found if not one.is_spectrum]
    if frequency_dataset:
        axes = [named(leaves, frequency_dataset)]
    else:
        axes = [leaf for leaf in leaves if is_frequency(leaf)]
    vectors = [leaf for leaf in axes if leaf.is_real and leaf.size > 1 and leaf.size in leaf.shape]
    fitting = [one for one in found if any(axis.size in one.first.shape for axis in vectors)]
    if fitting:
        chosen = _one_response(fitting, notes)
        return _one_axis(vectors, chosen), chosen
    tables = [leaf for leaf in leaves_meant if len(leaf.shape) == 2 and min(leaf.shape) > 1]
    own_axis = not frequency_dataset or is_called(axes[0].path, dataset or "")
    if len(tables) == 1 and own_axis and (dataset or not vectors) and (split := split_table(tables[0], form)):
        return split
    raise CavlockError(_why_none(leaves, leaves_meant, found, vectors, tables))


def _one_response(fitting: list[Candidate], notes: Notes) -> Candidate:
    if len(fitting) == 1:
        return fitting[0]
    for one in fitting:
        if one.name == "response":
            notes.warnings.append(f"Of {listed(fitting)}, 'response' is read. --dataset chooses another.")
            return one
    raise CavlockError(f"Several arrays could be the response: {listed(fitting)}. Choose one with --dataset.")


def _one_axis(vectors: list[Leaf], chosen: Candidate) -> Leaf:
    def nearness(leaf: Leaf) -> tuple[int, bool, int]:
        depth = len(set(PurePosixPath(leaf.path).parents) & set(PurePosixPath(chosen.first.path).parents))
        return depth, leaf.words == ["frequency", "hz"], -leaf.path.count("/")

    fitting = [leaf for leaf in vectors if leaf.size in chosen.first.shape]
    fitting = [leaf for leaf in fitting if leaf is not chosen.first and leaf is not chosen.second] or fitting
    best = max(map(nearness, fitting))
    nearest = [leaf for leaf in fitting if nearness(leaf) == best]
    if len(nearest) == 2 and nearest[0].size == nearest[1].size:
        for hz, angular in (nearest, nearest[::-1]):
            if np.allclose(2 * np.pi * hz.load().ravel(), angular.load().ravel(), atol=0):
                return hz
    if len(nearest) > 1:
        raise CavlockError(
            f"Several arrays could be the frequencies: {listed(nearest)}. Give --frequency-dataset."
        )
    return nearest[0]


def _why_none(
    leaves: Sequence[Leaf], meant: list[Leaf], found: list[Candidate], vectors: list[Leaf], tables: list[Leaf]
) -> str:
    if found and vectors:
        return (
            f"No response is as long as the frequencies: {listed(one.first for one in found)} against "
            f"{listed(vectors)}. Name the right array with --frequency-dataset."
        )
    if found:
        return f"No array is clearly the frequencies. It holds {listed(leaves)}. Give --frequency-dataset."
    advice = " For a table of frequency and pairs of columns, give --dataset and --values." if tables else ""
    return (
        f"Found no complex array, nor a pair such as real and imag or mag and phase, in {listed(meant)}. "
        f"A response needs its phase, so a magnitude, a spectrum or a time record will not do.{advice}"
    )

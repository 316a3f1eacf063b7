"""The conformance suite, which holds a plugin to the contract of its kind. It needs no test runner."""

from cavlock.testing.rig import Rig
from cavlock.testing.suite import conformance

__all__ = ["Rig", "conformance"]

"""`design`: from a lab's files and a specification to a study."""

from cavlock.designing.specification import USUAL_ORDER, USUAL_PEAK, design, target_of, usual_order

__all__ = ["USUAL_ORDER", "USUAL_PEAK", "design", "target_of", "usual_order"]

"""One term of a nonlinear reading."""

import cmath
from dataclasses import KW_ONLY, dataclass

from cavlock.errors import CavlockError


@dataclass(frozen=True)
class Product:
    """One term of a nonlinear reading: the real part of weight * (the factors) / (over - pole).

    Sums of these give the power of a beam, and any line shape that is rational in a detuning.
    """

    weight: complex
    """The constant factor."""
    factors: tuple[str, ...] = ()
    """The names of the signals to multiply. A name may repeat, and with none the product is 1."""
    _: KW_ONLY
    over: str | None = None
    """The name of the signal in the denominator. By default there is no denominator."""
    pole: complex = 1j
    """The centre of the resonance in that signal, plus i times its half width."""

    def __post_init__(self) -> None:
        if isinstance(self.factors, str):
            raise CavlockError(f"A product's factors must be a tuple of names; found {self.factors!r}.")
        if not (cmath.isfinite(self.weight) and cmath.isfinite(self.pole) and self.pole.imag):
            raise CavlockError(
                "A product needs a finite weight, and a finite pole off the real axis; found "
                f"{self.weight} and {self.pole}."
            )

    @property
    def signals(self) -> tuple[str, ...]:
        """The names of all the signals that it reads."""
        return self.factors if self.over is None else (*self.factors, self.over)

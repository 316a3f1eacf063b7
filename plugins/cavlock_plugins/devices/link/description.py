"""What the firmware says of itself, and whether that is the study's."""

from typing import Literal

from pydantic import BaseModel, Field, ValidationError

from cavlock import CavlockError, Controller, Signal

_AGAIN = "Run `cavlock firmware` on this study, and put that on the board; or correct the study."


class Description(BaseModel):
    """The facts that were compiled into the firmware."""

    protocol: Literal[1]
    period_s: float = Field(gt=0)
    sensors: tuple[Signal, ...]
    actuators: tuple[Signal, ...]
    precision: Literal["double", "float"]
    max_order: int = Field(ge=0)
    samples: int = Field(ge=256)
    block_bytes: int = Field(ge=8, multiple_of=8)
    outbox_bytes: int
    shelter_samples: int

    @classmethod
    def matching(cls, text: bytes, existing: Controller, address: str) -> "Description":
        """Read a description, and refuse one with other signals or another rate than the study's."""
        subject = f"The firmware at {address}"
        try:
            found = cls.model_validate_json(text)
        except ValidationError:
            raise CavlockError(f"{subject} is from another release of cavlock. {_AGAIN}") from None
        if abs(found.period_s / existing.dt - 1) > 1e-9:
            rates = f"{1 / found.period_s:.10g} Hz, and the study at {1 / existing.dt:.10g} Hz"
            raise CavlockError(f"{subject} runs at {rates}. {_AGAIN}")
        for role in ("sensors", "actuators"):
            own, studied = getattr(found, role), getattr(existing, role)
            names, wanted = [each.name for each in own], [each.name for each in studied]
            if names != wanted:
                raise CavlockError(f"{subject} has the {role} {names}, and the study {wanted}. {_AGAIN}")
            for one, other in zip(own, studied, strict=True):
                for key in ("unit", "range", "linear_range"):
                    if getattr(one, key) != getattr(other, key):
                        raise CavlockError(
                            f"{subject} gives {one.name!r} the {key} {getattr(one, key)!r}, and the study "
                            f"{getattr(other, key)!r}. {_AGAIN}"
                        )
        return found

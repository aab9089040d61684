"""A model's own words, which the shared sentences use."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Vocabulary:
    """A model's words for what is projected."""

    abundance: str
    """A plural, such as 'breeders'."""
    rate: str
    """What a harvest rate is a share of."""
    unit: str = "individuals"

    @property
    def axis(self) -> str:
        return f"{self.abundance.capitalize()} ({self.unit})"

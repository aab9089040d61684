"""What a manager can set. Each control knows how its amount is rounded, and how it is put."""

import math
from dataclasses import dataclass

from offtake.common.arrays import round_down
from offtake.common.words import exact, exact_percent

_WHOLE_FROM = 10


@dataclass(frozen=True)
class Wording:
    """What the model and the policy add to a control's own words."""

    unit: str
    share_of: str
    parts: str = ""
    """What a quota is made of."""
    is_ceiling: bool = False
    """Whether the policy may hold the amount lower."""


class Control:
    """`action` is the amount in a sentence, `in_a_list` beside other groups', and `brief` alone."""

    name: str
    """As a policy's `control` has it."""
    beyond_the_record = (
        "The advised harvest is well above any on record, so how the population responds to it is "
        "an extrapolation. Rising to it by smaller steps (max_change) would test that."
    )
    is_harvest = False
    """Whether it is the harvest itself, as a number or as a share."""

    @property
    def column(self) -> str:
        """As `advice.csv` has it."""
        return self.name

    def rounded(self, amount: float, is_stated: bool) -> float:
        """An amount that was worked out is rounded down, and one that a policy states is kept."""
        return amount if is_stated else round_down(amount)

    def action(self, amount: float, words: Wording) -> str | None:
        """None where only the policy's name can say what is done."""
        return None

    def in_a_list(self, amount: float, words: Wording) -> str | None:
        return self.action(amount, words)

    def brief(self, amount: float) -> str | None:
        return None


class Quota(Control):
    name, is_harvest = "quota", True

    def rounded(self, amount: float, is_stated: bool) -> float:
        if is_stated:
            return round_down(amount, 10)
        amount = round_down(amount)
        return math.floor(amount) if amount >= _WHOLE_FROM else amount

    def action(self, amount: float, words: Wording) -> str:
        unit = "individual" if (amount, words.unit) == (1, "individuals") else words.unit
        return f"{self.brief(amount)} {unit}{words.parts and f' ({words.parts})'}"

    def brief(self, amount: float) -> str:
        return f"a quota of {exact(amount)}"


class Rate(Control):
    name, is_harvest = "rate", True

    def action(self, amount: float, words: Wording) -> str:
        return f"a harvest rate of {exact_percent(amount)} of {words.share_of}"

    def brief(self, amount: float) -> str:
        return f"a rate of {exact_percent(amount)}"


class Season(Control):
    name, column = "season", "season_days"
    beyond_the_record = (
        "The advised season lies outside those on record, so its harvest is an extrapolation."
    )

    def action(self, amount: float, words: Wording) -> str:
        return f"a season of {self.brief(amount)}"

    def in_a_list(self, amount: float, words: Wording) -> str:
        return self.brief(amount)

    def brief(self, amount: float) -> str:
        return f"{exact(amount)} {'day' if amount == 1 else 'days'}"


class FishingMortality(Control):
    name = "f"

    def action(self, amount: float, words: Wording) -> str:
        return f"fishing at {'up to ' * words.is_ceiling}{self.brief(amount)}"

    def brief(self, amount: float) -> str:
        return f"f = {exact(amount)}"


class CutInPrey(Control):
    name = "prey_cut"
    beyond_the_record = (
        "That cut would leave less prey than any year on record, so its effect is an extrapolation."
    )

    def action(self, amount: float, words: Wording) -> str:
        return f"fishing that keeps the prey within {exact_percent(amount)} of its unfished level"


class Package(Control):
    """Something that is adopted whole, such as a regulation by age and sex."""

    def __init__(self, name: str) -> None:
        self.name = name


QUOTA, SEASON = Quota(), Season()
AMOUNTS = {each.name: each for each in (QUOTA, Rate(), SEASON, FishingMortality(), CutInPrey())}
"""The controls that are set as a number."""


def control_in(column: str) -> Control:
    """From its name in `advice.csv`."""
    return next((each for each in AMOUNTS.values() if each.column == column), Package(column))

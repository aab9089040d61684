"""Living animals that are told apart, such as calves from cows. Only their shares are used."""

from offtake.models.integrated.observations.parts.tally import Tally


class Composition(Tally):
    class Keys(Tally.Keys):
        sees_living_animals = True

        @property
        def is_of_shares(self) -> bool:
            return True

    given: Keys

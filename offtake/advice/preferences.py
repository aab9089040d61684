"""Every choice of ours that goes into advice. docs/policies.md gives the reason for each."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Preferences:
    # Reference points
    sustained_years: int = 5
    """The record's high is its highest mean over this many years."""
    least_target: float = 1 / 3
    """The level for MSY is held between this share of the high, and the high."""
    target_with_no_ceiling: float = 2 / 3
    """As a share of the high."""
    limit_share: float = 0.4
    """Of the target."""
    dip_years: int = 10
    """A dip below the target is ordinary if numbers were back within this many years."""
    dip_share: float = 0.5
    """The limit is at most this share of the lowest ordinary dip."""

    # The rule
    msy_share: float = 0.9
    """The full rate, as a share of the rate for MSY."""
    borne_years: int = 3
    """A rate counts as borne if it was the mean of this many open seasons."""
    step: float = 1.5
    """The most that the rule takes, as a multiple of the highest rate that has been borne."""
    first_step: float = 0.1
    """The share of the full rate that needs no record, if the population's size is known."""
    near_best_season: float = 0.95
    """A shorter season that takes this share of a longer one's harvest is as good."""
    near_best_policy: float = 0.98
    """So is a listed policy that gives this share of the best one's."""

    # The risks
    even_chance: float = 0.5
    """The default limit on the chance of ending too low."""
    rebuilding_years: int = 10
    """A projection that is shorter than this need not end at the target."""
    error_persistence: float = 0.7
    """The correlation of the errors in two years' estimates, which share most of their data."""
    margin: float = 3
    """The Monte Carlo errors by which a risk must clear its limit, for all seeds to agree."""
    more_trajectories: int = 10
    """How many times as many are projected, where a listed policy is within that of a limit."""

    # An agency's plan
    steering_years: int = 5
    """A target with no year to come is to be met in this many."""
    clear_sds: float = 2
    clear_factor: float = 1.25
    """Numbers are clearly on one side of a target when they are both this far from it."""
    most_added: float = 1.5
    """The most that a high count adds to a planned rate, as a multiple of the route's highest."""
    widest_bag: float = 0.5
    """The most log sd that is given to a bag which is not yet known."""

    # What is flagged
    fall_years: int = 10
    """A fall is recent if its peak is within this many years."""
    large_fall: float = 1 / 3
    """One this large is flagged if the record holds none as deep. A recent halving always is."""
    sure_fall: float = 0.2
    sure: float = 0.9
    """Either must be this sure to be over `sure_fall`."""
    still_falling: float = 0.1
    """An older fall is flagged while this much has been lost in the last `fall_years`."""
    probably: float = 0.75
    """The chance at which numbers are said to be probably below their target."""
    beyond_the_record: float = 1.25
    """A harvest is an extrapolation at this multiple of the largest on record."""
    unmoved: float = 0.7
    """With this much of a prior's spread left, the data hold no more than the prior did."""
    widest_scale: float = 5
    """The factor that the interval of the population's size may span."""


PREFERENCES = Preferences()

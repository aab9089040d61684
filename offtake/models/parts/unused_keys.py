"""Keys that several models leave unused for one reason."""

from collections.abc import Sequence

from offtake.projections.policies import Policy, Steady
from offtake.projections.settings import ProjectionSettings
from offtake.spec.sections import Section


def without_counts(settings: ProjectionSettings, policies: Sequence[Policy]) -> dict[str, str]:
    """For a model whose own policies, such as a cut or a regulation, ignore what is counted."""
    if any(
        (isinstance(p, Steady) and p.control == "rate") or not isinstance(p, Section)
        for p in policies
    ):
        return {}
    keys = ["observation_cv", "observation_lag", *([] if settings.max_change else ["hold_years"])]
    return dict.fromkeys(keys, "no policy here responds to the numbers counted")

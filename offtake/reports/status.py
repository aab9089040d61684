"""What every output must say of its fit: a draft, not accepted, or of simulated data."""

from offtake.draws.fit import Fit
from offtake.projections.settings import Objective, ProjectionSettings


def refusals(fit: Fit) -> list[str]:
    """Why advice is withheld, for each run of the sampler that was not accepted."""
    return [
        f"{f'{group}: a' if group else 'A'}dvice is withheld, because the fit was not accepted: "
        f"{'; '.join(found.failures)}."
        for group, found in fit.diagnostics.items()
        if not found.accepted
    ]


def reset_notes(fit: Fit, settings: ProjectionSettings) -> list[str]:
    """For a fit of format 1, the keys that were read as their present defaults."""
    reset, notes = fit.tree.attrs.get("reset_keys", "").split(), []
    if "max_p_decline" in reset and settings.max_p_decline is None:
        notes.append(
            "This fit was saved with max_p_decline = 0.5, which was then the default. The limit is "
            "now on ending below both today's numbers and the goal. To keep the old, set it again."
        )
    if "objective" in reset and getattr(settings, "optimise", Objective()).objective is None:
        notes.append(
            'This fit was saved with objective = "balanced", which was then the default. The '
            "present default is used. To keep the old, set it again."
        )
    return notes

"""What every output must say of its fit: a draft, not accepted, or of simulated data."""

from offtake.storage.fit import Fit, record


def warnings_of(fit: Fit) -> list[str]:
    """The words that every output of this fit must carry."""
    flags = {
        "draft": fit.draft,
        "not accepted": not fit.accepted,
        "simulated data": record(fit, "assessment")["simulated"],
    }
    return [word for word, raised in flags.items() if raised]


def refusals(fit: Fit) -> list[str]:
    """Why advice is withheld, for each run of the sampler that was not accepted."""
    return [
        f"{f'{group}: a' if group else 'A'}dvice is withheld, because the fit was not accepted: "
        f"{'; '.join(found.failures)}."
        for group, found in fit.diagnostics.items()
        if not found.accepted
    ]

"""Survival and cause of death from ringed birds, and the flyway projection that they feed."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import xarray as xr

from offtake.distributions import Distribution, Prior, beta, gamma, normal
from offtake.errors import InputError, refuse, suggest
from offtake.fitting.saved import Fit
from offtake.models.base import FittedModel, Quantity, Request
from offtake.models.flyway import outlook, timeline
from offtake.models.flyway.settings import Regulation
from offtake.models.ring_recovery import history, inputs
from offtake.models.ring_recovery.formulas import designs
from offtake.models.ring_recovery.settings import RATES, Projection, Settings
from offtake.projections.dynamics import trajectories
from offtake.projections.policies import RULES, Rule
from offtake.rates import Borrowed, Saved, draw_rates
from offtake.reports.content import Findings, Topic
from offtake.reports.summaries import interval
from offtake.tables import Table, TableSpec
from offtake.words import listed

if TYPE_CHECKING:
    from offtake.fitting.builder import Builder

_FLAT = Distribution(distribution="beta", alpha=1, beta=1)


class RingRecovery(FittedModel[Settings, Projection]):
    title = "Survival from ringed birds"
    settings_type = Settings
    projection_type = Projection
    rules: ClassVar[tuple[type[Rule], ...]] = (*RULES, Regulation)
    # Rings pin most rates down, so NUTS turns back before it has moved along the ridge on which
    # the hunting share trades against the recovery rates.
    sampler_defaults: ClassVar[Mapping[str, Any]] = {"tune": 500, "min_depth": 6}
    tracked = "survival"
    projects_tracked = False
    quantities: ClassVar[Mapping[str, Quantity]] = {
        "survival": Quantity("Survival", "annual", "survival_informed"),
        "recapture": Quantity("Recapture", "chance", "recapture_informed"),
        "recovery": Quantity("Recovery", "chance", "recovery_informed"),
        "fidelity": Quantity("Fidelity", "annual", "fidelity_informed"),
        "hunting_share": Quantity("Deaths by hunting", "share", "hunting_share_informed"),
        "hunting_recovery": Quantity("Recovery if shot", "chance", "hunting_recovery_informed"),
        "kill_rate": Quantity("Adults killed by hunting", "share a year", "kill_rate_informed"),
    }

    def tables(self) -> dict[str, TableSpec]:
        return inputs.TABLES

    def prepare(self, tables: Mapping[str, Table]) -> tuple[xr.Dataset, list[str]]:
        data, notes = inputs.prepare(tables, self.settings)
        for rate, plan in designs(self.settings, data).items():
            names = {"age": f"{rate}_age"} if "age" in plan.informed.dims else {}
            if rate in self.settings.age_classes and not names:
                notes.append(f"The formula for {rate} has no age, so all ages are treated alike.")
            data[f"{rate}_informed"] = 1.0 * plan.informed.rename(names)
        if data.attrs["has_causes"]:
            known = data["survival_informed"] if "survival_informed" in data else xr.DataArray(1.0)
            known = known.isel(survival_age=-1, drop=True, missing_dims="ignore")
            data["kill_rate_informed"] = data["hunted"] * data["searched"] * known
        return data, notes

    def priors(self, data: xr.Dataset) -> dict[str, Prior]:
        priors = {}
        for rate, plan in designs(self.settings, data).items():
            priors[f"{rate}_base"] = Prior(_FLAT, f"Baseline of {RATES[rate]}", upper=1)
            if plan.effects.size:
                priors[f"{rate}_effect"] = Prior(normal(0, 1), f"Effects on logit {rate}", -np.inf)
            for over in plan.random:
                meaning = f"Variation in logit {rate} over {over.replace('_', ' and ')}"
                priors[f"{rate}_{over}_sd"] = Prior(gamma(0.4, 0.28), meaning, may_touch=True)
        for cause in ("hunting", "other") if data.attrs["has_causes"] else ():
            meaning = f"Chance that a report of a death by {cause} gives its cause (delta)"
            priors[f"{cause}_cause_given"] = Prior(beta(0.85, 0.1), meaning, upper=1)
        return priors

    def build(self, builder: "Builder") -> None:
        from offtake.models.ring_recovery.likelihood import build

        build(builder, self.settings)

    def headline(self, posterior: xr.Dataset, data: xr.Dataset) -> dict[str, xr.DataArray]:
        known = {
            n: posterior[n].where(data[f"{n}_informed"] > 0)
            for n in ("survival", "hunting_share")
            if n in posterior
        }
        return {
            f"Mean {label}": draws
            for name, each in known.items()
            for label, draws in history.means(name, each)
        }

    def peeled(self, data: xr.Dataset, year: int) -> xr.Dataset:
        return inputs.until(data, year)

    def check_projection(self, data: xr.Dataset, settings: Projection) -> None:
        groups = list(data["group"].values)
        refuse(
            f"[projection] female_groups: there is no group '{name}'. {suggest(name, groups)}"
            for name in settings.female_groups
            if name not in groups
        )
        if not (flyway := settings.flyway):
            return
        if males := [
            g for g in settings.female_groups or groups if re.search(r"\b(males?|m)\b", g, re.I)
        ]:
            raise InputError(f"[projection] female_groups: list them, without '{males[0]}'.")
        if "survival_informed" not in data or self.settings.first_year == 1:
            raise InputError("[projection.flyway]: it needs first_year, and survival estimated.")
        for name, rate in flyway.given().items():
            if isinstance(rate.value, Saved) or (found := rate.problem(rate.value)):
                mend = (
                    "give a number or a distribution." if isinstance(rate.value, Saved) else found
                )
                raise InputError(f"[projection.flyway] {name}: {mend}")
        fitted = {"adult_female_survival", *["adult_female_share"] * data.attrs["has_causes"]}
        flyway.require(fitted, "bag_year" in data.dims, "[projection.flyway]")

    def history(self, fit: Fit) -> list[Topic]:
        return history.topics(fit, self.quantities)

    def advise(self, fit: Fit, request: Request[Projection]) -> Findings:
        options = request.settings
        if options.flyway is None:
            if request.policies:
                raise InputError("Policies need a population. Add [projection.flyway].")
            means = self.headline(fit.draws, fit.data)
            summary = [f"{label} is {interval(draws)}." for label, draws in means.items()]
            summary.append("Rings alone give no harvest advice. For that, add [projection.flyway].")
            return Findings(summary, cautions=list(history.cautions(fit)))
        rng = np.random.default_rng(request.seed)
        rates = draw_rates(options.flyway.given(), Borrowed({}), options.trajectories, rng)
        past, notes = timeline.reconstruct(options.flyway, rates, self._females(fit, options))
        findings = outlook.advise(options.flyway, past, fit.data, request)
        if len(groups := options.female_groups or fit.data["group"].values) > 1:
            findings.cautions.append(
                f"The flyway's adult females are taken to be like those of {listed(groups)}, each "
                "weighted by how well its survival is known."
            )
        findings.cautions += history.cautions(fit)
        findings.notes += notes
        return findings

    def _females(self, fit: Fit, options: Projection) -> timeline.Fitted:
        """Adult females' yearly rates, as means over the groups that have them."""
        draws = fit.draws[[name for name in ("survival", "kill_rate") if name in fit.draws]]
        draws = draws.isel(survival_age=-1, drop=True, missing_dims="ignore")
        if "group" in draws.dims:
            draws = draws.sel(group=list(options.female_groups or draws["group"].values))
            if "kill_rate" in draws:
                # Unhunted groups are part of the flyway, and lose nothing to hunters.
                hunted = fit.data["hunted"].sel(group=draws["group"]) > 0
                draws["kill_rate"] = draws["kill_rate"].where(hunted, 0)
            # A colony with few birds left has only its prior to offer, and must not count.
            odds = xr.ufuncs.log(draws["survival"] / (1 - draws["survival"]))
            precision = (1 / odds.var(("chain", "draw"))).fillna(0)
            draws = draws.broadcast_like(draws["group"]).weighted(precision).mean("group")
        years = fit.data["year"][
            fit.data["searched"] + fit.data["visited"].shift(year=-1).sum("group") > 0
        ]
        draws = draws.broadcast_like(fit.data["year"]).sel(year=years).dropna("year")
        own = trajectories(draws, options.trajectories)
        return timeline.Fitted(draws["year"].values, own["survival"], own.get("kill_rate"))

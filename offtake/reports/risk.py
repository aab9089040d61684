"""One group's decision in words, with its table and its figures of risk."""

import numpy as np

from offtake.advice.decision import Appraisal, Trial
from offtake.common.words import chance, listed, number, percent, rough_percent
from offtake.projections.outcomes import years_of
from offtake.reports import content
from offtake.reports.content import Chart, Findings, Grid, Layer, Panel, Topic
from offtake.reports.vocabulary import Vocabulary
from offtake.storage.files import slug

_MOST_FANS, _FORECAST_YEARS = 12, 6
CLOSE_CALL = (
    "The choice is close: a policy lies within simulation error of a risk limit, so another run "
    "could fall on the other side of it."
)


class Comparison:
    """Policies side by side, for one population. The first policy is the baseline."""

    def __init__(self, appraisal: Appraisal, words: Vocabulary, trial: Trial | None = None) -> None:
        self.appraisal, self.settings, self.words = appraisal, appraisal.settings, words
        self.group = trial.world if trial else appraisal.group
        self.trial = trial or appraisal.trials[0]
        self.outcomes, self.policies = self.trial.outcomes, self.trial.policies
        self.values, self.errors = self.trial.values(), self.trial.errors()
        self.prefix = f"{self.group}: " if self.group else ""
        self.first_year, self.last_year = years_of(self.outcomes)
        self._limits = {
            "p_decline": self.settings.max_p_decline,
            "p_crash": self.settings.max_p_crash,
        }

    def limits(self) -> str:
        return (
            "The risk limits are a management choice. Here they are a "
            f"{percent(self.settings.max_p_decline)} chance of decline and a "
            f"{percent(self.settings.max_p_crash)} chance of a crash."
        )

    def findings(self) -> Findings:
        """The whole of it, with the advice that follows from the risk limits."""
        best = self.appraisal.recommended[self.group]
        findings = self.evidence(best)
        findings.advice = self._advice(best)
        findings.decision = [self.grid(best)]
        findings.cautions.insert(0, self.limits())
        if self.appraisal.close_call:
            findings.cautions.append(CLOSE_CALL)
        return findings

    def evidence(self, chosen: str | None = None) -> Findings:
        """The metrics and figures, with no advice drawn from them."""
        capped = self.values[self.values["p_shortfall"] > 0]
        shortfalls = listed(
            f"{rough_percent(row['p_shortfall'])} of years under '{policy}' "
            f"({number(row['mean_shortfall'], 2)} a year short)"
            for policy, row in capped.iterrows()
        )
        note = f"{self.prefix}The harvest was capped at what there was to take in {shortfalls}."
        notes = [note] if shortfalls else []
        history, past = None, self.appraisal.history
        if past is not None:
            history = content.band(past["year"], past.values, "Estimated")
        charts = [self.fans(history, slug(f"{self.group} projections")), self._trade_off(chosen)]
        return Findings(
            topics=[Topic(f"{self.prefix}What each policy risks", charts=charts)],
            notes=notes,
            forecasts=[
                (self.group, policy, self.first_year + step, low, middle, high)
                for policy, path in zip(
                    self.policies, self.outcomes["abundance"].values.tolist(), strict=True
                )
                for step, (low, _, middle, _, high) in enumerate(path[:_FORECAST_YEARS])
            ],
        )

    def crash(self) -> str:
        settings = self.settings
        floor = f"{percent(settings.crash_fraction)} of their {self.first_year} level"
        if settings.crash_abundance is not None:
            floor = number(settings.crash_abundance)
        spell = f" for {settings.crash_years} years running" if settings.crash_years > 1 else ""
        return f"{self.words.abundance} falling below {floor}{spell}"

    def _advice(self, best: str | None) -> list[str]:
        baseline = self.values.iloc[0]
        risks = (
            f"the chance that there are fewer {self.words.abundance} in {self.last_year} than in "
            f"{self.first_year} is {{}}, and the chance of a crash ({self.crash()}) "
            "is {}"
        )
        unharvested = risks.format(chance(baseline["p_decline"]), chance(baseline["p_crash"]))
        if best is None:
            return [
                f"{self.prefix}No harvest is advised: no policy tried stays within the risk "
                "limits, not even a closed season.",
                f"With no harvest at all, {unharvested}. The table shows what each harvest would "
                "add to that risk.",
            ]
        row = self.values.loc[best]
        if row["mean_harvest"] == 0:
            return [
                f"{self.prefix}No harvest is advised: of the policies tried, only a closed season "
                "stays within the risk limits.",
                f"With no harvest, {unharvested}.",
            ]
        first = self.outcomes["harvest"].values[self.policies.index(best), 0, 2]
        return [
            f"{self.prefix}Of the policies tried, '{best}' gives the largest harvest within the "
            f"risk limits: about {number(first, 2)} {self.words.unit} in "
            f"{self.first_year}, and {number(row['mean_harvest'], 2)} a year on average.",
            f"Under it, {risks.format(chance(row['p_decline']), chance(row['p_crash']))}. With no "
            f"harvest those chances are {chance(baseline['p_decline'])} and "
            f"{chance(baseline['p_crash'])}.",
        ]

    def grid(self, chosen: str | None) -> Grid:
        header = ["Policy", "Mean yearly harvest", "Chance of decline", "Chance of a crash"]
        header += [f"Mean change by {self.last_year}", "Mean abundance", "Years closed"]
        rows = [
            [
                str(policy),
                number(row["mean_harvest"]),
                chance(row["p_decline"]),
                chance(row["p_crash"]),
                f"{row['change']:+.0%}",
                number(row["mean_abundance"]),
                f"{row['p_closure']:.0%}",
            ]
            for policy, row in self.values.iterrows()
        ]
        error = max(self.errors[["p_decline", "p_crash"]].to_numpy().max(), 0.001)
        caption = (
            f"{self.prefix}Outcomes for {self.words.abundance}, {self.first_year}–"
            f"{self.last_year}. A rate is a share of {self.words.rate}. A crash is {self.crash()}. "
            f"Simulation error in the chances is at most {100 * error:.1f} points (one standard "
            f"error). {self._management()}"
        )
        highlight = None if chosen is None else self.policies.index(chosen)
        return Grid(caption.strip(), header, rows, highlight)

    def _management(self) -> str:
        settings = self.settings
        flaws = {
            f"counts with a CV of {percent(settings.observation_cv)}": settings.observation_cv,
            f"counts {settings.observation_lag} years old": settings.observation_lag,
            f"harvests off target by a CV of {percent(settings.implementation_cv)}": (
                settings.implementation_cv
            ),
        }
        if present := [flaw for flaw, size in flaws.items() if size]:
            return f"Management has {listed(present)}."
        return "Management is assumed to know the numbers exactly and to be obeyed."

    def fans(self, history: Layer | None, name: str) -> Chart:
        years = np.arange(self.first_year, self.last_year + 1)
        label = f"{self.words.abundance.capitalize()} ({self.words.unit})"
        panels = [
            Panel(
                label,
                [*filter(None, [history]), content.band(years, path.T, "Projected", 1)],
                title=policy,
            )
            for policy, path in zip(self.policies, self.outcomes["abundance"].values, strict=True)
        ]
        caption = (
            f"{self.prefix}Projected {self.words.abundance} under each policy. The line is the "
            "median; the dark band holds half of the outcomes and the pale band 95%."
        )
        if len(panels) > _MOST_FANS:
            caption += f" Only the first {_MOST_FANS} policies are drawn."
        return Chart(name, caption, panels[:_MOST_FANS], columns=3, share_y=True)

    def _trade_off(self, chosen: str | None) -> Chart:
        values = self.values
        keys = [str(row + 1) for row in range(len(values))]
        panels = []
        for metric, label in {"p_decline": "decline", "p_crash": "a crash"}.items():
            layers = [content.points(values["mean_harvest"], values[metric], colour=0, texts=keys)]
            if chosen is not None:
                row = values.loc[chosen]
                layers.append(content.marked(row["mean_harvest"], row[metric], "Advised"))
            if self._limits[metric] < 1:
                layers.append(content.level(self._limits[metric], "Risk limit"))
            x_label = f"Mean yearly harvest ({self.words.unit})"
            panels.append(Panel(f"Chance of {label}", layers, x_label, y_scale="percent"))
        legend = "; ".join(f"{key}, {name}" for key, name in zip(keys, values.index, strict=True))
        caption = f"{self.prefix}Harvest against risk. Policies: {legend}."
        return Chart(slug(f"{self.group} harvest and risk"), caption, panels)

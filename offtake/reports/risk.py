"""Figures of what each policy risks."""

from collections.abc import Sequence

import numpy as np

from offtake.advice.decision import AdviceResult, Trial
from offtake.common.files import slug
from offtake.common.words import region
from offtake.projections.population import Role
from offtake.reports import content, phrases, rule, units
from offtake.reports.content import Chart, Panel
from offtake.reports.vocabulary import Vocabulary

_MOST_FANS, _FEW, _ROOM, _WIDEST_VIEW = 12, 6, 1.6, 4


def fans(trial: Trial, words: Vocabulary, name: str, found: AdviceResult | None = None) -> Chart:
    """Each policy's numbers. `found` adds their past, and the recent future where it counts."""
    before, others, prefix = [], [], phrases.prefix(found) if found else ""
    if found and found.history is not None and not words.timeless:
        before = [content.band(found.history["year"], found.history.values, "Estimated")]
    if found:
        others = [t for t in phrases.required(found) if t.role is Role.RECENT and t is not trial]
    years, panels = trial.outcomes["year"].values, []
    for policy in trial.policies[:_MOST_FANS]:
        layers = [*before]
        for each, label, colour in [
            (trial, "Projected", 1),
            *((t, "If recent conditions go on", 3) for t in others),
        ]:
            path = each.outcomes["abundance"].values[each.policies.index(policy)]
            layers.append(content.band(years, path.T, label, colour))
        panels.append(Panel(words.axis, layers, title=policy))
    scenario = phrases.where(trial, found) if found and not others else ""
    caption = (
        f"{prefix}Projected {words.abundance} under each policy{scenario}. The line is the median; "
        "the dark band holds half of the outcomes and the pale band 95%."
    )
    if len(trial.policies) > _MOST_FANS:
        caption += f" Only the first {_MOST_FANS} policies are drawn."
    return Chart(name, caption, panels, columns=3, share_y=True)


def under_the_advice(advised: Sequence[AdviceResult], words: Vocabulary) -> list[Chart]:
    """The brief's figure: each group's past, and its future under the advice, and its rule."""
    decided, panels, rules = [each for each in advised if each.decision], [], []
    for found in decided[:_MOST_FANS]:
        assert found.decision is not None
        trials, layers = phrases.required(found), list[content.Layer]()
        years = trials[0].outcomes["year"].values - found.is_late
        name = "measure" if found.in_its_own_units else "abundance"
        paths = [t.outcomes[name].sel(policy=found.decision.scenario).values.T for t in trials]
        layers += [] if words.timeless else units.past(found)
        layers.append(content.band(years, paths[0], "Under the advice", 1))
        for trial, path in zip(trials[1:], paths[1:], strict=True):
            if trial.role is Role.RECENT:
                layers.append(content.band(years, path, "If recent conditions go on", 3))
        if found.decision.scenario != trials[0].policies[0]:
            unhunted = trials[0].outcomes[name].values[0, :, 2]
            # Unchecked growth would flatten all else, so the line ends where it leaves the rest.
            highest = _ROOM * max(np.nanmax(layer.y) for layer in layers)
            unhunted = np.where(unhunted > highest, np.nan, unhunted)
            layers.append(content.line(years, unhunted, f"With {words.closed}", 2))
        label = words.axis if len(decided) == 1 else words.unit.capitalize()
        label = units.axis(found, words) if found.regime.measure else label
        title = region(found.group, is_first=True)
        layers += rule.levels(found)
        known = [*units.past(found), *rule.levels(found)]
        middles = [paths[0][2, 0], *(np.nanmax(each.y[len(each.y) // 2]) for each in known)]
        top = _WIDEST_VIEW * float(max(middles))
        panels.append(Panel(label, layers, title=title, top=top or None))
        rules.append(rule.panel(found, words, is_small=len(decided) > 1))
    if not panels:
        return []
    first = decided[0]
    trials = phrases.required(first)
    scenario = (
        "" if Role.RECENT in (t.role for t in trials[1:]) else phrases.where(trials[0], first)
    )
    caption = (
        f"The {words.abundance}{units.suffix(first)} if the advised policy is kept to"
        f"{f',{scenario}' * bool(scenario and len(decided) == 1)}: "
        "medians, with 50% and 95% bands."
    )
    if len(decided) > _MOST_FANS:
        caption += f" Only the first {_MOST_FANS} regions are drawn."
    columns, height = (3, 1.65) if len(panels) <= _FEW else (4, 1.4)
    if len(panels) <= _FEW and any(rules):
        caption += " Beside it is the rule, with this year ringed."
        pairs = zip(panels, rules, strict=True)
        panels = [each for pair in pairs for each in pair if each]
        columns, height = 4, 1.5
    return [Chart("outlook", caption, panels, columns, row_height=height if decided[1:] else 2.5)]


def trade_off(found: AdviceResult, words: Vocabulary) -> Chart:
    trials, policies = phrases.required(found), phrases.shared_policies(found)
    harvests = trials[0].values().loc[policies, "mean_harvest"]
    keys = [str(row + 1) for row in range(len(policies))]
    labels = dict([*phrases.events([found]).items()][-2:])
    panels = []
    for metric, label in labels.items():
        risks = [max(t.values().loc[policy, metric] for t in trials) for policy in policies]
        layers = [content.points(harvests, risks, colour=0, texts=keys)]
        if found.chosen:
            at = policies.index(found.chosen)
            layers.append(content.marked(harvests.iloc[at], risks[at], "Advised"))
        if (limit := phrases.limit_on(metric, found)) is not None:
            layers.append(content.level(limit, "Risk limit"))
        x_label = f"Mean yearly harvest ({words.harvest_unit})"
        panels.append(Panel(f"Chance of {label}", layers, x_label, y_scale="percent"))
    legend = "; ".join(
        f"{key}, {name}{' (over a limit)' if name in found.breaches else ''}"
        for key, name in zip(keys, policies, strict=True)
    )
    worst = " in the worst future" if len(trials) > 1 else ""
    caption = f"{phrases.prefix(found)}Harvest against risk{worst}. Policies: {legend}."
    return Chart(slug(f"{found.group} harvest and risk"), caption, panels)

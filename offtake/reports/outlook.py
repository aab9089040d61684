"""What every model's report says of the future. A model adds only what is its own."""

from collections.abc import Sequence

from offtake.advice.decision import AdviceResult
from offtake.common.files import slug
from offtake.projections.outcomes import years_of
from offtake.reports import cautions, grids, headline, options, phrases, plan, risk, rule, several
from offtake.reports.content import Chart, Findings, Topic
from offtake.reports.vocabulary import Vocabulary

_FORECAST_YEARS = 6


def outlook(advised: Sequence[AdviceResult], words: Vocabulary) -> Findings:
    if all(each.group.isdecimal() for each in advised):
        advised = sorted(advised, key=lambda each: int(each.group))
    are_several = len(advised) > 1
    said = (
        several.sentences(advised, words) if are_several else headline.sentences(advised[0], words)
    )
    found = Findings(list(said), cautions=cautions.cautions(advised, words))
    found.outlook = risk.under_the_advice(advised, words)
    if are_several:
        found.decision.append(grids.groups_grid(advised, words))
    for each in advised:
        topic = _topic(each, words)
        found.decision += filter(None, [plan.packages_grid(each, words)])
        # A user who names policies wants to see them beside the advice.
        if each.own or not are_several:
            found.decision.append(grids.policies_grid(each, words))
            if not (are_several or grids.is_in_the_brief(each)):
                topic.text.extend(filter(None, [headline.beside_the_table(each, words)]))
        else:
            topic.grids.insert(0, grids.policies_grid(each, words))
        if are_several and each.decision:
            found.topics.append(_own_advice(each, words))
        found.topics.append(topic)
        found.notes += cautions.shortfalls(each)
        found.forecasts += _forecasts(each)
        if each.decision:
            found.followed[each.group] = each.decision.scenario
    if offered := [each for each in advised if each.options]:
        found.option_grids = [options.regions_grid(offered, words)] * are_several
        found.option_grids += [options.grid(each, words) for each in offered]
        found.explorers = [options.explorer(each, words) for each in offered]
    return found


def _own_advice(found: AdviceResult, words: Vocabulary) -> Topic:
    """What the brief has no room to say of each of several groups."""
    texts = [f"{rule.standing(found, words)} {rule.origins(found)}".strip()]
    texts += [headline.reason(found, words), headline.beside_the_table(found, words)]
    charts = []
    if panel := rule.panel(found, words):
        caption = f"{phrases.prefix(found)}The control rule, with this year ringed."
        charts.append(Chart(slug(f"{found.group} rule"), caption, [panel], 1, row_height=2.4))
    said = [text for text in texts if text]
    return Topic("How the advice is set", said, [], charts, is_advice=True, group=found.group)


def _topic(found: AdviceResult, words: Vocabulary) -> Topic:
    tables = []
    if len(phrases.required(found)) > 1:
        tables.append(grids.worlds_grid(found))
    if parts := list(dict.fromkeys(limit.part for limit in found.limits if limit.part)):
        tables.append(grids.parts_grid(found, parts))
    charts = [
        risk.fans(phrases.required(found)[0], words, slug(f"{found.group} projections"), found)
    ]
    if found.score != "abundance_lost":
        charts.append(risk.trade_off(found, words))
        if found.decision and found.decision.harvest and not words.timeless:
            tables.append(grids.coming_years(found, words))
    return Topic("What each policy risks", grids=tables, charts=charts, group=found.group)


def _forecasts(found: AdviceResult) -> list[tuple[str, str, int, float, float, float]]:
    trial = phrases.required(found)[0]
    first = years_of(trial.outcomes)[0]
    return [
        (found.group, policy, first + step, low, middle, high)
        for policy, path in zip(
            trial.policies, trial.outcomes["abundance"].values.tolist(), strict=True
        )
        for step, (low, _, middle, _, high) in enumerate(path[:_FORECAST_YEARS])
    ]

"""What a report says of the past, replayed under other policies."""

import numpy as np

from offtake.advice.decision import Replay
from offtake.common.words import chance, number, rough_percent
from offtake.projections.outcomes import years_of
from offtake.reports import content
from offtake.reports.content import Chart, Grid, Panel, Topic
from offtake.reports.summaries import interval
from offtake.reports.vocabulary import Vocabulary


def replay_topic(replay: Replay, words: Vocabulary, limit: str = "") -> Topic:
    """`limit` is a sentence on what the model's replay cannot show."""
    outcomes, policies, values = replay.trial.outcomes, replay.trial.policies, replay.trial.values()
    first, last = years_of(outcomes)
    final, fell = outcomes["final_abundance"].values, values["p_decline"]
    text = (
        f"With no harvest from {first}, and the same good and bad years, there would have been "
        f"{interval(final[0])} {words.abundance} in {last}, against {interval(final[1])} with the "
        f"recorded harvest. Numbers fell with a chance of {chance(fell.iloc[1])}, and "
        f"would have fallen without harvest with a chance of {chance(fell.iloc[0])}."
    )
    if replay.due_to_harvest is not None:
        share = interval(replay.due_to_harvest, rough_percent)
        text += f" Where they fell, harvest explains {share} of the fall."

    rows = [
        [name, interval(numbers), interval(growth, "{:+.2%}".format), number(harvest)]
        for name, numbers, growth, harvest in zip(
            policies, final, replay.growth, values["mean_harvest"], strict=True
        )
    ]
    header = ["Policy", f"{words.abundance.capitalize()} in {last}", "Yearly growth"]
    caption = f"{first}–{last} under each policy: medians and 95% intervals."
    grid = Grid(caption, [*header, "Mean harvest"], rows)
    years, paths = np.arange(first, last + 1), outcomes["abundance"].values
    layers = [
        content.band(years, paths[0].T, policies[0], colour=2),
        content.band(years, paths[1].T, policies[1]),
    ]
    caption = "The past as estimated, and with no harvest."
    chart = Chart("counterfactual", caption, [Panel(words.axis, layers)], 1)
    return Topic("What the past harvest cost", [text, limit] if limit else [text], [grid], [chart])

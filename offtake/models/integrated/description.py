"""A declaration in plain words, so that its author can see that it says what was meant."""

from offtake.common.arrays import Array
from offtake.common.words import listed
from offtake.models.integrated.cycle import Stage
from offtake.models.integrated.declaration import Declaration
from offtake.models.integrated.streams import Stream


def _who(declared: Declaration, mask: Array) -> str:
    words = declared.classes.describe(mask)
    return "all animals" if words == "all" else f"{words} animals"


def _into(declared: Declaration, stage: Stage) -> str:
    into = stage.flow @ stage.of > 0
    words = declared.classes.describe(into)
    words = "the same class" if len(into) == 1 else words
    if stage.do == "move" or stage.step.inherit:
        return words
    return words + (f", shared evenly among {into.sum()} classes" if into.sum() > 1 else "")


def _harvest(declared: Declaration, stage: Stage, who: str) -> str:
    step = stage.step
    text = f"a hunt of {who} is to be tried; none is taken to have happened"
    if step.table:
        text = f"the numbers in the table '{step.table}' are taken from {who}"
        text += (
            f", and the table holds the share {step.reporting} of the bag" if step.reporting else ""
        )
    elif step.rate:
        text = f"hunters take the share {step.rate} of {who}"
    if step.crippling_loss:
        text += f". Of those killed, the share {step.crippling_loss} is lost and never in the bag"
    return text


def what_happens(declared: Declaration, stage: Stage) -> str:
    step, who = stage.step, _who(declared, stage.of)
    if stage.do == "survive":
        return f"{who} survive with the chance {step.rate}"
    if stage.do == "harvest":
        return _harvest(declared, stage, who)
    if stage.do == "age":
        end = "stay where they are" if step.oldest == "stays" else "die"
        return f"{who} go up one level of {step.factor or 'age'}, and the oldest {end}"
    if stage.do == "breed":
        return f"{who} each add {step.rate} young, as {_into(declared, stage)}"
    if stage.do == "move":
        return f"{who} move with the chance {step.rate}, to {_into(declared, stage)}"
    each = "" if stage.is_inflow else f" for each of {who}"
    return f"{step.rate} animals arrive{each}, as {_into(declared, stage)}"


def _seen(declared: Declaration, stream: Stream) -> str:
    given = stream.given
    who = _who(declared, stream.of)
    if given.columns:
        chosen = (declared.classes.select(each, "") & stream.of for each in given.columns.values())
        named = zip(given.columns, chosen, strict=True)
        who = listed(f"{_who(declared, mask)} ('{name}')" for name, mask in named)
    if stream.kind == "sample":
        return f"samples {given.rate}"
    if stream.kind in ("fates", "marks"):
        return f"follows {'marked' if stream.kind == 'marks' else 'collared'} animals from here on"
    what = " in the bag" if stream.hunt else ""
    if given.is_of_shares:
        return f"shows the shares of {who}{what}"
    if given.index:
        return f"is an index, of unknown scale, of {who}{what}"
    if given.seen_share:
        return f"counts the share {given.seen_share} of {who}{what}"
    return f"counts {who}{what}, with error but no bias"


def year_in_words(declared: Declaration) -> list[str]:
    cycle, lines = declared.cycle, []
    for position, stage in enumerate([*cycle.stages, None]):
        timed = [s for s in declared.streams if s.kind != "sample" and s.position == position]
        lines += [f"'{s.name}' {_seen(declared, s)}." for s in timed if not s.hunt]
        if position == cycle.census:
            lines.append("Abundance is the total at this moment.")
        if stage:
            lines.append(f"Step {position + 1}, {stage.name}: {what_happens(declared, stage)}.")
        lines += [f"'{s.name}' {_seen(declared, s)}." for s in timed if s.hunt]
    lines.append("The year's label then changes.")
    return lines + [
        f"'{s.name}' {_seen(declared, s)}." for s in declared.streams if s.kind == "sample"
    ]

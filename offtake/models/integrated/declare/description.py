"""A declaration in plain words, so that its author can see that it says what was meant."""

from offtake.common.arrays import Array
from offtake.models.integrated.declare.classes import Classes
from offtake.models.integrated.declare.cycle import Stage
from offtake.models.integrated.declare.declaration import Declaration


def animals(classes: Classes, mask: Array) -> str:
    words = classes.describe(mask)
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
    step, who = stage.step, animals(declared.classes, stage.of)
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


def year_in_words(declared: Declaration) -> list[str]:
    cycle, lines = declared.cycle, []
    said = {each: f"'{each.name}' {each.describe()}." for each in declared.observations}
    for position, stage in enumerate([*cycle.stages, None]):
        timed = [each for each in said if each.is_timed and each.position == position]
        lines += [said[each] for each in timed if not each.hunt]
        if position == cycle.census:
            lines.append("Abundance is the total at this moment.")
        if stage:
            lines.append(f"Step {position + 1}, {stage.name}: {what_happens(declared, stage)}.")
        lines += [said[each] for each in timed if each.hunt]
    lines.append("The year's label then changes.")
    return lines + [said[each] for each in said if not each.is_timed]

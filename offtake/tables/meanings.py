"""What a column's name says that it holds, where the model has not named it."""

import re
from typing import Literal

from offtake.tables.values import key, text

type Spread = Literal["se", "cv", "log_sd"]

_SE = "se sd sem std stderr stderror stdev stddev sterr standarderror standarddeviation error err"
_SPELLINGS: dict[str, Spread] = {
    **dict.fromkeys(_SE.split(), "se"),
    **dict.fromkeys(["cv", "coefficientofvariation", "rse"], "cv"),
    **dict.fromkeys(["logsd", "sdlog", "logse", "selog", "lnsd", "lnse"], "log_sd"),
}
_NO_INDEX = {
    "an error or an interval": "se sd cv sem std stderr stdev error var variance lower upper lcl "
    "ucl lci uci ci lo hi lwr upr",
    "effort": "effort days hours hunters hunter vessels boats licences licenses permits season "
    "tags transects routes sites",
    "part of the harvest, or a limit on it": "harvest harvested catch catches bag kill kills "
    "killed shot cull culled take landings bycatch discards removals quota tac",
    "a covariate": "temp temperature sst rain rainfall precip precipitation snow nao ao pdo enso "
    "weather severity ndvi mast price covariate",
    "a label": "id row unnamed x yr year month n",
}
_RATE = {"per", "cpue", "cpua", "rate"}
"""A harvest for each unit of effort is an index."""
_COUNTED = {"count", "counts", "census", "index", "survey", "abundance"}


def spread_of(header: str, stems: set[str]) -> Spread | None:
    """Whether `header` is the error of a series whose name has one of these keys, and how."""
    own = key(header)
    for stem in stems:
        for rest in (own.removeprefix(stem), own.removesuffix(stem).removesuffix("of")):
            if (own != rest or not stem) and rest in _SPELLINGS:
                return _SPELLINGS[rest]
    return None


def _words(header: str) -> list[str]:
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text(header).replace("/", " per "))
    return re.findall(r"[^\W\d_]+", parted.lower())


def other_meaning(header: str, as_index: bool) -> str | None:
    """What the column seems to be, if it is not a series of its own or, `as_index`, no index."""
    words = set(_words(header))
    for number, (meaning, signs) in enumerate(_NO_INDEX.items()):
        if number and (not as_index or words & _RATE):
            break
        found = words & set(signs.split())
        if meaning == "a label" and len(words) > 1:
            continue
        # 'snow_goose_count' is a count, but 'harvest_count' and 'survey_effort' are not.
        if found and not (meaning == "a covariate" and words & _COUNTED - {"index"}):
            return meaning
    return None

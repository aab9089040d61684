"""Encounter histories, from the summaries in which ring data are published."""

from collections.abc import Iterator, Mapping


def from_recoveries(
    occasion: int, ringed: int, dead: Mapping[int, int], occasions: int
) -> Iterator[tuple[str, int]]:
    """Live-dead histories with their counts. `dead` is by the year of recovery, from 0."""
    for year, birds in [*dead.items(), (None, ringed - sum(dead.values()))]:
        pairs = (f"{int(at == occasion)}{int(at == year)}" for at in range(occasions))
        if birds:
            yield "".join(pairs), birds


def from_recaptures(
    occasion: int, released: int, caught: Mapping[int, int], occasions: int
) -> Iterator[tuple[str, int]]:
    """Live histories with their counts, from a row of an m-array.

    A bird that is caught again is released in a later row, so here it is lost on capture.
    """
    for year, birds in [*caught.items(), (None, released - sum(caught.values()))]:
        if birds:
            history = "".join(str(int(at in (occasion, year))) for at in range(occasions))
            yield history, birds if year is None else -birds

"""The cost of a simulated greylag year in `offtake evaluate`, and its memory as runs go by."""

import gc
import resource
import time

from threadpoolctl import threadpool_limits

import offtake
from offtake.review.mse import study
from offtake.review.mse.loop import Run
from offtake.review.mse.procedures import ADVICE, Procedure
from offtake.review.mse.worlds import FITTED, World, source_of

_RUNS, _YEARS = 7, 10


def main() -> None:
    # As the command does.
    gc.set_threshold(200_000)
    threadpool_limits(1)
    fit = offtake.fit("greylag")
    source, advice = source_of(fit, [], "greylag"), Procedure(ADVICE, "advice")
    design = study.Design(_RUNS, _YEARS, [FITTED], [], [], [], None, None, 1)
    setup = study._setup(fit, source, design)[0]
    [start], _ = study._begun(setup, source, fit, {"": ("",)}, [advice])
    seconds, peaks = [], []
    for number in range(_RUNS):
        began = time.process_time()
        Run(setup, World(FITTED, source), advice, start, number).stories()
        # The first year's advice is the report's own, and is not refitted.
        seconds.append((time.process_time() - began) / (_YEARS - 1))
        peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6)
    later = sum(seconds[1:]) / (_RUNS - 1)
    print(f"A greylag year, simulated, refitted and advised on: {later:.2f} core-s")
    print(f"  in the first run, which compiles the model for each length: {seconds[0]:.2f} core-s")
    print(f"  peak memory: {peaks[2]:.2f} GB after 3 runs, and {peaks[-1]:.2f} GB after {_RUNS}")


if __name__ == "__main__":
    main()

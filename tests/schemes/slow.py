"""Each scheme run the slow way: every unit has a lifetime, and leaves one at a time."""

import math

import bayes_cens as bc


def run_slowly(scheme, lifetimes, rng):
    """Rows (lower, upper, group), one a unit, from a list of (lifetime, group)."""
    size = scheme.set_size
    working = sorted(min(lifetimes[i : i + size]) for i in range(0, len(lifetimes), size))
    record, now = [], 0.0

    def fail():
        nonlocal now
        now, group = working.pop(0)
        record.extend([(now, now, group)] + [(now, math.inf, group)] * (size - 1))

    def remove(count):
        for _ in range(min(count, len(working))):
            record.extend([(now, math.inf, working.pop(rng.integers(len(working)))[1])] * size)

    def wait(time, inspect=False):
        nonlocal now
        since = now
        while working and working[0][0] <= time:
            record.append((since, time, working.pop(0)[1])) if inspect else fail()
        now = time

    match scheme:
        case bc.TypeI():
            wait(scheme.time)
        case bc.TypeII():
            for _ in range(scheme.failures):
                fail()
        case bc.HybridTypeI():
            end = min(scheme.time, working[scheme.failures - 1][0])
            wait(end)
        case bc.HybridTypeII():
            wait(max(scheme.time, working[scheme.failures - 1][0]))
        case bc.ProgressiveTypeII() | bc.FirstFailure() | bc.AdaptiveProgressive() | bc.ProgressiveHybrid():
            for count in scheme.removals:
                if isinstance(scheme, bc.ProgressiveHybrid) and working[0][0] > scheme.time:
                    now = scheme.time
                    break
                fail()
                remove(0 if isinstance(scheme, bc.AdaptiveProgressive) and now > scheme.time else count)
        case bc.RandomRemovals():
            for seen in range(1, scheme.failures + 1):
                fail()
                chance = rng.beta(*scheme.beta) if scheme.beta else scheme.probability
                remove(sum(rng.random(len(working) - (scheme.failures - seen)) < chance))
        case bc.ProgressiveTypeI() | bc.Inspections():
            for j, time in enumerate(scheme.times):
                wait(time, inspect=isinstance(scheme, bc.Inspections))
                if j == len(scheme.times) - 1:
                    break
                if scheme.removals is not None:
                    remove(scheme.removals[j])
                elif scheme.fractions is not None:
                    remove(int(len(working) * scheme.fractions[j]))
                else:
                    remove(sum(rng.random(len(working)) < scheme.probabilities[j]))
        case _:
            raise NotImplementedError(f"Write the slow simulation of {scheme}.")
    remove(len(working))
    return record

"""Each scheme run the slow way: every unit has a lifetime, and leaves one at a time."""

import math

import bayes_cens as bc


def run_slowly(scheme, lifetimes, rng):
    """Rows (lower, upper, group), one a unit, from a list of (lifetime, group)."""
    if isinstance(scheme, bc.ByGroup):
        blocks = [(own, [unit for unit in lifetimes if unit[1] == group]) for group, own in scheme.schemes.items()]
        return [row for own, units in blocks for row in run_slowly(own, units, rng)]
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

    # A moment is a time and the failures by then, so that tied failures still come one at a time.
    def failure(number):
        return working[number - 1][0], number

    def clock(time):
        return time, sum(life <= time for life, _ in working) + 0.5

    def stop_at(moment):
        nonlocal now
        for _ in range(int(moment[1])):
            fail()
        now = moment[0]

    match scheme:
        case bc.TypeI():
            wait(scheme.time)
        case bc.TypeII():
            for _ in range(scheme.failures):
                fail()
        case bc.HybridTypeI():
            stop_at(min(clock(scheme.time), failure(scheme.failures)))
        case bc.HybridTypeII():
            stop_at(max(clock(scheme.time), failure(scheme.failures)))
        case bc.ProgressiveTypeII() | bc.FirstFailure() | bc.AdaptiveProgressive() | bc.ProgressiveHybrid():
            for count in scheme.removals:
                if isinstance(scheme, bc.ProgressiveHybrid) and working[0][0] > scheme.time:
                    now = scheme.time
                    break
                fail()
                remove(0 if isinstance(scheme, bc.AdaptiveProgressive) and now > scheme.time else count)
        case bc.GeneralizedHybridTypeI():
            kth, rth = failure(scheme.least_failures), failure(scheme.failures)
            stop_at(min(rth, clock(scheme.time)) if kth < clock(scheme.time) else kth)
        case bc.GeneralizedHybridTypeII():
            stop_at(sorted([clock(scheme.earliest), failure(scheme.failures), clock(scheme.latest)])[1])
        case bc.UnifiedHybrid():
            kth, rth = failure(scheme.least_failures), failure(scheme.failures)
            earliest, latest = clock(scheme.earliest), clock(scheme.latest)
            stop_at(min(max(rth, earliest), latest) if kth < earliest else min(rth, latest) if kth < latest else kth)
        case bc.GeneralizedProgressiveHybridTypeI():
            for seen, count in enumerate(scheme.removals):
                if seen >= scheme.least_failures and working[0][0] > scheme.time:
                    now = max(now, scheme.time)
                    break
                fail()
                remove(count)
        case bc.GeneralizedProgressiveHybridTypeII() | bc.ImprovedAdaptiveProgressive():
            for count in [*scheme.removals[:-1], 0]:
                if working[0][0] > scheme.latest:
                    now = scheme.latest
                    break
                fail()
                remove(0 if now > getattr(scheme, "time", math.inf) else count)
            if now <= getattr(scheme, "earliest", 0):
                wait(scheme.earliest)
        case bc.GeneralProgressive():
            missed = [working.pop(0)[1] for _ in range(scheme.unseen)]
            record.extend((0, working[0][0], group) for group in missed)
            for count in scheme.removals:
                fail()
                remove(count)
        case bc.RandomCensoring():
            (_, shape), (_, rate) = scheme.parameters
            for time, group in working:
                withdrawn = rng.gamma(shape, 1 / rate)
                record.append((time, time, group) if time < withdrawn else (withdrawn, math.inf, group))
            working.clear()
        case bc.BalancedJointProgressive():
            groups = sorted({group for _, group in working})
            for count in scheme.removals:
                fail()
                for group, failed in [(group, group == record[-1][2]) for group in groups]:
                    for _ in range(count + (not failed)):
                        own = [i for i, unit in enumerate(working) if unit[1] == group]
                        record.append((now, math.inf, working.pop(rng.choice(own))[1]))
            fail()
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

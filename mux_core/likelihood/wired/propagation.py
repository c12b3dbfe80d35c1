"""Belief propagation over a component that is too tangled to sum.

Each line is a constraint, "at least one of my candidates is on". It tells each of them by what
factor to raise its odds: 1 + 1 / (the odds that another of them is on).
"""

import math

from mux_core.arguments import Array
from mux_core.execution.jit import inline, kernel

_MAX_ROUNDS = 300
_UNDAMPED = 20  # rounds, after which messages that still move may be going in circles
_TOLERANCE = 1e-4  # on the relative change of any message in a round
_HUGE = 1e30  # a factor beyond this is certainty


@inline
def _either(a: float, b: float) -> float:
    """The odds that at least one of two things happens."""
    return min(a + b + a * b, 1e150)


@kernel
def propagate(
    code: Array, told: Array, on: Array, off: Array, heard: Array, before: Array, g: Array
) -> float:
    """As `diagram.evaluate`, with Bethe's value for the chance.

    `code` lists, for each line, the number of its candidates and then those. `told` holds a message
    for each; it starts from where the last call left them.
    """
    g[:] = 1  # the product of each candidate's messages, until the end
    at = 0
    while at < code.size:
        for edge in range(at + 1, at + 1 + code[at]):
            g[code[edge]] = min(g[code[edge]] * told[edge], 1e150)
        at += 1 + code[at]
    for c in range(g.size):
        off[c] = on[c] / off[c]  # from here on, the odds
    odds = off
    for turn in range(_MAX_ROUNDS):
        change, at = 0.0, 0
        while at < code.size:
            count, others = code[at], 0.0
            at += 1
            for k in range(count):
                heard[k], before[k] = g[code[at + k]] / told[at + k], others
                others = _either(others, odds[code[at + k]] * heard[k])
            others = 0.0
            for k in range(count - 1, -1, -1):
                old, c = told[at + k], code[at + k]
                new = 1 + min(1 / _either(before[k], others), _HUGE)
                told[at + k] = new if turn < _UNDAMPED else math.sqrt(new * old)
                change = max(change, abs(told[at + k] - old) - _TOLERANCE * old)
                g[c] = min(heard[k] * told[at + k], 1e150)
                others = _either(others, odds[c] * heard[k])
            at += count
        if change <= 0:
            break

    log_chance, factor, at = 0.0, 1.0, 0
    while at < code.size:
        fires = 0.0
        for edge in range(at + 1, at + 1 + code[at]):
            lifted = odds[code[edge]] * g[code[edge]]
            fires = _either(fires, lifted / told[edge])
            factor *= (1 + lifted / told[edge]) / (1 + lifted)
            if factor < 1e-100:
                log_chance, factor = log_chance + math.log(factor), 1.0
        factor *= fires / (1 + fires)
        at += 1 + code[at]
    for c in range(g.size):
        growth = (1 + odds[c] * g[c]) / (1 + odds[c])
        g[c] /= growth
        factor *= growth
        if factor > 1e100:
            log_chance, factor = log_chance + math.log(factor), 1.0
    return log_chance + math.log(factor)

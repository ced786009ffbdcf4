"""The paper's walks: which count `x` of the `n` ready flights to try holding next.

Every walk begins at `x = 0`. It is told the `cost` of `x` and the `best` so far, and answers
whether `x` is now the best, and which count comes next.
"""

from ghp_env.compiling.jit import inline_kernel

WALKS = ("none", "every", "ordered", "h1", "h2")
NONE, EVERY, ORDERED, H1, H2 = range(5)
STOP = -1
STRICTLY = 1e-9


@inline_kernel
def h2(x: int, n: int, cost: float, best: float) -> tuple[bool, int]:
    """H2: step up until the cost strictly rises."""
    if cost > best + STRICTLY:
        return False, STOP
    return True, x + 1 if x < n else STOP


@inline_kernel
def h1(x: int, n: int, cost: float, best: float, best_x: int, tried: int) -> tuple[bool, int]:
    """H1: try both ends, and walk from the cheaper one until the cost strictly rises."""
    if tried == 1:
        return True, n if n else STOP
    if tried == 2:
        return (True, n - 1) if best > cost + STRICTLY else (False, 1)
    if x > best_x:
        return h2(x, n, cost, best)
    return (False, STOP) if cost > best + STRICTLY else (True, x - 1 if x else STOP)

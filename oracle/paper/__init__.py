"""The paper's solvers. Read `recursion` first: it is the paper's algorithm, written plainly.

`depth_first` is the same algorithm as kernels, `pruning` spares it work, and `method` runs both.
"""

"""The paper's solvers: the recursion, its walks, and pruning."""

"""Studies: a grid of instances, parameters, seeds and policies, run one stored cell at a time."""

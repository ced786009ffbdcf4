"""Benchmarks. Each suite module has `run(arguments)`, which yields measurements."""

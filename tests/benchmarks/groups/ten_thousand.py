"""Latency, restart and memory at 10,000 roles."""

from benchmarks.race import race


def rows(stage):
    return race(stage, roles=10_000, rounds=2, latency_target=2)

"""Latency, restart and memory at 1,000 roles."""

from benchmarks.race import race


def rows(stage):
    return race(stage, roles=1000, rounds=3, latency_target=3)

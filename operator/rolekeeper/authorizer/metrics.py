"""The authorizer's probes and metrics."""

from collections import Counter
from collections.abc import Iterator

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from rolekeeper.authorizer.gate import Gate


class Metrics(Collector):
    def __init__(self, gate: Gate) -> None:
        # A plain count, since the library's takes a lock for each request.
        self.answers: Counter[str] = Counter(allow=0, deny=0, unauthenticated=0, unavailable=0)
        self.why_unready = gate.why_unready
        self._gate = gate
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)

    def why_unhealthy(self) -> None:
        """Never: a restart would only lose the policy and the keys that it has."""

    def metrics(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        gate, prefix = self._gate, "rolekeeper_authorizer"
        decisions = CounterMetricFamily(f"{prefix}_decisions", "Decisions, by answer.", labels=["answer"])
        for answer, count in self.answers.items():
            decisions.add_metric([answer], count)
        yield decisions
        for name, meaning, value in (
            ("policy_age_seconds", "Since the operator last confirmed the policy in use.", gate.source.age),
            ("keys_current", "1 if the last fetch of the issuer's keys worked.", gate.keys.problem is None),
            ("remembered_tokens", "Tokens whose signature need not be checked again.", len(gate.tokens)),
        ):
            yield GaugeMetricFamily(f"{prefix}_{name}", meaning, value=value)

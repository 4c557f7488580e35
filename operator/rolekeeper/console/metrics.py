"""The console's metrics."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, generate_latest

from rolekeeper.authorizer.gate import Gate


class Metrics:
    def __init__(self, gate: Gate) -> None:
        registry = self._registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self._requests = Counter(
            "rolekeeper_console_requests",
            "Requests, by operation and status.",
            ["operation", "status"],
            registry=registry,
        )
        self._seconds = Histogram("rolekeeper_console_request_seconds", "Time to answer.", registry=registry)
        Gauge(
            "rolekeeper_console_policy_age_seconds",
            "Since the operator last confirmed the policy in use.",
            registry=registry,
        ).set_function(lambda: gate.source.age)

    def count(self, operation: str, status: int, seconds: float) -> None:
        self._requests.labels(operation, status).inc()
        self._seconds.observe(seconds)

    def text(self) -> bytes:
        return generate_latest(self._registry)

"""The truststore's metrics."""

from collections.abc import Mapping
from datetime import datetime

from prometheus_client import CollectorRegistry, Counter, Gauge

from rolekeeper.trust.bundle import Bundle, Certificate


class TruststoreMetrics:
    def __init__(self, registry: CollectorRegistry) -> None:
        def gauge(name: str, meaning: str, *labels: str) -> Gauge:
            return Gauge(f"rolekeeper_truststore_{name}", meaning, labels, registry=registry)

        def counter(name: str, meaning: str) -> Counter:
            return Counter(f"rolekeeper_truststore_{name}", meaning, registry=registry)

        self._certificates = gauge("certificates", "Certificates in the truststore")
        self._expiry = gauge("ca_expiry_timestamp_seconds", "When a CA expires", "subject", "fingerprint")
        self._retiring = gauge("retiring_certificates", "Certificates that are trusted only for the overlap")
        self._retirement = gauge(
            "ca_retirement_timestamp_seconds", "When a CA's overlap ends", "subject", "fingerprint"
        )
        self._waiting = gauge(
            "restart_waiting_until_timestamp_seconds", "When a waiting restart may begin, or 0"
        )
        self.input_invalid = gauge("input_invalid", "1 while the CA Secret cannot be read")
        self.rolling = gauge("rollout_in_progress", "1 from a rollout's start to its end")
        self.stalled = gauge("rollout_stalled", "1 while a rollout needs a person")
        self.started = counter("rollouts_started", "Rollouts of Keycloak that we started")
        self.completed = counter("rollouts_completed", "Rollouts of Keycloak that we saw finish")
        self.repairs = counter("repairs", "Times that an edited or deleted truststore was restored")

    def trusting(self, bundle: Bundle) -> None:
        self._certificates.set(len(bundle.certificates))
        self._expiry.clear()
        for certificate in bundle.current.certificates:
            series = self._expiry.labels(certificate.subject, certificate.fingerprint)
            series.set(certificate.expires.timestamp())

    def waiting(self, ends: Mapping[Certificate, datetime | None], window: datetime | None) -> None:
        self._waiting.set(window.timestamp() if window else 0)
        self._retiring.set(len(ends))
        self._retirement.clear()
        for certificate, end in ends.items():
            if end:
                self._retirement.labels(certificate.subject, certificate.fingerprint).set(end.timestamp())

"""One measurement beside its baseline."""

from dataclasses import dataclass

COLUMNS = ("work", "ours", "baseline", "ratio", "target", "met")
_PER_SECOND = {"µs": 1e6, "ms": 1e3}


@dataclass(frozen=True)
class Row:
    """Times are in seconds, whatever `unit` shows. A target bounds the ratio, or `ours` if there is none."""

    work: str
    unit: str
    ours: float
    baseline: float | None = None
    baseline_name: str = ""
    at_most: float | None = None
    at_least: float | None = None
    as_speed: bool = False  # the ratio is how many times as fast we are, not how many times as costly

    @property
    def ratio(self):
        if self.baseline is None:
            return None
        return self.baseline / self.ours if self.as_speed else self.ours / self.baseline

    @property
    def judged(self):
        return self.ours if self.ratio is None else self.ratio

    @property
    def target(self):
        return self.at_least if self.at_most is None else self.at_most

    @property
    def met(self):
        if self.target is None:
            return None
        return self.judged >= self.target if self.at_most is None else self.judged <= self.target

    def show(self, judged):
        """A value of the kind that the target bounds."""
        if self.ratio is None:
            return self._amount(judged)
        return f"{_number(judged)}\N{MULTIPLICATION SIGN}" + (" as fast" if self.as_speed else "")

    def show_target(self):
        sign = "≥" if self.at_most is None else "≤"
        return "" if self.target is None else f"{sign} {self.show(self.target)}"

    def cells(self):
        compared = self.baseline is not None
        return (
            self.work,
            self._amount(self.ours),
            f"{self.baseline_name}: {self._amount(self.baseline)}" if compared else "",
            self.show(self.ratio) if compared else "",
            self.show_target(),
            {True: "yes", False: "NO", None: ""}[self.met],
        )

    def _amount(self, value):
        return f"{_number(value * _PER_SECOND.get(self.unit, 1))} {self.unit}".strip()


def _number(value):
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"

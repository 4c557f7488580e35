"""One line a record, on standard error."""

import json
import logging
from datetime import UTC, datetime

from rolekeeper.api.text import printable
from rolekeeper.cli.options import Format, LogLevel


class _Formatter(logging.Formatter):
    def __init__(self, form: Format) -> None:
        super().__init__()
        self._form = form

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        level, message = record.levelname.lower(), record.getMessage()
        trace = self.formatException(record.exc_info) if record.exc_info else None
        if self._form is Format.JSON:
            fields = {"time": time, "level": level, "logger": record.name, "message": message}
            return json.dumps({**fields, "trace": trace} if trace else fields)
        return f"{time} {level:7} {printable(message)}" + (f"\n{trace}" if trace else "")


def configure(level: LogLevel, form: Format) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(form))
    # The level is ours alone: the libraries' debug lines hold tokens and Secrets.
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("rolekeeper").setLevel(level.upper())
    logging.captureWarnings(True)

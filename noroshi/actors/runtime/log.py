"""The log: one line an event, on standard error. A line about an alert has `alert=<its ID>`."""

import contextlib
import logging
import math
import os
import time
from collections import deque

import structlog
from structlog.typing import EventDict, Processor, WrappedLogger

LIBRARY_LINES_A_MINUTE = 20

# Silent until a site starts: a command's own output says what it did.
structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(logging.CRITICAL))
log: structlog.stdlib.BoundLogger = structlog.get_logger()


def _as_text(_logger: WrappedLogger, _method: str, event: EventDict) -> str:
    def shown(value: object) -> str:
        # Quoting keeps someone else's text from forging a line or driving a terminal.
        text = str(value)
        return text if text and text.isprintable() and " " not in text else repr(text)

    name = str(event.pop("event"))
    head = f"{event.pop('timestamp')} {event.pop('level'):7} "
    trace = event.pop("exception", "")
    line = head + (name if name.isprintable() else repr(name))
    line += "".join(f" {key}={shown(value)}" for key, value in event.items())
    return f"{line}\n{trace}" if trace else line


class _Writer:
    """A log on a full disk, or to a reader that has gone, must not fail what it tells of."""

    def write(self, line: str) -> None:
        with contextlib.suppress(OSError):
            os.write(2, f"{line}\n".encode(errors="backslashreplace"))

    info = warning = error = critical = exception = write


class _Libraries(logging.Handler):
    """Their warnings take the same form. Strangers can cause them, so only a few are written."""

    def __init__(self) -> None:
        super().__init__()
        self._times: deque[float] = deque([-math.inf] * LIBRARY_LINES_A_MINUTE)

    def emit(self, record: logging.LogRecord) -> None:
        if time.monotonic() - self._times[0] > 60:
            self._times.popleft()
            self._times.append(time.monotonic())
            _Writer().write(self.format(record))


def start_logging(site: str, form: str) -> None:
    def add_site(_logger: WrappedLogger, _method: str, event: EventDict) -> EventDict:
        return {**event, "site": site}

    common: list[Processor] = [
        structlog.contextvars.merge_contextvars,
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(fmt="iso"),
        structlog.processors.format_exc_info,
        add_site,
    ]
    render = structlog.processors.JSONRenderer(ensure_ascii=False) if form == "json" else _as_text
    structlog.configure(
        processors=[*common, render],
        logger_factory=lambda *_: _Writer(),
        wrapper_class=structlog.make_filtering_bound_logger(logging.INFO),
        cache_logger_on_first_use=True,
    )
    handler = _Libraries()
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(processor=render, foreign_pre_chain=common)
    )
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)

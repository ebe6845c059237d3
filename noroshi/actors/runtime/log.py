"""The log: one line an event, on standard error. A line about an alert has `alert=<its ID>`."""

import logging
import sys

import structlog
from structlog.typing import EventDict, Processor, WrappedLogger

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
        logger_factory=structlog.WriteLoggerFactory(sys.stderr),
        wrapper_class=structlog.make_filtering_bound_logger(logging.INFO),
        cache_logger_on_first_use=True,
    )
    # The libraries' own warnings take the same form.
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(processor=render, foreign_pre_chain=common)
    )
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)

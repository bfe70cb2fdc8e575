"""Logs and errors on standard error. In systemd's journal, each line carries its level."""

import logging
import os
import sys
import threading

log = logging.getLogger(__name__)

_SYSLOG_PRIORITIES = {logging.CRITICAL: 2, logging.ERROR: 3, logging.WARNING: 4, logging.INFO: 6}


class _JournalFormatter(logging.Formatter):
    """The journal takes each line as an entry of its own, and reads its priority from a prefix such as `<3>`."""

    def format(self, record: logging.LogRecord) -> str:
        priority = next((one for level, one in _SYSLOG_PRIORITIES.items() if record.levelno >= level), 7)
        return "\n".join(f"<{priority}>{line}" for line in super().format(record).splitlines())


def start_logging() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter((_JournalFormatter if _goes_to_journal() else logging.Formatter)("%(levelname)s %(message)s"))
    logging.basicConfig(handlers=[handler])
    if _goes_to_journal():
        logging.captureWarnings(True)
        sys.excepthook = lambda *crash: log.critical("rdz has crashed", exc_info=crash)
        threading.excepthook = lambda crash: log.critical("a thread has crashed", exc_info=crash.exc_value)


def print_error(error: object) -> None:
    """The last words of a command that fails."""
    if _goes_to_journal():
        log.error("%s", error)
    else:
        print(error, file=sys.stderr)


def _goes_to_journal() -> bool:
    """Children inherit the variable though their output may go elsewhere, so it names the stream."""
    try:
        stream = os.fstat(2)
    except OSError:
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"

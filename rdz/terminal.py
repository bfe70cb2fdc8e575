"""What commands share in talking to a terminal: results on standard output, progress and logs on standard error."""

import json
import signal
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated

from cyclopts import Parameter, validators

# rich is imported where it is used, so that a daemon does not carry it.

JsonFlag = Annotated[bool, Parameter(help="Print the result as JSON.")]
Port = Annotated[int, Parameter(validator=validators.Number(gte=0, lte=65535))]


def print_json(result: object) -> None:
    print(json.dumps(result, allow_nan=False), flush=True)


def print_table(columns: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1) -> None:
    """The first columns are aligned left and the rest right. Cells are text, never markup."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for index, column in enumerate(columns):
        table.add_column(Text(column), justify="left" if index < text_columns else "right", overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))
    console = Console()
    if not console.is_terminal:
        console.width = 200
    console.print(table)


@contextmanager
def progress(description: str) -> Iterator[Callable[[float], None]]:
    """A bar that shows only on a terminal. Call what it gives with the share done."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(description, total=1)
        yield lambda share: bar.update(task, completed=share)


def stop_on_signals() -> threading.Event:
    """An event that SIGINT and SIGTERM set, so that a daemon can say goodbye before it exits."""
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        # The handler may interrupt this thread while it holds the event's lock, so another thread sets it.
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    return stop

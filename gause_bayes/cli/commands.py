"""The commands by name. ``read`` and ``datasets`` are here, and need no solver."""

import argparse
import textwrap

import pandas as pd

from gause_bayes.cli.answers import data_document, strict
from gause_bayes.cli.console import OK, Console, UsageError, with_flags
from gause_bayes.cli.files import csv_text
from gause_bayes.cli.fitting import compare, fit
from gause_bayes.cli.planning import plan
from gause_bayes.cli.sources import described, read_source
from gause_bayes.datasets.loading import catalog
from gause_bayes.observations.core import ONLY_CULTURE, Observations, all_readings, columns_of

_MOST_ROWS = 200


def read(arguments: argparse.Namespace, console: Console) -> int:
    """Print a table as it was understood."""
    if len(arguments.sources) > 1:
        raise UsageError(f"read takes one SOURCE, not {len(arguments.sources)}. Run it for each.")
    if arguments.json and arguments.csv:
        raise UsageError("--json and --csv are two forms of one result. Choose one.")
    data = read_source(arguments.sources[0], arguments)
    if arguments.json:
        console.document(strict(data_document(data) | {"counts": data.to_frame()}))
    elif arguments.csv:
        for note in data.notes:
            console.say(with_flags(note))
        console.result(csv_text(data.to_frame()).removesuffix("\n"))
    else:
        console.result(f"{described(data)}\n\n{_wide_table(data)}")
    return OK


def _wide_table(data: Observations) -> str:
    places = [(culture.name, time) for culture in data.series for time in culture.times]
    rows = [(*place, *row) for place, row in zip(places, all_readings(data), strict=True)]
    shown = rows if len(rows) <= _MOST_ROWS else [*rows[:20], *rows[-20:]]
    cells = [[name, *(f"{v:.12g}".replace("nan", "") for v in row)] for name, *row in shown]
    if len(shown) < len(rows):
        cells.insert(20, ["..."] * len(cells[0]))
    table = pd.DataFrame(cells, columns=["culture", data.time_name, *columns_of(data)])
    text = table.iloc[:, int(data.cultures == (ONLY_CULTURE,)) :].to_string(index=False)
    return f"{text}\n\n{len(rows)} rows; --csv prints them all." if len(shown) < len(rows) else text


def datasets(arguments: argparse.Namespace, console: Console) -> int:
    """List the data sets, downloading none."""
    if arguments.json:
        console.document(strict(catalog()))
        return OK
    lines = []
    for row in catalog().itertuples():
        tags = ["built in" if row.built_in else "gauseR's; downloaded on first use"]
        tags += ["not a time series"] * (not row.time_series)
        lines.append(f"{row.name}  ({'; '.join(tags)})")
        for text in (row.description, f"Source: {row.source}"):
            lines += textwrap.wrap(text, 100, initial_indent="    ", subsequent_indent="    ")
    console.result("\n".join(lines))
    return OK


COMMANDS = {"fit": fit, "compare": compare, "plan": plan, "read": read, "datasets": datasets}

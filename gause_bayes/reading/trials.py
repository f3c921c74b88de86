"""The keywords that would answer a ``Question`` are tried before they are suggested."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from gause_bayes.base.errors import DataError, counted
from gause_bayes.base.findings import Finding
from gause_bayes.observations.core import Observations
from gause_bayes.reading.errors import Keywords, Question, as_call
from gause_bayes.reading.request import Request, as_names

#: Trials are fewer for a larger table, so that a refusal never takes much longer than a reading.
_MOST_TRIALS, _FEWEST_TRIALS, _CELLS_FOR_TRIALS = 40, 4, 2_000_000
_MOST_SHOWN, _MOST_LETTERS = 4, 600
#: An option for these keywords adds to what the user gave.
_GROWING = ("ignore", "missing")
_LISTS = ("time", "species", "culture", "value", "total", "sd", "fraction", "sheet", *_GROWING)

Reader = Callable[[Request], Observations]


class _Answer(NamedTuple):
    keywords: Keywords
    data: Observations


def read_or_ask(reader: Reader, request: Request, cells: int) -> Observations:
    """What ``reader`` makes of the request; or an error that gives the keywords to add."""
    try:
        return reader(request)
    except Question as asked:
        question = asked
    budget = min(max(_CELLS_FOR_TRIALS // cells, _FEWEST_TRIALS), _MOST_TRIALS)
    trials = _Trials(reader, request, budget)
    answers = trials.answers(question, {})
    if len(answers) == 1 and trials.conclusive:
        ((keywords, data),) = answers
        note = f"{question.cause} Only {as_call(keywords)} gives a sound table, so that was taken."
        return replace(data, notes=(*data.notes, Finding("only_reading", note)))
    shown = [x for x in answers if len(as_call(x.keywords)) < _MOST_LETTERS][:_MOST_SHOWN]
    if not shown:
        also = f" Also: {trials.obstacle}" if trials.obstacle and not answers else ""
        raise DataError(f"{question}{also}") from None
    ways = "; or ".join(f"{as_call(keywords)} for {_size(data)}" for keywords, data in shown)
    message = f"{question.cause} Pass {ways}. {question.closing}".strip()
    raise DataError(message, *(answer.keywords for answer in shown)) from None


class _Trials:
    """A search through the options of a question, and of any question that they lead to."""

    def __init__(self, reader: Reader, request: Request, budget: int) -> None:
        self.reader, self.request, self.budget = reader, request, budget
        self.obstacle = ""  #: an error that no keyword settles
        self.conclusive = True  #: whether the options that failed were all read, and unsound

    def answers(self, question: Question, chosen: Keywords) -> list[_Answer]:
        self.conclusive &= question.decisive
        working: list[_Answer] = []
        for option in question.options:
            given = (key for key in option if getattr(self.request, key) and key not in _GROWING)
            if any(given) or chosen | option == chosen or len(working) >= _MOST_SHOWN:
                continue
            known = [answer.keywords for answer in working]
            working += [x for x in self._follow(chosen | option) if x.keywords not in known]
        return working

    def _follow(self, keywords: Keywords) -> list[_Answer]:
        self.budget -= 1
        if self.budget < 0:
            self.conclusive = False
            return []
        fields = {key: _as_field(key, value) for key, value in keywords.items()}
        request = replace(self.request, guessed=frozenset(fields))
        try:
            return [_Answer(keywords, self.reader(replace(request, **fields)))]
        except Question as question:
            if question.blames & keywords.keys():
                return []
            return self.answers(question, keywords)
        except DataError as error:
            self.obstacle, self.conclusive = self.obstacle or str(error), False
            return []


def _as_field(keyword: str, value: Any) -> Any:
    return (
        as_names(value) if keyword in _LISTS else value if isinstance(value, bool) else str(value)
    )


def _size(data: Observations) -> str:
    times = max(len(set(culture.times)) for culture in data.series)
    cultures = counted(len(data.cultures), "culture")
    return f"{len(data.species)} species in {cultures} at {counted(times, 'time')}"

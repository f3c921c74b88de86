"""One fit among many: what is sent to a worker, and what it does there."""

import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, is_dataclass
from typing import Any

import gause_bayes
from gause_bayes.base.errors import DataError, FitWarning
from gause_bayes.base.threads import ignoring, one_blas_thread
from gause_bayes.model.model import Model
from gause_bayes.observations.core import Observations


@dataclass(frozen=True, eq=False)
class Job:
    """All that one fit depends on."""

    function: Callable[..., Any]  #: a public one, such as ``fit_bayes``
    data: Observations
    model: Model
    settings: Mapping[str, Any]  #: every keyword of the function, defaults included


def seed_for(seed: int, name: object) -> int:
    """A fit's seed, which does not change when other data sets are added or reordered."""
    digest = hashlib.sha256(json.dumps([seed, str(name)]).encode()).digest()
    return int.from_bytes(digest[:6])


def request_digest(job: Job) -> str:
    """A hash of the counts, the model, the version and every setting that shapes the result."""
    data = job.data
    settings = {k: v for k, v in sorted(job.settings.items()) if k not in ("cores", "progress")}
    about = [gause_bayes.__version__, job.function.__name__, settings, job.model]
    about += [data.species, data.time_name, data.relative, data.series, data.orders]
    text = json.dumps(about, default=_plain)
    return hashlib.sha256(text.encode()).hexdigest()


def _plain(value: Any) -> Any:
    """A value in JSON's types. Every field of a record counts, so none can be forgotten."""
    if is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, Mapping):
        return dict(value)
    return value.tolist() if hasattr(value, "tolist") else str(value)


def describe_failure(error: BaseException) -> str:
    """The reason that is reported for a fit that was not made."""
    return str(error) if isinstance(error, DataError) else f"{type(error).__name__}: {error}"


def run_job(job: Job) -> Any:
    """The fit, or why there is none. Text crosses between processes where an error may not."""
    try:
        # One thread everywhere, so that sums come out the same on any worker.
        with ignoring(FitWarning), one_blas_thread:
            return job.function(job.data, job.model, **job.settings)
    except Exception as error:
        return describe_failure(error)

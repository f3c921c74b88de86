"""What the user asked of a sampler."""

import logging
from dataclasses import dataclass

from gause_bayes.bayes.checks.diagnostics import LEAST_ESS, Diagnostics, figures_of

#: Below this many draws in all, the user has asked for a quick look, and nothing is retried.
QUICK_LOOK = 2 * LEAST_ESS


@dataclass(frozen=True)
class Request:
    """The user's settings."""

    draws: int
    tune: int
    chains: int
    cores: int
    retries: int
    progress: bool

    @property
    def retryable(self) -> bool:
        """Whether a more careful run could pass the checks."""
        return self.chains > 1 and self.draws * self.chains >= QUICK_LOOK

    def name_of_run(self, attempt: int) -> str:
        """What progress calls the first run, and each retry."""
        return f"sampling, retry {attempt} of at most {self.retries}" if attempt else "sampling"

    def announce_retry(self, attempt: int, failed: Diagnostics, plan: str) -> str:
        """The note on a retry, which is also shown as progress."""
        note = (
            f"Run {attempt + 1} failed its checks ({figures_of(failed)}) and its draws were "
            f"discarded. Retry {attempt + 1} of at most {self.retries} has {plan}."
        )
        return self.shown(note)

    def announce_more(self, attempt: int, failed: Diagnostics, thin: int) -> str:
        """The same, where the chains go on and no draw is discarded."""
        return self.shown(
            f"Run {attempt + 1} was too short ({figures_of(failed)}). The chains went on for as "
            f"long again, and 1 draw in {thin} is kept."
        )

    def shown(self, note: str) -> str:
        """The ``note``, once it has been shown as progress."""
        if self.progress:
            logging.getLogger("gause_bayes").warning(note)
        return note

"""What this machine offers: its cores, and a folder for what is kept between runs."""

import os
from pathlib import Path

import platformdirs


def usable_cores() -> int:
    """The cores that this process may use, under its affinity and any container's quota."""
    from loky import cpu_count

    return int(cpu_count())


def cache_folder() -> Path:
    """The folder for compiled code and downloads; ``GAUSE_BAYES_CACHE`` overrides it."""
    chosen = os.environ.get("GAUSE_BAYES_CACHE") or platformdirs.user_cache_dir("gause-bayes")
    return Path(os.path.abspath(os.path.expanduser(chosen)))

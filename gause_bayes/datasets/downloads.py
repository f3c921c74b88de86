"""gauseR's data files. They are GPL-3, so they are fetched on first use and not shipped."""

import contextlib
import os
from pathlib import Path

from gause_bayes.base.errors import DataError
from gause_bayes.base.machine import cache_folder

ADDRESS = (
    "https://raw.githubusercontent.com/adamtclark/gauseR/"
    "d722791f47d133b4c8e44ecd7be8108f3deec71c/data/"
)
REGISTRY = Path(__file__).with_name("gauser_registry.txt")
_TIMEOUT_SECONDS = 20
_OFFLINE = "To work offline, set GAUSE_BAYES_DATA to a folder that holds gauseR's .rda files."


def fetch(name: str) -> Path:
    """The file of a gauseR data set: the user's own copy, else the cached one, else a download."""
    file = f"{name}.rda"
    if folder := os.environ.get("GAUSE_BAYES_DATA"):
        path = Path(folder).expanduser() / file
        if not path.is_file():
            raise DataError(
                f"GAUSE_BAYES_DATA names the folder {folder}, but there is no {file} in it. Put "
                "the file there, or unset the variable to have it downloaded."
            )
        return path

    import pooch
    from requests import RequestException

    store = pooch.create(cache_folder() / "gauser", ADDRESS)
    store.load_registry(REGISTRY)
    try:
        downloader = pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS)
        return Path(store.fetch(file, _shared, downloader))
    except RequestException as error:
        reply = error.response
        cause = "no connection" if reply is None else f"HTTP status {reply.status_code}"
        raise DataError(f"Could not download {ADDRESS}{file} ({cause}). {_OFFLINE}") from error
    except ValueError as error:
        raise DataError(
            f"The download of {file} has the wrong SHA-256 and was discarded. A proxy or a "
            f"network's sign-in page may have answered instead. {_OFFLINE}"
        ) from error
    except OSError as error:
        raise DataError(
            f"Could not keep {file} in {store.abspath} ({error.strerror or 'no permission'}). "
            "Set GAUSE_BAYES_CACHE to a folder that you can write to."
        ) from error


def _shared(path: str, action: str, _: object) -> str:
    """A download begins as a private temporary file. Whoever may read its folder may read it."""
    if action != "fetch":
        with contextlib.suppress(OSError):
            os.chmod(path, os.stat(os.path.dirname(path)).st_mode & 0o666)
    return path

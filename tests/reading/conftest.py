import ast
import re

import pytest


@pytest.fixture(scope="session")
def advice():
    """Gives the sets of keywords that a message offers, in order."""

    def offered(error):
        ways = re.findall(r"(?:Pass |; or )(\w+=.*?) for \d+ species in", str(error))
        calls = [ast.parse(f"read({way})", mode="eval").body for way in ways]
        return [{k.arg: ast.literal_eval(k.value) for k in call.keywords} for call in calls]

    return offered

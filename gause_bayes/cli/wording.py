"""The library's messages, with its keywords and functions spelt as the command line has them."""

import re
import shlex

_KEYWORDS = (
    "time|species|culture|value|ignore|missing|sheet|table|dates|decimal|encoding|kind|signs|"
    "priors|noise|prey|sampled_fraction|detection_limit|process_noise|pulses|draws|tune|chains|"
    "attributes|samples|vary|fixed|start|sampler|cores|seed|retries|intervals|aliases|workers"
)
_QUOTED = r"""'[^']*'|"[^"]*\""""
_LITERAL = rf"{_QUOTED}|\[(?:{_QUOTED}|[, ])*\]|True|False|\d+(?:\.\d+)?"
# The first branch steps over a quoted name, which is the user's own text.
# A comma between two keywords goes, since it would become part of a value.
_VALUE = rf"""({_LITERAL})(?:,(?= (?:{_KEYWORDS})=['"[\d]))?"""
_KEYWORD = re.compile(rf"(?<![\w=])(?:{_QUOTED})|(?<![\w-])({_KEYWORDS})=(?:{_VALUE})?")
_VARY = re.compile(rf"vary=\{{((?:{_QUOTED}|[:, ])+)\}}")
_FUNCTIONS = {
    "gb.fit_bayes": "--method bayes",
    "gb.fit_least_squares": "--method least-squares",
    "gb.fit_regression": "--method regression",
    "gb.datasets.catalog()": "'gause-bayes datasets'",
    "with select()": "with --where 'culture!=NAME'",
    "a gb.Pulse": "--pulses",
    "with gause_bayes.load": "with 'gause-bayes compare'",
}


def flag(keyword: str) -> str:
    """The flag of a Python keyword."""
    return "--" + keyword.replace("_", "-")


def with_flags(message: str) -> str:
    """``Pass dates='dmy'`` becomes ``Pass --dates dmy``."""
    message = _VARY.sub(_as_formulas, message)
    message = _KEYWORD.sub(_as_flag, message)
    for function, spelling in _FUNCTIONS.items():
        message = message.replace(function, spelling)
    return message


def _as_formulas(found: re.Match[str]) -> str:
    texts = [text[1:-1] for text in re.findall(_QUOTED, found[1])]
    pairs = zip(texts[::2], texts[1::2], strict=False)
    return " ".join(["--vary", *(shlex.quote(f"{key}={formula}") for key, formula in pairs)])


def _as_flag(found: re.Match[str]) -> str:
    keyword, literal = found.groups()
    if keyword is None:
        return found[0]
    if literal in ("True", "False"):
        return flag(keyword if literal == "True" else f"no_{keyword}")
    if literal is None:
        followed = re.match(r"[\w<]", found.string[found.end() :])
        return flag(keyword) + " " * bool(followed)
    texts = [shlex.quote(text[1:-1]) for text in re.findall(_QUOTED, literal)]
    return " ".join([flag(keyword), *(texts or [literal])])

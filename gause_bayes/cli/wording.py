"""The library's messages, with its keywords and functions spelt as the command line has them."""

import re
import shlex

_KEYWORDS = (
    "time|species|culture|value|ignore|missing|sheet|table|dates|decimal|encoding|kind|signs|"
    "priors|noise|prey|sampled_fraction|detection_limit|process_noise|pulses|draws|tune|chains|"
    "attributes|samples|vary|fixed|start|sampler|cores|seed|retries|intervals|aliases|workers|"
    "total|relative|present|sd|fraction|transfers|dilution|perturbations|baseline|"
    "response|growth|lag|folds|shrinkage"
)
_QUOTED = r"""'[^']*'|"[^"]*\""""
_LITERAL = rf"{_QUOTED}|\[(?:{_QUOTED}|[, ])*\]|True|False|\d+(?:\.\d+)?"
# The first branch steps over a quoted name, which is the user's own text.
# A comma between two keywords goes, since it would become part of a value.
_VALUE = rf"""({_LITERAL})(?:,(?= (?:{_KEYWORDS})=['"[\d]))?"""
_KEYWORD = re.compile(rf"(?<![\w=])(?:{_QUOTED})|(?<![\w-])({_KEYWORDS})=(?:{_VALUE})?")
_PAIR = rf"({_QUOTED}): ({_LITERAL}|\.\.\.)"
_DICT = re.compile(rf"(?<![\w-])({_KEYWORDS})=\{{((?:{_PAIR}(?:, )?)+)\}}")
_FUNCTIONS = {
    "gb.fit_bayes": "--method bayes",
    "gb.fit_least_squares": "--method least-squares",
    "gb.fit_regression": "--method regression",
    "gb.datasets.catalog()": "'gause-bayes datasets'",
    "with select()": "with --where 'culture!=NAME'",
    " in gb.read": "",
    "a gb.Pulse": "--pulses",
    "a gb.Transfer": "--transfers",
    "a gb.Perturbation": "--perturbations",
    "with by=": "with --leave-out",
    "predict(N0=[names])": "--combinations",
    "with gause_bayes.load": "with 'gause-bayes compare'",
}


def flag(keyword: str) -> str:
    """The flag of a Python keyword."""
    return "--" + keyword.replace("_", "-")


def with_flags(message: str) -> str:
    """``Pass dates='dmy'`` becomes ``Pass --dates dmy``."""
    message = _DICT.sub(_as_pairs, message)
    message = _KEYWORD.sub(_as_flag, message)
    for function, spelling in _FUNCTIONS.items():
        message = message.replace(function, spelling)
    return message


def _as_pairs(found: re.Match[str]) -> str:
    words = [flag(found[1])]
    for key, literal in re.findall(_PAIR, found[2]):
        value = ",".join(text[1:-1] for text in re.findall(_QUOTED, literal)) or literal
        words.append(shlex.quote(f"{key[1:-1]}={value}"))
    return " ".join(words)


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

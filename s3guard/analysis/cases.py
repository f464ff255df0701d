"""A user's expectations: a list of who, what, where, and allow or deny."""

from typing import Any

from s3guard.analysis.inquiry import Inquiry, investigate
from s3guard.documents.document import Document, Invalid, Problem, suggestion
from s3guard.identity.snapshot import Snapshot
from s3guard.policy.catalog import condition_key

_FIELDS = ("name", "who", "what", "where", "expect", "context", "headers", "source", "version", "exists")
_TRUTH = dict.fromkeys(("true", "yes", "on"), "true") | dict.fromkeys(("false", "no", "off"), "false")


def run_cases(snapshot: Snapshot, cases: Document, now: float) -> list[dict[str, Any]]:
    """Raises Invalid, with every case that cannot be run."""
    if not isinstance(cases.value, list) or not cases.value:
        raise Invalid(cases.problem("expected a list of cases, each with who, what, where and expect"))
    results, problems = [], list[Problem]()
    for case in cases.each():
        try:
            results.append(_run(snapshot, case, now))
        except ValueError as error:
            problems.append(case.problem(str(error)))
    if problems:
        raise Invalid(*problems)
    return results


def _texts(case: dict[str, Any], name: str) -> dict[str, list[str]]:
    given = case.get(name) or {}
    if not isinstance(given, dict):
        raise ValueError(f"{name} must be keys and values")
    lists = {key: value if isinstance(value, list) else [value] for key, value in given.items()}
    if not all(isinstance(item, str) for values in lists.values() for item in values):
        raise ValueError(f"each value in {name} must be text, or a list of texts")
    return lists


def _as_sent(key: str, values: list[str]) -> list[str]:
    """YAML has several spellings of a truth value, and a request has one."""
    known = condition_key(key)
    return [_TRUTH.get(value.lower(), value) for value in values] if known and known.type == "bool" else values


def context_in(case: dict[str, Any]) -> dict[str, list[str]]:
    return {key: _as_sent(key, values) for key, values in _texts(case, "context").items()}


def _run(snapshot: Snapshot, where: Document, now: float) -> dict[str, Any]:
    case = where.value
    if not isinstance(case, dict):
        raise ValueError("expected who, what, where and expect")
    for name, value in case.items():
        if name not in _FIELDS:
            raise ValueError(f"unknown key {name!r}{suggestion(name, _FIELDS)}")
        if name not in ("context", "headers") and not isinstance(value, str):
            raise ValueError(f"{name} must be text")
    if missing := [name for name in ("who", "what", "expect") if name not in case]:
        raise ValueError(f"{' and '.join(missing)} must be given")
    expect, exists = case["expect"].lower(), _TRUTH.get(case.get("exists", "false").lower())
    if expect not in ("allow", "deny"):
        raise ValueError(f"expect is allow or deny, not {case['expect']!r}")
    if exists is None:
        raise ValueError(f"exists is true or false, not {case['exists']!r}")
    inquiry = Inquiry(
        case["who"],
        case["what"],
        case.get("where", ""),
        context=context_in(case),
        headers={name: ",".join(values) for name, values in _texts(case, "headers").items()},
        source=case.get("source"),
        version=case.get("version"),
        exists=exists == "true",
    )
    explanation = investigate(snapshot, inquiry, now)
    return {
        "name": case.get("name") or f"{inquiry.who} {inquiry.what} {inquiry.where}".strip(),
        "line": where.line,
        "expect": expect,
        "passed": explanation["allowed"] == (expect == "allow"),
        "explanation": explanation,
    }

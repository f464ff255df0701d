"""From a policy document to statements, with every problem reported at once.

A policy with any error is rejected whole: leaving out a statement could leave out a Deny.
"""

import re
from collections.abc import Callable, Iterator
from functools import lru_cache

from s3guard.documents.document import Document, Invalid, Problem, has_errors
from s3guard.policy.absent_keys import absent_keys, is_about_s3
from s3guard.policy.aws_names import OWN_SERVICES, SERVICES
from s3guard.policy.catalog import ACTION_ALIASES, ACTIONS, condition_key
from s3guard.policy.conditions import Condition, parse_operator
from s3guard.policy.hints import MAX_HINTS, action_hint, key_hint, word_hint
from s3guard.policy.patterns import Patterns, Template, arn_matcher, glob_matcher, parse_template, to_glob
from s3guard.policy.principal_element import Principal, Principals, parse_principal
from s3guard.policy.statements import ATTACHED, Policy, PolicyKind, Statement

_POLICY_ELEMENTS = ("Version", "Id", "Statement")
_STATEMENT_ELEMENTS = (
    *("Sid", "Effect", "Principal", "NotPrincipal"),
    *("Action", "NotAction", "Resource", "NotResource", "Condition"),
)
_PRINCIPAL_KINDS = ("AWS", "CanonicalUser", "Federated", "Service")
_SPACED_ARN = re.compile(r"\s*arn\s*:\s*aws\s*:\s*(?:iam\s*:\s*)?s3\s*:\s*:\s*:\s*(.*)", re.DOTALL)
_S3_ARN = "arn:aws:s3:::"


def compile_policy(document: Document, kind: PolicyKind, name: str) -> Policy:
    """Raises Invalid."""
    compiler = _Compiler(kind, name)
    statements = compiler.policy(document)
    if has_errors(compiler.problems):
        raise Invalid(*compiler.problems)
    return Policy(name, kind, tuple(statements), tuple(compiler.problems))


@lru_cache(maxsize=4096)
def _matches_an_action(glob: str) -> bool:
    return any(map(glob_matcher(glob), ACTIONS))


class _Compiler:
    def __init__(self, kind: PolicyKind, name: str) -> None:
        self.problems: list[Problem] = []
        self._kind: PolicyKind = kind
        self._name = name
        self._variables = True

    def _error(self, where: Document, message: str) -> None:
        self.problems.append(where.problem(message))

    def _warn(self, where: Document, code: str, message: str) -> None:
        self.problems.append(where.problem(message, "warning", code))

    def _hint(self, find: Callable[[str], str], text: str) -> str:
        return find(text) if len(self.problems) < MAX_HINTS else ""

    def _object(self, where: Document, what: str, allowed: tuple[str, ...] = ()) -> bool:
        if not isinstance(where.value, dict):
            self._error(where, f"{what} must be an object")
            return False
        for key in where.value:
            if allowed and key not in allowed:
                self._error(where.at(key), f"unknown element {key!r}{word_hint(key, allowed)}")
        return True

    def _texts(self, where: Document) -> Iterator[tuple[str, Document]]:
        if where.value == []:
            self._error(where, "the list is empty")
        for item in where.each():
            if isinstance(item.value, str):
                yield item.value, item
            else:
                self._error(item, "expected text, or a list of texts")

    def _either(self, where: Document, element: str, *, required: bool) -> tuple[Document | None, bool]:
        """The element or its Not form, and whether it is the Not form."""
        present = [name for name in (element, f"Not{element}") if name in where.value]
        if len(present) == 2:
            self._error(where.at(present[1]), f"a statement has {element} or Not{element}, not both")
        if not present and required:
            self._error(where, f"{element} or Not{element} is missing")
        return (where.at(present[0]), present[0] != element) if present else (None, False)

    def policy(self, where: Document) -> list[Statement]:
        if not self._object(where, "a policy", _POLICY_ELEMENTS):
            return []
        version = where.value.get("Version", "2012-10-17")
        if version not in ("2012-10-17", "2008-10-17"):
            self._error(where.at("Version"), f"must be 2012-10-17 or 2008-10-17{_instead(version)}")
        if not isinstance(where.value.get("Id", ""), str):
            self._error(where.at("Id"), "expected text")
        self._variables = version != "2008-10-17"
        if not where.value.get("Statement"):
            self._error(where, "Statement is missing or empty")
            return []
        items = enumerate(where.at("Statement").each())
        return [self._statement(item, n) for n, item in items if self._object(item, "a statement", _STATEMENT_ELEMENTS)]

    def _statement(self, where: Document, index: int) -> Statement:
        effect, sid = where.value.get("Effect"), where.value.get("Sid")
        if effect not in ("Allow", "Deny"):
            self._error(where.at("Effect"), f"must be 'Allow' or 'Deny'{_instead(effect)}")
        elif effect == "Allow" and self._kind == "guardrail":
            self._error(where.at("Effect"), "a guardrail can only Deny")
        if not isinstance(sid, str | None):
            self._error(where.at("Sid"), "expected text")
        principals = self._principals(where)
        actions, not_action = self._either(where, "Action", required=True)
        resources, not_resource = self._either(where, "Resource", required=self._kind != "trust")
        statement = Statement(
            policy=self._name,
            kind=self._kind,
            index=index,
            sid=sid,
            deny=effect != "Allow",
            principals=principals,
            actions=tuple(self._action(*item) for item in self._texts(actions)) if actions else (),
            not_action=not_action,
            resources=self._resources(resources) if resources else None,
            not_resource=not_resource,
            conditions=tuple(self._conditions(where.at("Condition"))) if "Condition" in where.value else (),
            document=where,
        )
        if (absent := list(absent_keys(statement))) and is_about_s3(statement):
            self.problems += absent
        return statement

    def _principals(self, statement: Document) -> Principals | None:
        where, negated = self._either(statement, "Principal", required=self._kind in ("bucket", "account", "trust"))
        if where is None:
            return None
        if self._kind in ATTACHED:
            self._error(where, "this kind of policy applies to whoever it is attached to, and takes no principal")
        if where.value == {}:
            self._error(where, "names nobody")
        kinds = [("AWS", where)]
        if isinstance(where.value, dict):
            self._object(where, "a principal", _PRINCIPAL_KINDS)
            kinds = [(kind, where.at(kind)) for kind in where.value if kind in _PRINCIPAL_KINDS]
        elif where.value != "*":
            self._warn(where, "slip", 'read as {"AWS": ...}')
        listed: list[Principal] = []
        for kind, names in kinds:
            for text, item in self._texts(names):
                try:
                    listed.append(parse_principal(kind, text))
                except ValueError as error:
                    self._error(item, str(error))
        return Principals(listed, negated)

    def _action(self, text: str, where: Document) -> str:
        if alias := ACTION_ALIASES.get(text.lower()):
            self._warn(where, "slip", f"{text} is an old name, read as {alias}")
            text = alias
        glob = to_glob(text.lower())
        if text != "*" and not re.fullmatch(r"[A-Za-z0-9*?-]+:[A-Za-z0-9*?_-]+", text):
            self._error(where, f"{text!r} is not an action such as s3:GetObject{self._hint(action_hint, text)}")
        elif glob.startswith(("s3:", "admin:")) and not _matches_an_action(glob):
            self._error(where, f"{text!r} matches no action{self._hint(action_hint, text)}")
        elif glob.startswith("s3:") and self._kind in ("account", "trust"):
            self._error(where, f"{text!r} would have no effect in this kind of policy")
        return glob

    def _resources(self, where: Document) -> Patterns:
        templates = []
        for text, item in self._texts(where):
            if (slip := _SPACED_ARN.fullmatch(text)) and text != _S3_ARN + slip[1]:
                text = _S3_ARN + slip[1].strip()
                self._warn(item, "slip", f"read as {text!r}")
            if cause := _resource_fault(text):
                self._error(item, f"{text!r} {cause}")
            try:
                templates.append(parse_template(text, wildcards=True, variables=self._variables))
            except ValueError as error:
                self._error(item, str(error))
        self._check_variables(templates, where)
        return Patterns(templates, arn_matcher)

    def _conditions(self, block: Document) -> Iterator[Condition]:
        for name in block.value if self._object(block, "Condition") else ():
            tests = block.at(name)
            if not self._object(tests, "what follows an operator"):
                continue
            if not tests.value:
                self._error(tests, "names no condition key")
            for key in tests.value:
                try:
                    yield self._condition(name, key, tests.at(key))
                except ValueError as error:
                    self._error(tests.at(key), str(error))

    def _condition(self, name: str, key: str, where: Document) -> Condition:
        self._check_key(key, where)
        qualifier, operator, if_exists = parse_operator(name)
        values = [str(item.value).lower() if isinstance(item.value, bool) else item.value for item in where.each()]
        if not values or not all(isinstance(value, str) for value in values):
            raise ValueError("expected a value, or a list of one or more")
        test = operator.build(values, self._variables)
        if isinstance(test, Patterns):
            self._check_variables(test.templates, where)
        return Condition(qualifier, operator, if_exists, key.lower(), tuple(values), test, where)

    def _check_variables(self, templates: list[Template], where: Document) -> None:
        for template in templates:
            for variable in template.variables:
                self._check_key(variable.key, where)

    def _check_key(self, key: str, where: Document) -> None:
        if condition_key(key):
            return
        if key.lower().startswith(("aws:", "s3:", "s3guard:")) or not re.fullmatch(r"[^\s:]\S*:\S.*", key):
            self._error(where, f"unknown condition key {key!r}{self._hint(key_hint, key)}")


def _instead(value: object) -> str:
    """Escaped, so that a space or a look-alike letter shows."""
    return f", not {value[:40]!a}" if isinstance(value, str) else ", and is missing" * (value is None)


def _resource_fault(text: str) -> str | None:
    """Why a resource could match nothing that its author meant."""
    if text == "*" or (text.startswith(_S3_ARN) and text != _S3_ARN):
        return None
    fields = text.split(":", 5)
    foreign = len(fields) == 6 and fields[2] in SERVICES and fields[2] not in OWN_SERVICES
    cut_short = (len(fields) < 6 and not text.endswith("*")) or not (fields[-1] or foreign)
    if fields[0] != "arn" or len(fields) < 2 or cut_short:
        return "is not '*' or an ARN such as arn:aws:s3:::bucket/key"
    if fields[2:3] == ["s3"] and len(fields) < 6 and "/" in fields[-1]:
        return "lacks a colon; a bucket's ARN starts with arn:aws:s3:::"
    if not glob_matcher(to_glob(fields[1]))("aws") and "${" not in fields[1]:
        return "is in another partition; ARNs here start with arn:aws:"
    if len(fields) == 6 and fields[2] == "s3" and (fields[3] + fields[4]).strip("*"):
        others = ("accesspoint", "job", "storage-lens", "access-grants", "async-request", "*")
        if not fields[5].startswith(others):
            return "has a region or an account; a bucket's ARN has neither: arn:aws:s3:::bucket"
    return None

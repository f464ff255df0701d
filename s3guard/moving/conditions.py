"""One test of a Condition element, and making it answer as a store does for a request that lacks its key."""

from functools import lru_cache
from typing import NamedTuple

from s3guard.documents.document import Document, Invalid
from s3guard.policy.compiler import compile_policy
from s3guard.policy.conditions import Condition


class Test(NamedTuple):
    operator: str
    key: str
    values: tuple[str, ...]

    @property
    def negated(self) -> bool:
        return "Not" in self.operator

    @property
    def if_exists(self) -> bool:
        return self.operator.endswith("IfExists")

    def holds_for(self, value: str | None) -> bool:
        """As s3guard decides it. Any other key that it reads is absent."""
        condition = compiled_test(self)
        seen = None if value is None else (value,)
        return bool(condition and condition.holds(lambda key: seen if key == self.key.lower() else None, False))


class Rewritten(NamedTuple):
    tests: tuple[Test, ...] | None  # all must hold; None: it never holds
    loss: str | None = None  # why it is stricter than the store's


ALWAYS, NEVER = Rewritten(()), Rewritten(None)


def constant(holds: bool) -> Rewritten:
    return ALWAYS if holds else NEVER


def against_the_caller(deny: bool, why: str) -> Rewritten:
    outcome = "the Deny applies without it" if deny else "the Allow is left out"
    return Rewritten(() if deny else None, f"{why}, so {outcome}")


@lru_cache(maxsize=4096)
def compiled_test(test: Test) -> Condition | None:
    """None if s3guard would not take it."""
    block = {test.operator: {test.key: list(test.values)}}
    statement = {"Effect": "Allow", "Action": "*", "Resource": "*", "Condition": block}
    try:
        return compile_policy(Document({"Statement": statement}), "identity", "").statements[0].conditions[0]
    except Invalid:
        return None


def aligned(test: Test, without: bool, deny: bool, stand_in: str | None = None) -> Rewritten:
    """`without` is the store's answer where it sees no value. s3guard sees none there either, or sees `stand_in`."""
    if compiled_test(test) is None:
        return against_the_caller(deny, f"{test.operator} on {test.key} has a value that s3guard cannot read")
    if test.operator == "Null" and stand_in is None:
        return Rewritten((test,)) if test.holds_for(None) == without else constant(without)
    more, loss = [], None
    if stand_in is not None and test.holds_for(stand_in) != without:
        what = f"a request with no {test.key} cannot be told from one with {stand_in!r}"
        if without and not stand_in and test.operator.startswith("String") and not test.negated:
            test = test._replace(values=(*test.values, ""))
        elif without and deny:
            return against_the_caller(deny, what)
        else:
            more += [] if without or (deny and stand_in) else [Test("StringNotLike", test.key, (stand_in,))]
            loss = what if stand_in or without else None
    if test.holds_for(None) != without:
        if without:
            test = test._replace(operator=test.operator + "IfExists")
        else:
            more.append(Test("Null", test.key, ("false",)))
    return Rewritten((test, *more), loss)

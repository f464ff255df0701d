"""The policy editor. Whatever goes wrong, the page comes back with the text that was typed."""

import hashlib
import json
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from typing import Any

from s3guard.analysis.lint import lint_policy, setting_of
from s3guard.console.visit import Visit
from s3guard.documents.document import Invalid, Problem, has_errors
from s3guard.policy.statements import Policy
from s3guard.s3.errors import S3Error
from s3guard.state.database import DatabaseError


def mark_of(text: str | None) -> str:
    return hashlib.sha256((text or "").encode()).hexdigest()[:32]


class EditConflict(S3Error):
    def __init__(self, current: str | None) -> None:
        message = (
            "Someone else saved this policy while you were editing. Yours is not saved; saving again replaces theirs."
        )
        super().__init__("OperationAborted", message)
        self.current = current


@dataclass
class Editor:
    text: str
    base: str  # the mark of the stored policy that the edit began from
    problems: list[Problem] = field(default_factory=list)
    checked: str = ""  # the mark of the text whose findings are shown
    message: str | None = None
    theirs: str | None = None
    status: int = 200
    preview: dict[str, Any] | None = None  # what saving would change

    @classmethod
    def of(cls, stored: str | None) -> "Editor":
        return cls(stored or "", mark_of(stored))

    @classmethod
    def typed(cls, visit: Visit) -> "Editor":
        return cls(visit.form.get("policy", "").replace("\r\n", "\n"), visit.form.get("base", ""))

    def indented(self) -> "Editor":
        if self.text and "\n" not in self.text.strip():
            self.text = json.dumps(json.loads(self.text), indent=2, ensure_ascii=False)
        return self

    def check_base(self, stored: str | None) -> None:
        if mark_of(stored) != self.base:
            raise EditConflict(stored)

    @property
    def lines(self) -> list[tuple[str, list[Problem]]]:
        texts = self.text.split("\n")
        return [
            (text, [p for p in self.problems if min(p.line or 1, len(texts)) == n]) for n, text in enumerate(texts, 1)
        ]

    async def submit(
        self, visit: Visit, read: Callable[[], tuple[Policy, list[Problem]] | None], save: Callable[[], Awaitable[None]]
    ) -> bool:
        """Whether it was saved. Warnings are shown once before a save goes through."""
        try:
            if found := read():
                # Which other accounts exist is not for a tenant to learn.
                setting = setting_of(visit.snapshot, visit.now)._replace(accounts=None)
                chosen, owner = visit.dialect_is_chosen, visit.caller.account
                linted = lint_policy(found[0], dialect_chosen=chosen, owner=owner, setting=setting)
                self.problems = [*found[0].warnings, *found[1], *linted]
        except Invalid as error:
            self.problems = list(error.problems)
        self.checked = mark_of(self.text)
        if has_errors(self.problems):
            self.message, self.status = "Not saved: the policy has errors.", 400
        elif self.problems and "save" in visit.form and visit.form.get("checked") != self.checked:
            self.message = "Not saved yet. Read the warnings below, and save again to keep the policy as it is."
        elif "save" in visit.form:
            try:
                await save()
                return True
            except (S3Error, DatabaseError) as error:
                self.refused(visit, error)
        return False

    def refused(self, visit: Visit, error: S3Error | DatabaseError) -> None:
        failure = (
            error if isinstance(error, S3Error) else S3Error("ServiceUnavailable", "Not saved: the database is away.")
        )
        visit.failed(failure)
        self.message, self.status = failure.message, failure.status
        if isinstance(error, EditConflict):
            self.theirs, self.base = error.current or "", mark_of(error.current)

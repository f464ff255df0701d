"""Who is calling."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from s3guard.policy.context import Values
from s3guard.policy.principal_element import Subject
from s3guard.policy.statements import Policy


@dataclass(frozen=True, slots=True)
class Caller(Subject):
    keys: Mapping[str, Values] = field(default_factory=dict)  # the condition keys that describe the caller
    policies: tuple[Policy, ...] = ()
    session_policies: tuple[Policy, ...] | None = None  # None: the session is not narrowed
    boundaries: tuple[Policy, ...] = ()  # each limits what the caller can be allowed
    key_policy: Policy | None = None  # of the access key that the caller has, or that began its session
    vouched_until: float = math.inf  # then what is known of it from a directory is too old

    @property
    def is_narrowed(self) -> bool:
        return self.session_policies is not None or self.key_policy is not None


ANONYMOUS = Caller(
    "anonymous",
    keys={"aws:principaltype": ("Anonymous",), "aws:userid": ("anonymous",), "aws:principalaccount": ("anonymous",)},
)

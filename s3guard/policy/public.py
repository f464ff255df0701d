"""AWS's meaning of a public bucket policy: an Allow for everyone, unless a condition pins it to fixed callers."""

import ipaddress

from s3guard.policy.conditions import Condition
from s3guard.policy.statements import Policy, Statement

_PINNING = frozenset(
    {
        *("aws:principalaccount", "aws:principalarn", "aws:principalorgid", "aws:principalorgpaths", "aws:userid"),
        *("aws:sourceaccount", "aws:sourcearn", "aws:sourceowner", "aws:sourcevpc", "aws:sourcevpce"),
        *("aws:sourceorgid", "s3:dataaccesspointaccount", "s3:dataaccesspointarn"),
    }
)


def is_public(policy: Policy | None) -> bool:
    return policy is not None and any(map(grants_publicly, policy.statements))


def grants_publicly(statement: Statement) -> bool:
    principals = statement.principals
    if statement.deny or principals is None or principals.everyone == principals.negated:
        return False
    return not any(map(_pins, statement.conditions))


def _pins(condition: Condition) -> bool:
    if condition.operator.negated or condition.if_exists or condition.qualifier == "ForAllValues":
        return False
    if condition.key == "aws:sourceip" and condition.operator.type == "ip":
        networks = [ipaddress.ip_network(value, strict=False) for value in condition.values]
        return all(network.prefixlen >= (8 if network.version == 4 else 32) for network in networks)
    fixed = not any(mark in value for value in condition.values for mark in ("*", "?", "${"))
    named = condition.key in _PINNING and condition.operator.type in ("string", "arn")
    return named and fixed and "anonymous" not in map(str.lower, condition.values)

"""One value that passes some tests and fails others.

Texts are found by automata. For the other types, the values that the tests name cut all values into ranges within which
every test answers alike, and one value of each range is tried.
"""

import contextlib
import decimal
import ipaddress
import math
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime
from itertools import pairwise, product

from s3guard.policy.conditions import read_date, read_number
from s3guard.policy.patterns import ONE, STAR
from s3guard.proof.atoms import Compare, Match, Unknown, Values
from s3guard.proof.automata import find_text, is_literal
from s3guard.proof.formulas import Formula
from s3guard.proof.limits import Deadline, Unsettled
from s3guard.s3.values import iso_time

_UNREADABLE = "?"  # as a value of any of the types
_ROOMY = decimal.Context(prec=50_000)
_MAPPED = "::ffff:0:0/96"  # whose addresses are read as IPv4


class Impossible(Exception):
    pass


def find_value(unknown: Unknown, tests: Sequence[Formula], others: Values, deadline: Deadline) -> str | None:
    """None is its absence. Raises Impossible, or Unsettled. `others` has the values of the tests' variables."""
    if unknown.optional and not any(test.positive for test in tests):
        return None
    textual = [test for test in tests if isinstance(test.atom, Match)]
    typed = [test for test in tests if not isinstance(test.atom, Match)]

    def first(candidates: Iterable[str], passing: Sequence[Formula]) -> str | None:
        fitting = (one for one in candidates if all(t.atom.holds(one, others) == t.positive for t in passing))
        return next(fitting, None)

    wanted, unwanted = _patterns(textual, others)
    named = [pattern for pattern in (*wanted, *unwanted) if is_literal(pattern)]
    comparisons = [test.atom for test in typed if isinstance(test.atom, Compare)]
    if unknown.choices:
        candidates, complete = list(unknown.choices), True
    elif unknown.kind != "text":
        candidates = list(_of_its_kind(unknown, comparisons, named))
        covers_the_tests = unknown.kind != "address" or {one.type for one in comparisons} <= {"ip"}
        if covers_the_tests and first(candidates, typed) is None:
            raise Impossible
        complete = covers_the_tests and len(named) == len(textual)
        if not complete and (found := first(candidates, tests)) is None:
            candidates += _written_to_match(unknown, textual, wanted, unwanted, deadline)
    else:
        shapes = [[pattern] for pattern in wanted] + [unknown.shapes] * bool(unknown.shapes)
        if (text := find_text(shapes, unwanted, deadline)) is None:
            raise Impossible
        if not text and (longer := find_text([*shapes, [ONE + STAR]], unwanted, deadline)):
            text = longer  # which makes a better example
        if first([text], typed) is not None:
            return text
        complete = any(map(is_literal, wanted)) or any(t.positive and _type(t) == "bool" for t in typed)
        candidates = [] if unknown.shapes else [text + _UNREADABLE, *_of_any_type(comparisons)]
        for kind in {one.type for one in comparisons}:
            own = [test for test in typed if _type(test) == kind]
            if first(_of_any_type([one for one in comparisons if one.type == kind]), own) is None:
                raise Impossible
        complete = complete and (not unknown.shapes or any(map(is_literal, wanted)))
    if (found := first(candidates, tests)) is not None:
        return found
    if complete:
        raise Impossible
    raise Unsettled(f"{unknown.name} is tested both as text and as another type")


def _type(test: Formula) -> str | None:
    return test.atom.type if isinstance(test.atom, Compare) else None


def _patterns(tests: Sequence[Formula], others: Values) -> tuple[list[str], list[str]]:
    found = [(test.positive, test.atom.pattern(others)) for test in tests if isinstance(test.atom, Match)]
    if (True, None) in found:
        raise Impossible
    wanted, unwanted = ([p for positive, p in found if positive == kind and p is not None] for kind in (True, False))
    return wanted, unwanted


def _written_to_match(
    unknown: Unknown, tests: Sequence[Formula], wanted: list[str], unwanted: list[str], deadline: Deadline
) -> list[str]:
    """For patterns on an address, a number or a time. The texts are tried only if they are such a value."""
    if any(test.atom.view for test in tests):
        return []
    if find_text([[pattern] for pattern in wanted], unwanted, deadline) is None:
        raise Impossible
    ends = {"address": ["1", "1.1", "1.1.1", "1.1.1.1", ":1", "0", ""], "whole": ["", "0", "1"]}.get(unknown.kind, [])
    heads = [pattern.partition(STAR)[0].replace(ONE, "1") for pattern in wanted]
    return list(_canonical(unknown, (head + end for head in heads for end in ends)))


def _canonical(unknown: Unknown, texts: Iterable[str]) -> Iterator[str]:
    for text in texts:
        with contextlib.suppress(ValueError):
            if unknown.kind == "address":
                yield str(ipaddress.ip_address(text))
            elif unknown.least <= int(text) <= unknown.most:
                yield str(int(text))


def _of_its_kind(unknown: Unknown, comparisons: list[Compare], named: list[str]) -> Iterator[str]:
    """Each range gets more values than there are texts that could be unwanted."""
    if unknown.kind == "address":
        ranges = [one.wanted for one in comparisons if one.type == "ip" and one.wanted]
        yield from _addresses([*ranges, *_canonical(unknown, named)])
        return
    # A number with four digits, read as a date, is a year.
    bounds = {unknown.least, unknown.most, 999, 9999}
    for text in (*named, *(one.wanted for one in comparisons if one.wanted)):
        for read in (read_number, read_date):
            with contextlib.suppress(ValueError, OverflowError):
                bounds.add(int(max(-(10**20), min(read(text), 10**20))))
    if unknown.kind == "whole" and any(one.type == "date" or one.type == "binary" for one in comparisons):
        raise Unsettled(f"{unknown.name} is a number, and is tested as another type")
    near = {bound + step for bound in bounds for step in (-1, 0, 1)}
    usual = 0 if unknown.kind == "whole" else unknown.least
    for number in sorted(near | {usual}, key=lambda number: abs(number - usual)):
        if unknown.least <= number <= unknown.most:
            yield iso_time(number) if unknown.kind == "time" else str(number)


def _addresses(ranges: list[str]) -> Iterator[str]:
    yield from ("192.0.2.1", "198.51.100.1")
    for text in (*ranges, "0.0.0.0/0", "::/0", _MAPPED):
        network = ipaddress.ip_network(text, strict=False)
        for edge, steps in (network.network_address, (1, 0, -1)), (network.broadcast_address, (0, 1)):
            for step in steps:
                with contextlib.suppress(ValueError):
                    if not getattr(address := edge + step, "ipv4_mapped", None):
                        yield str(address)


def _of_any_type(comparisons: list[Compare]) -> Iterator[str]:
    for kind in dict.fromkeys(one.type for one in comparisons):
        wanted = [one.wanted for one in comparisons if one.type == kind and one.wanted is not None]
        yield from wanted * (kind != "ip")
        if kind == "number":
            yield from _numbers(sorted({*map(read_number, wanted)}) or [decimal.Decimal(0)])
        elif kind == "date":
            yield from _dates(sorted({*map(read_date, wanted)}) or [0.0])
        elif kind == "ip":
            yield from _addresses(wanted)
        elif kind == "bool":
            yield from (
                "".join(one) for word in ("true", "false") for one in product(*zip(word, word.upper(), strict=True))
            )
        else:
            yield "AAAA" * (1 + max(map(len, wanted), default=0))
    yield _UNREADABLE


def _numbers(bounds: list[decimal.Decimal]) -> Iterator[str]:
    found = [_ROOMY.add(bound, step) for bound in bounds for step in (1, -1)]
    found += [_ROOMY.divide(_ROOMY.add(*pair), 2) for pair in pairwise(bounds)]
    for number in found + bounds:
        yield from (f"{number:f}", f"{number:f}{'' if '.' in f'{number:f}' else '.'}0")


def _dates(bounds: list[float]) -> Iterator[str]:
    for bound in bounds:
        for seconds in (bound + 1, bound - 1, bound + 1e-6, bound - 1e-6):
            with contextlib.suppress(ValueError, OverflowError, OSError):
                yield datetime.fromtimestamp(seconds, UTC).isoformat().replace("+00:00", "Z")
        if math.isfinite(bound):
            yield from (f"{decimal.Decimal(math.nextafter(bound, toward)):f}" for toward in (math.inf, -math.inf))

"""Find a text that matches some patterns and none of others, or show that there is none. This is exact.

A pattern is a glob as in `policy.patterns`, with more lone surrogates as tokens. The state of a pattern is the set of
its rests that the text so far can have left. The search runs over the states of all patterns together, and at each step
tries one character of each kind that the rests can tell apart.
"""

import re
import string
from collections import deque
from collections.abc import Iterable, Sequence
from functools import cache, lru_cache
from itertools import count
from typing import NamedTuple

from s3guard.policy.patterns import ONE, STAR
from s3guard.proof.limits import Deadline, Unsettled

Rests = frozenset[str]


class Class(NamedTuple):
    characters: str
    but: bool  # it is any character but those
    repeats: bool


_CLASSES = {STAR: Class("", True, True), ONE: Class("", True, False)}
_FIRST_VARIABLE, _LAST = "\udc00", "\udfff"  # these stand for a whole unknown text, which only STAR can match
_EVERYDAY = "xyz" + string.ascii_lowercase + string.digits + "-._" + string.ascii_uppercase + "/:"
_SPARE = "\u4e00"  # from here on, characters that no class lists
_ALSO_LOWER_TO = {"k": "\u212a", "å": "\u212b", "ω": "\u2126", "θ": "\u03f4", "ß": "\u1e9e"}


@cache
def token(characters: str, *, but: bool = False, repeats: bool = False) -> str:
    if (new := chr(ord(STAR) + len(_CLASSES))) >= _FIRST_VARIABLE:
        raise Unsettled("the policies compare too many different letters without regard to case")
    _CLASSES[new] = Class(characters, but, repeats)
    return new


def variable_token(number: int) -> str:
    if (new := chr(ord(_FIRST_VARIABLE) + number)) > _LAST:
        raise Unsettled("the policies use too many variables")
    return new


def is_variable(character: str) -> bool:
    return _FIRST_VARIABLE <= character <= _LAST


def is_literal(pattern: str) -> bool:
    return head_of(pattern) == pattern


@lru_cache(maxsize=1 << 14)
def head_of(pattern: str) -> str:
    return _HEAD(pattern)[0]  # type: ignore[index]


_HEAD = re.compile("[^\ud800-\udfff]*").match
_IN_A_FIELD = str.maketrans({STAR: token(":", but=True, repeats=True), ONE: token(":", but=True)})


def as_arn(glob: str) -> str:
    """What `arn_matcher` makes of it: a wildcard in the first five fields stays in its field."""
    fields = glob.split(":", 5)
    if glob == STAR or not re.search(f"[{STAR}{ONE}]", ":".join(fields[:5])):
        return glob
    fields += [STAR] * (6 - len(fields)) * glob.endswith(STAR)
    return ":".join([field.translate(_IN_A_FIELD) for field in fields[:5]] + fields[5:])


def in_any_case(text: str) -> str:
    """The texts whose lower case is this one's."""
    if re.search("[σς\u0307]", lower := text.lower()):
        raise Unsettled(f"the lower case of {text!r} depends on where a letter stands")
    found = ({one for one in (c, c.upper(), c.title(), _ALSO_LOWER_TO.get(c, c)) if one.lower() == c} for c in lower)
    return "".join(token("".join(sorted(forms))) if len(forms) > 1 else forms.pop() for forms in found)


def _takes(first: str, character: str) -> bool:
    if (kind := _CLASSES.get(first)) is None:
        return first == character
    return first == STAR if is_variable(character) else (character in kind.characters) != kind.but


def _closed(rests: Iterable[str]) -> Rests:
    """With what is left when a repeating token matches nothing."""
    found = set()
    for rest in rests:
        found.add(rest)
        while rest and (kind := _CLASSES.get(rest[0])) and kind.repeats:
            found.add(rest := rest[1:])
    return frozenset(found)


@lru_cache(maxsize=1 << 16)
def _after(rests: Rests, character: str) -> Rests:
    taking = (rest for rest in rests if rest and _takes(rest[0], character))
    return _closed(rest if (kind := _CLASSES.get(rest[0])) and kind.repeats else rest[1:] for rest in taking)


def matches(pattern: str, text: str) -> bool:
    if not text.startswith(head := head_of(pattern)):
        return False
    rests = _closed([pattern[len(head) :]])
    for character in text[len(head) :]:
        if STAR in rests or not rests:
            break
        rests = _after(rests, character)
    return "" in rests


@lru_cache(maxsize=1024)
def _kinds(classes: frozenset[str]) -> list[tuple[list[str], bool]]:
    """Characters that these classes cannot tell apart, and whether there are endlessly many more of them."""
    listed = "".join(sorted(_CLASSES[one].characters for one in classes))
    groups: dict[tuple[bool, ...], list[str]] = {}
    for character in dict.fromkeys(_EVERYDAY + listed + _SPARE):
        groups.setdefault(tuple(_takes(one, character) for one in classes), []).append(character)
    return [(group, group[-1] == _SPARE) for group in groups.values()]


def _worth_trying(wanted: tuple[Rests, ...], unwanted: Rests) -> list[str]:
    """A character that only an unwanted pattern names is never better than one of its kind that none names."""
    named, classes = set(), set()
    for rests in wanted:
        firsts = {rest[0] for rest in rests if rest}
        if firsts.isdisjoint(_CLASSES):
            return sorted(firsts)
        named |= firsts - _CLASSES.keys()
        classes |= firsts & _CLASSES.keys()
    against = {rest[0] for rest in unwanted if rest}
    found, taken = [], named | against
    for group, endless in _kinds(frozenset(classes | (against & _CLASSES.keys()))):
        more = map(chr, count(ord(_SPARE))) if endless else ()
        free = next((c for some in (group, more) for c in some if c not in taken), None)
        found += group if free is None else [free]
    return list(dict.fromkeys(found + sorted(named)))


def find_text(wanted: Sequence[Sequence[str]], unwanted: Sequence[str], deadline: Deadline) -> str | None:
    """The shortest. It must match one pattern of each of `wanted`, and none of `unwanted`."""
    # All that the text must begin with is known at once, and rules out most patterns.
    head = max((head_of(one[0]) for one in wanted if len(one) == 1), key=len, default="")
    start = tuple(_begun(patterns, head) for patterns in wanted or [[STAR]]), _begun(unwanted, head)
    waiting, seen = deque([(head, *start)]), {start}
    while waiting:
        text, positive, negative = waiting.popleft()
        if STAR in negative or not all(positive):
            continue
        if "" not in negative and all("" in rests for rests in positive):
            return text
        deadline.check()
        for character in _worth_trying(positive, negative):
            state = tuple(_after(rests, character) for rests in positive), _after(negative, character)
            if state not in seen:
                seen.add(state)
                waiting.append((text + character, *state))
    return None


def _begun(patterns: Iterable[str], text: str) -> Rests:
    found: set[str] = set()
    for pattern in patterns:
        shared = min(len(head_of(pattern)), len(text))
        if pattern[:shared] == text[:shared]:
            rests = _closed([pattern[shared:]])
            for character in text[shared:]:
                rests = _after(rests, character)
            found |= rests
    return frozenset(found)

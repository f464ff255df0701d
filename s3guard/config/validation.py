"""Validate a document against the schema, in the user's words and without stopping at the first fault."""

import copy
from collections.abc import Iterator
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from s3guard.documents.document import Document, Place, Problem, closest

M = TypeVar("M", bound=BaseModel)

_EXPECTED = {
    "model_type": "keys and values",
    "dict_type": "keys and values",
    "list_type": "a list, such as [a, b]",
    "string_type": "text",
    "bool_type": "true or false",
    "bool_parsing": "true or false",
    "int_type": "a whole number",
    "int_parsing": "a whole number",
    "float_type": "a number",
    "float_parsing": "a number",
}


def validate(model: type[M], document: Document, context: dict[str, Any]) -> tuple[M | None, list[Problem]]:
    try:
        return model.model_validate(document.value, context=context), []
    except ValidationError as error:
        return None, [_problem(model, document, details) for details in error.errors(include_input=False)]


def salvage(model: type[M], document: Document, context: dict[str, Any]) -> M | None:
    """The model of what is left when every faulty part is blanked, so that later checks can still run."""
    value = copy.deepcopy(document.value)
    for _ in range(16):
        try:
            return model.model_validate(value, context=context)
        except ValidationError as error:
            places = {_faulty_place(value, details) for details in error.errors(include_input=False)}
        if () in places:
            break
        # Deepest and last first, so that removing a list's item moves none that is still to be removed.
        for place in sorted(places, key=lambda steps: [(isinstance(step, int), step) for step in steps], reverse=True):
            del Document(value).at(*place[:-1]).value[place[-1]]
    return None


def _faulty_place(value: Any, details: ErrorDetails) -> Place:
    """As much of the error's place as exists in the value."""
    place: Place = ()
    for step in details["loc"]:
        if not (step in value if isinstance(value, dict) else isinstance(value, list) and isinstance(step, int)):
            break
        value, place = value[step], (*place, step)
    return place


def _problem(model: type[BaseModel], document: Document, details: ErrorDetails) -> Problem:
    place = tuple(step for step in details["loc"] if step != "[key]")
    if place[-1:] == (0,) and not isinstance(document.at(*place[:-1]).value, list):
        place = place[:-1]  # one value, where a list may stand too
    kind = details["type"]
    if kind == "missing":
        return document.at(*place[:-1]).problem(f"{place[-1]} is missing")
    if kind == "extra_forbidden":
        line, parent = document.at(*place).line, document.at(*place[:-1])
        message = _unknown_key(str(place[-1]), _fields_at(model, place[:-1]))
        return Problem(parent.problem(message).message, document.source, line)
    message = details["msg"].removeprefix("Value error, ").replace("Input should be", "expected")
    return document.at(*place).problem(f"expected {_EXPECTED[kind]}" if kind in _EXPECTED else message)


def _unknown_key(key: str, fields: list[str]) -> str:
    # A slip such as `secret_key:abc`, or a comma in an unquoted secret, turns a secret into a key.
    word = key.replace("=", ":").replace(" ", ":").partition(":")[0]
    near = closest(word, fields)
    if near and word != key:
        return f"write {near!r}, a colon and a space before the value"
    if near:
        return f"unknown key {word!r}; did you mean {near!r}?"
    if "secret_key" in fields and (len(word) > 16 or not word.replace("_", "").isalpha() or not word.islower()):
        return f"unknown key (not shown: it may be part of a secret that needs quotes); use {', '.join(fields)}"
    return f"unknown key {word!r}; use {', '.join(fields)}"


def models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from models_in(argument)


def _fields_at(model: type[BaseModel], place: Place) -> list[str]:
    steps = iter(place)
    for step in steps:
        annotation: Any = model.model_fields[str(step)].annotation
        if getattr(annotation, "__origin__", None) in (dict, list):
            next(steps)
        model = next(models_in(annotation))
    return list(model.model_fields)

"""CORS rules. A rule is stored as its elements' names, each with its texts."""

import re

from s3guard.s3.errors import S3Error, malformed_xml
from s3guard.s3.xml import Node, element

Rule = dict[str, list[str]]

MAX_RULES = 100
MAX_BYTES = 64 * 1024
METHODS = ("GET", "PUT", "POST", "DELETE", "HEAD")
VARY = {"vary": "Origin, Access-Control-Request-Headers, Access-Control-Request-Method"}


def read_rules(document: Node) -> list[Rule]:
    if not 1 <= len(document.children) <= MAX_RULES or len(document.markup()) > MAX_BYTES:
        raise malformed_xml(f"it holds 1 to {MAX_RULES} rules, in at most {MAX_BYTES} bytes")
    rules = []
    for node in document.children:
        rule: Rule = {}
        for child in node.children:
            rule.setdefault(child.name, []).append(_checked(child.name, child.text.strip()))
        if "AllowedMethod" not in rule or "AllowedOrigin" not in rule:
            raise malformed_xml("a rule needs an AllowedMethod and an AllowedOrigin")
        rules.append(rule)
    return rules


def _checked(name: str, text: str) -> str:
    if name == "AllowedMethod" and text not in METHODS:
        raise S3Error("InvalidRequest", f"An AllowedMethod is one of {', '.join(METHODS)}.")
    if name == "MaxAgeSeconds" and not re.fullmatch(r"[0-9]{1,10}", text):
        raise malformed_xml("MaxAgeSeconds must be a whole number")
    if name != "ID" and (not re.fullmatch(r"[!-~]+", text) or text.count("*") > (name != "ExposeHeader")):
        raise S3Error("InvalidRequest", f"{name} is ASCII with no space; an origin or allowed header may hold one *.")
    return text


def rules_document(rules: list[Rule]) -> Node:
    nodes = (element("CORSRule", *(Node(name, text) for name in rule for text in rule[name])) for rule in rules)
    return element("CORSConfiguration", *nodes)


def _matches(pattern: str, text: str) -> bool:
    head, star, tail = pattern.partition("*")
    return text.startswith(head) and text[len(head) :].endswith(tail) if star else text == pattern


def cors_headers(rules: list[Rule], method: str, headers: dict[str, str]) -> dict[str, str]:
    """What the first rule that matches lets the page see; nothing if none matches."""
    origin, method = headers.get("origin", ""), headers.get("access-control-request-method", method)
    asked = [
        name.strip() for name in headers.get("access-control-request-headers", "").lower().split(",") if name.strip()
    ]
    for rule in rules:
        pattern = next((pattern for pattern in rule["AllowedOrigin"] if _matches(pattern, origin)), None)
        allowed = [name.lower() for name in rule.get("AllowedHeader", [])]
        if (
            pattern
            and method in rule["AllowedMethod"]
            and all(any(_matches(a, name) for a in allowed) for name in asked)
        ):
            found = {
                "allow-origin": "*" if pattern == "*" else origin,
                "allow-credentials": "" if pattern == "*" else "true",
                "allow-methods": ", ".join(rule["AllowedMethod"]),
                "allow-headers": ", ".join(asked),
                "expose-headers": ", ".join(rule.get("ExposeHeader", [])),
                "max-age": "".join(rule.get("MaxAgeSeconds", [])),
            }
            return {f"access-control-{name}": value for name, value in found.items() if value}
    return {}

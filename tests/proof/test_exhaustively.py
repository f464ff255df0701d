"""Over small universes, whatever enumeration finds the solver finds too, and its examples hold for the naive evaluator.

S3GUARD_TEST_PROOF_SEEDS=FIRST:LAST runs more of them.
"""

import contextlib
import copy
import itertools
import json
import os
import random
import re
import time
from collections import Counter

from s3guard.analysis.batch import answer
from s3guard.analysis.inquiry import Inquiry, investigate
from s3guard.config.loader import load
from s3guard.documents.document import Document
from s3guard.identity.entities import Role
from s3guard.policy.compiler import compile_policy
from s3guard.policy.conditions import OPERATORS
from s3guard.policy.patterns import to_glob
from s3guard.proof.automata import find_text
from s3guard.proof.changes import Comparison
from s3guard.proof.limits import Deadline
from s3guard.proof.policy_changes import PolicyComparison
from s3guard.proof.rules import prove
from tests.policy import naive
from tests.policy.test_against_naive import ACTIONS, CALLERS, KEYS, NAMES, VALUES, random_statement, some
from tests.support.guard import ACME, GLOBEX, arn

NOW = 1_800_000_000


def seeds(usual):
    return range(*map(int, os.environ.get("S3GUARD_TEST_PROOF_SEEDS", f"0:{usual}").split(":")))


def deadline():
    return Deadline(time.process_time, 60)


def test_texts_are_found_exactly_when_there_are_any():
    texts = ["".join(one) for size in range(7) for one in itertools.product("abc", repeat=size)]
    found = Counter()
    for seed in seeds(300):
        rng = random.Random(seed)
        patterns = ["".join(rng.choices("ab**?", k=rng.randint(1, 4))) for _ in range(rng.randint(2, 5))]
        wanted, unwanted = patterns[:2], patterns[2:]
        tests = [(re.compile(p.replace("?", ".").replace("*", ".*")), n < 2) for n, p in enumerate(patterns)]

        def fits(text, tests=tests):
            return all(bool(pattern.fullmatch(text)) == positive for pattern, positive in tests)

        text = find_text([[to_glob(one)] for one in wanted], [*map(to_glob, unwanted)], deadline())
        assert not any(map(fits, texts)) if text is None else fits(text), patterns
        found[text is None] += 1
    assert min(found[True], found[False]) > 50


def edited(rng, statements, new_statement):
    """A small change, so that many pairs are equal or nearly so."""
    statements, other = copy.deepcopy(statements), new_statement()
    one, choice = rng.choice(statements), rng.random()
    if choice < 0.25:
        statements.append(other)
    elif choice < 0.5:
        statements.append(one | {"Condition": other.get("Condition", {}) | one.get("Condition", {})})
    else:
        element = rng.choice(["Condition", "Condition", "Resource", "Action", "Principal"])
        for name in (element, f"Not{element}"):
            one.pop(name, None)
            one |= {name: other[name]} if name in other else {}
    return statements


def contexts_for(rng, statements):
    blocks = [(name, key) for one in statements for name, keys in one.get("Condition", {}).items() for key in keys]
    lists = {key.lower() for name, key in blocks if ":" in name}
    keys = {key.lower() for _, key in blocks} | set(
        re.findall(r"\$\{(x:\w+|s3:\w+/\w+)", json.dumps(statements).lower())
    )
    choices = []
    for key in sorted(keys):
        values = [*VALUES[re.split("[:/]", key)[-1]], "junk"]
        several = [rng.sample(values, 2) for _ in range(2)] if key in lists else []
        choices.append([{}, *({key: value} for value in values + several)])
    every = [
        {k: v for part in parts for k, v in part.items()}
        for parts in itertools.islice(itertools.product(*choices), 5000)
    ]
    return every if len(every) <= 24 else rng.sample(every, 24)


def decision(case):
    """The naive evaluator takes only values that an operator can read, and no other name than the caller's."""
    with contextlib.suppress(ValueError, ArithmeticError, KeyError):
        if "aws:username" not in case["context"]:
            return naive.decide(case)[0]
    return answer(json.dumps(case))["decision"]


def test_a_difference_between_policies_is_never_missed():
    used, outcomes = set(), Counter()
    for seed in seeds(90):
        rng = random.Random(seed)
        names, dialect = NAMES if seed % 3 == 0 else None, rng.choice(["aws", "storagegrid"])

        def new_statement(rng=rng, names=names):
            return random_statement(rng, names, used)

        old = [new_statement() for _ in range(rng.randint(1, 2))]
        documents = [{"Version": "2012-10-17", "Statement": one} for one in (old, edited(rng, old, new_statement))]
        compiled = [compile_policy(Document(one), "bucket" if names else "identity", "p") for one in documents]
        found = json.loads(json.dumps(PolicyComparison(*compiled, dialect, deadline(), None).run("1")))

        def allowed(request, documents=documents, names=names):
            cases = ({"bucket_policy": one} if names else {"identity_policies": [one]} for one in documents)
            blank = {"groups": [], "identity_policies": [], "bucket_policy": None}
            return [decision(blank | request | case) == "allow" for case in cases]

        for direction, expected in ("newly_allowed", [False, True]), ("newly_refused", [True, False]):
            for item in found[direction]:
                assert allowed(item["request"]) == expected, json.dumps([seed, item["request"], documents])
        told = {(direction, a) for direction in found for item in found[direction] for a in item.get("actions", ())}
        callers = CALLERS if names else CALLERS[2:4]
        universe = itertools.product(callers, ACTIONS[:3], KEYS, contexts_for(rng, old + documents[1]["Statement"]))
        for caller, action, key, context in () if found["unknown"] else universe:
            if not {("newly_allowed", action), ("newly_refused", action)} <= told:
                request = {"dialect": dialect, "principal": caller, "action": action, "resource_account": "1"}
                before, after = allowed(request := request | {"resource": f"arn:aws:s3:::b/{key}", "context": context})
                assert before == after or ("newly_allowed" if after else "newly_refused", action) in told, (
                    seed,
                    request,
                )
        outcomes["unknown" if found["unknown"] else "differ" if told else "same"] += 1
    assert {name.split(":")[-1].removesuffix("IfExists") for name in used} == set(OPERATORS)
    assert min(outcomes["same"], outcomes["differ"]) > 20
    assert outcomes["unknown"] < outcomes.total() * 0.15


WHO = ["anonymous", "acme/root", "acme/kim", "acme/lee", "acme/role/job", "globex/root", "globex/gil"]
PRINCIPALS = ["*", ACME, GLOBEX, arn("root"), arn("user/kim"), arn("user/lee"), arn("user/gil", GLOBEX)]
OBJECTS = ["a", "kim/x", "lee/x", "kim/a.csv", "b.csv"]
CONDITIONS = [
    *[{}] * 6,
    {"Bool": {"aws:SecureTransport": "false"}},
    {"NotIpAddress": {"aws:SourceIp": "192.0.2.0/24"}},
    {"IpAddress": {"aws:SourceIp": "192.0.2.0/25"}},
    {"StringEquals": {"aws:PrincipalTag/team": "data"}},
    {"StringNotLike": {"aws:username": "k*"}},
    {"StringEqualsIfExists": {"aws:Referer": "${aws:username}"}},
    {"ArnLike": {"aws:PrincipalArn": "arn:aws:iam::*:role/*"}},
]
CONTEXTS = [
    {"aws:SecureTransport": [secure], "aws:SourceIp": [address]} | referer
    for secure in ("true", "false")
    for address in ("192.0.2.1", "192.0.2.200", "198.51.100.1")
    for referer in ({}, {"aws:Referer": ["kim"]})
]


def random_world(rng):
    def statement(principals=None, denies=0.25):
        paths = ["*", "*", "kim/*", "${aws:username}/*", "*.csv", "?"]
        return {
            "Effect": "Deny" if rng.random() < denies else "Allow",
            "Action" if rng.random() < 0.85 else "NotAction": some(rng, ["s3:*Object", "s3:Get*", "s3:PutObject"]),
            "Resource" if rng.random() < 0.85 else "NotResource": some(rng, [f"arn:aws:s3:::data/{p}" for p in paths]),
            "Condition": rng.choice(CONDITIONS),
        } | (
            {"Principal" if rng.random() < 0.85 else "NotPrincipal": {"AWS": some(rng, principals)}}
            if principals
            else {}
        )

    def policy(*arguments):
        return {"Statement": [statement(*arguments) for _ in range(rng.randint(1, 2))]}

    def holder(**more):
        return {"policies": rng.sample("pq", rng.randint(0, 2))} | more

    bounded = {"permissions_boundary": "edge"} if rng.random() < 0.5 else {}
    acme = {
        "id": ACME,
        "policies": {"p": policy(), "q": policy(), "edge": policy()},
        "groups": {"staff": holder()},
        "users": {"kim": holder(tags={"team": "data"}, **bounded), "lee": {"groups": ["staff"]}},
        "buckets": {"data": {"policy": policy(PRINCIPALS)}},
    }
    globex = {"id": GLOBEX, "policies": {"p": policy(), "q": policy()}, "users": {"gil": holder()}}
    return {
        "backend": {"endpoint": "http://127.0.0.1:1", "access_key": "k", "secret_key": "s"},
        "dialect": rng.choice(["aws", "storagegrid"]),
        "guardrails": [policy(None, 1)] * (rng.random() < 0.3),
        "accounts": {"acme": acme, "globex": globex},
    }


def allowed_in(world, path):
    path.write_text(json.dumps(world))
    trust = {"Statement": {"Effect": "Allow", "Principal": {"AWS": ACME}, "Action": "sts:AssumeRole"}}
    role = Role(account=ACME, name="job", uuid="job", created=0, trust=json.dumps(trust), policies=["p"])
    snapshot = load(path).snapshot.changed(1, [(role.key, role)])
    universe = itertools.product(
        WHO, ("s3:GetObject", "s3:PutObject", "s3:DeleteObject"), OBJECTS, range(len(CONTEXTS))
    )
    asked = ((one, Inquiry(*one[:2], f"s3://data/{one[2]}", CONTEXTS[one[3]])) for one in universe)
    return snapshot, {one for one, inquiry in asked if investigate(snapshot, inquiry, NOW, briefly=True)["allowed"]}


def test_no_rule_is_proved_that_a_request_breaks_and_no_change_is_missed(tmp_path):
    results = Counter()
    for seed in seeds(12):
        rng = random.Random(seed)
        old, other = random_world(rng), random_world(rng)
        snapshot, before = allowed_in(old, tmp_path / "old.yaml")
        for who, action, folder in itertools.product(WHO, ("s3:GetObject", "s3:PutObject"), ("", "kim/")):
            rule = {"never": who, "what": action, "where": f"s3://data/{folder}"}
            [outcome] = prove(snapshot, Document([rule]), NOW, deadline)
            breaks = any(one[:2] == (who, action) and one[2].startswith(folder) for one in before)
            assert outcome["result"] == "broken" or not breaks, (seed, rule, outcome)
            results[outcome["result"]] += 1
        new, part = copy.deepcopy(old), rng.choice(["buckets", "policies", "users", "dialect", "guardrails"])
        if part in new:
            new[part] = other[part]
        else:
            new["accounts"]["acme"][part] = other["accounts"]["acme"][part]
        changed, after = allowed_in(new, tmp_path / "new.yaml")
        found = Comparison(snapshot, changed, NOW, deadline()).run()
        assert found["unknown"] == [], seed
        for direction, requests in ("newly_allowed", after - before), ("newly_refused", before - after):
            told = {(who, action) for item in found[direction] for who in item["who"] for action in item["actions"]}
            assert {one[:2] for one in requests} <= told, (seed, direction)
            results[direction] += bool(requests)
    assert results["unknown"] == 0
    assert min(results["proved"], results["broken"]) > 50
    assert min(results["newly_allowed"], results["newly_refused"]) > 2

import re

import yaml

from s3guard.records.metrics import Metrics
from tests.deploy.tools import CONFIGS, succeeds

RULES, CASES = CONFIGS / "prometheus/alerts.yaml", CONFIGS / "prometheus/alerts.test.yaml"


def rules():
    return [rule for group in yaml.safe_load(RULES.read_text())["groups"] for rule in group["rules"]]


def test_promtool_accepts_the_rules():
    assert f"{len(rules())} rules found" in succeeds("promtool", "check", "rules", RULES).stdout


def test_the_rules_pass_their_cases():
    succeeds("promtool", "test", "rules", CASES)


def test_each_rule_has_a_case_that_fires_and_one_that_does_not():
    cases = [case for test in yaml.safe_load(CASES.read_text())["tests"] for case in test["alert_rule_test"]]
    covered = {(case["alertname"], bool(case["exp_alerts"])) for case in cases}
    assert covered == {(rule["alert"], fires) for rule in rules() for fires in (True, False)}


def test_the_rules_name_only_what_is_exported():
    metrics = Metrics(1)
    metrics.rows[0].count_request("GetObject", 200, 0.1, 0, 0)
    samples = [sample for family in metrics.collect() for sample in family.samples]
    expressions = " ".join(rule["expr"] for rule in rules())
    names, outcomes = (set(re.findall(pattern, expressions)) for pattern in (r"s3guard_\w+", r'outcome="(\w+)"'))
    assert names and outcomes
    assert outcomes - {sample.labels.get("outcome") for sample in samples} == set()
    assert names - {sample.name for sample in samples} == set()

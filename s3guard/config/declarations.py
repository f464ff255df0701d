"""Turn what the file declares into the first snapshot: compile its policies and check its cross-references."""

import json
from collections.abc import Collection, Iterator
from dataclasses import replace

from s3guard.access.bucket_policies import placement_problems
from s3guard.config.files import Files
from s3guard.config.schema import AccessConfig, AccountConfig, KeyConfig
from s3guard.documents.document import Document, Invalid, Problem, did_you_mean, misspelling_of
from s3guard.documents.json_reader import read_json
from s3guard.identity.entities import (
    AccessKey,
    Account,
    Bucket,
    DeclaredPolicy,
    Entity,
    Group,
    Key,
    ManagedPolicy,
    User,
)
from s3guard.identity.naming import derived_account_id, derived_uuid
from s3guard.identity.snapshot import Directory, Rules, Snapshot
from s3guard.policy.catalog import OVERWRITE
from s3guard.policy.compiler import compile_policy
from s3guard.policy.presets import PRESETS, REPLACEABLE
from s3guard.policy.statements import Policy, PolicyKind
from s3guard.s3.errors import S3Error
from s3guard.s3.values import check_bucket

_NO_MODIFICATION = {"Statement": {"Effect": "Deny", "Action": [OVERWRITE, "s3:DeleteBucket"], "Resource": "*"}}


class Declarations:
    def __init__(self, config: AccessConfig, document: Document, files: Files) -> None:
        self.problems: list[Problem] = []
        self.rates: dict[str, float] = {}  # by account id or user ARN
        self._files = files
        self._entities: dict[Key, Entity] = {}
        self._places: dict[Key, Document] = {}
        ids = {name: account.id or derived_account_id(name) for name, account in config.accounts.items()}
        for name, account in config.accounts.items():
            self._account(name, ids[name], account, document.at("accounts", name))
        if not document.at("accounts").value:
            self.problems.append(document.at("accounts").problem("declare at least one account"))
        owner = config.unowned_buckets
        if owner is not None and owner not in ids.values():
            self._check_name(owner, document.at("accounts").value or (), "account", document.at("unowned_buckets"))
        unowned = ids.get(owner, owner) if owner else next(iter(ids.values())) if len(ids) == 1 else None
        issuers = frozenset(issuer.url for issuer in config.oidc_issuers)
        sign_ins = {}
        for index, issuer in enumerate(config.oidc_issuers):
            if issuer.sign_in:
                named = sign_ins[issuer.url] = ids.get(issuer.sign_in.account, issuer.sign_in.account)
                if named not in ids.values():
                    self._check_name(named, ids, "account", document.at("oidc_issuers", index, "sign_in", "account"))
        self.directories = {ids[name]: one.directory for name, one in config.accounts.items() if one.directory}
        rules = Rules(
            config.dialect,
            config.region,
            tuple(self._guardrails(config, document)),
            unowned,
            issuers,
            lists_reachable=config.list_buckets == "reachable",
            targets={ids[name]: frozenset(account.targets) for name, account in config.accounts.items()},
            directories={id: Directory(one.staleness, one.own_keys) for id, one in self.directories.items()},
            sign_ins=sign_ins,
            name_claims=frozenset(
                what for one in config.oidc_issuers for what in ("user", "groups") if getattr(one, f"{what}_claim")
            ),
        )
        self.snapshot = Snapshot.of(rules, self._entities.values())
        for entity in self._entities.values():
            if isinstance(entity, Bucket) and entity.compiled:
                self.problems += placement_problems(self.snapshot, entity.compiled, entity.name, entity.account)

    def _guardrails(self, config: AccessConfig, document: Document) -> Iterator[Policy]:
        for index in range(len(config.guardrails)):
            if declared := self._policy(document.at("guardrails", index), "guardrail", f"guardrails[{index}]"):
                yield declared.policy
        if config.prevent_client_modification:
            switch = document.at("prevent_client_modification")
            policy = Document(_NO_MODIFICATION, document.source, lambda _: switch.line)
            yield compile_policy(policy, "guardrail", "prevent_client_modification")

    def _add(self, entity: Entity, where: Document, what: str) -> None:
        if entity.key in self._entities:
            self.problems.append(where.problem(f"this {what} is also on line {self._places[entity.key].line}"))
        else:
            self._entities[entity.key], self._places[entity.key] = replace(entity, declared=True), where

    def _check_name(self, name: str, known: Collection[str], what: str, where: Document) -> None:
        if name not in known:
            self.problems.append(
                where.problem(f"no {what} is named {name!r}{did_you_mean(misspelling_of(name, known))}")
            )

    def _policy(self, where: Document, kind: PolicyKind, name: str) -> DeclaredPolicy | None:
        try:
            document = self._policy_document(where)
            policy = compile_policy(document, kind, name)
        except Invalid as error:
            self.problems += error.problems
        except ValueError as error:
            self.problems.append(where.problem(str(error)))
        else:
            self.problems += policy.warnings
            declared = DeclaredPolicy(json.dumps(document.value, ensure_ascii=False))
            declared.policy = policy
            return declared
        return None

    def _policy_document(self, where: Document) -> Document:
        if isinstance(where.value, dict) and list(where.value) == ["file"]:
            return self._files.read_document(self._files.resolve(where.value["file"]))
        if isinstance(where.value, str):
            if not where.value.lstrip().startswith("{"):
                raise ValueError("expected a policy: inline YAML, a JSON string, or {file: PATH}")
            return read_json(where.value, where.source, where.at(0).line or 1)
        return where

    def _account(self, name: str, account: str, config: AccountConfig, where: Document) -> None:
        policy = self._policy(where.at("policy"), "account", name) if config.policy is not None else None
        is_new = Account.key_of(account, name) not in self._entities
        self._add(Account(account=account, name=name, email=config.email, policy=policy), where.at("id"), "account id")
        self.rates |= {account: config.rate_limit} if config.rate_limit else {}
        self._keys(config.root.keys, account, None, where.at("root", "keys"))
        replaced = REPLACEABLE.intersection(map(str.lower, config.policies))
        presets = {name: text for name, text in PRESETS.items() if name.lower() not in replaced}
        for preset, text in presets.items() if is_new else ():
            self._managed(account, preset, text, where)
        for policy_name in config.policies:
            place = where.at("policies", policy_name)
            if policy_name.lower() in map(str.lower, presets):
                self.problems.append(place.problem("this is a built-in policy's name"))
            elif declared := self._policy(place, "identity", policy_name):
                self._managed(account, policy_name, declared, place)
        self._identities(account, config, where)
        for bucket, settings in config.buckets.items():
            place = where.at("buckets", bucket)
            try:
                check_bucket(bucket)
            except S3Error as error:
                self.problems.append(place.problem(error.message))
            policy = self._policy(place.at("policy"), "bucket", bucket) if settings.policy is not None else None
            self._add(Bucket(account=account, name=bucket, policy=policy), place, "bucket")

    def _managed(self, account: str, name: str, text: str, where: Document) -> None:
        policy = ManagedPolicy(account=account, name=name, uuid=derived_uuid(account, "policy", name), text=text)
        self._add(policy, where, "policy name")

    def _identities(self, account: str, config: AccountConfig, where: Document) -> None:
        def keys_of(section: str) -> Collection[str]:
            value = where.at(section).value
            return value if isinstance(value, dict) else ()

        policies = {*keys_of("policies"), *PRESETS}
        for name, group in config.groups.items():
            place = where.at("groups", name)
            self._check_names(group.policies, policies, "policy", place.at("policies"))
            derived = derived_uuid(account, "group", name)
            self._add(Group(account=account, name=name, uuid=derived, **dict(group)), place, "group name")
        uuids: dict[str, str] = {}
        for name, settings in config.users.items():
            place = where.at("users", name)
            self._check_names(settings.policies, policies, "policy", place.at("policies"))
            if settings.permissions_boundary is not None:
                self._check_name(settings.permissions_boundary, policies, "policy", place.at("permissions_boundary"))
            self._check_names(settings.groups, keys_of("groups"), "group", place.at("groups"))
            identifier = (settings.uuid or derived_uuid(account, "user", name)).lower()
            if uuids.setdefault(identifier, name) != name:
                self.problems.append(place.at("uuid").problem(f"{uuids[identifier]} has this uuid too"))
            fields = {key: value for key, value in settings if key not in ("keys", "uuid", "rate_limit")}
            user = User(account=account, name=name, uuid=identifier, **fields)
            self._add(user, place, "user name")
            self.rates |= {user.arn: settings.rate_limit} if settings.rate_limit else {}
            self._keys(settings.keys, account, user, place.at("keys"))

    def _check_names(self, names: list[str], known: Collection[str], what: str, where: Document) -> None:
        for index, name in enumerate(names):
            self._check_name(name, known, what, where.at(index))

    def _keys(self, keys: list[KeyConfig], account: str, user: User | None, where: Document) -> None:
        for index, key in enumerate(keys):
            scoped = key.policy is not None
            entity = AccessKey(
                account=account,
                name=key.access_key,
                user=user.name if user else None,
                user_uuid=user.uuid if user else None,
                secret=key.secret_key.reveal(),
                policy=self._policy(where.at(index, "policy"), "key", f"key/{key.access_key}") if scoped else None,
                expires=key.expires,
                description=key.description,
            )
            self._add(entity, where.at(index), "access key")

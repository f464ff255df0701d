"""IAM calls about the one stored user that each account can have."""

import json
from urllib.parse import urlencode

from tests.model.policies import some_identity_policy
from tests.model.request import Request, operation
from tests.model.rights import SCOPE, policy_json
from tests.model.wire import nodes
from tests.model.world import Person, expect


class Call(Request):
    method, service, path, has_body, needs_bucket = "POST", "iam", "/", True, False

    def prepare(self, rng, **fixed):
        self.user = self.note = self.world.iam_name(self.caller.account or "acme")
        self.body = urlencode({"Action": self.name, "UserName": self.user, **self.parameters(rng, **fixed)}).encode()

    def parameters(self, rng):
        return {}

    @property
    def person(self):
        return self.world.people.get(self.user)

    def check(self):
        self.need(f"admin:{self.action}", bucket=None)
        if not self.caller.key:
            self.refuse("it is not signed", "403")
        if self.person:
            self.check_person()
        elif self.name != "CreateUser":
            self.refuse("there is no such user", "404 NoSuchEntity")

    def check_person(self):
        pass


@operation("CreateUser")
class CreateUser(Call):
    action = "CreateUser"

    def check_person(self):
        self.refuse("the user exists", "409 EntityAlreadyExists")

    def apply(self, answer):
        self.world.people[self.user] = Person(self.caller.account, number=next(self.world.serial))


@operation("DeleteUser")
class DeleteUser(Call):
    action = "RemoveUser"

    def check_person(self):
        if self.person.keys or self.person.statements:
            self.refuse("the user has keys or policies", "409 DeleteConflict")

    def apply(self, answer):
        del self.world.people[self.user]


@operation("EnableUser", "DisableUser")
class SwitchUser(Call):
    action = property(lambda self: self.name)

    def apply(self, answer):
        self.person.enabled = self.name == "EnableUser"


@operation("PutUserPolicy")
class PutUserPolicy(Call):
    action = "AttachPolicy"

    def parameters(self, rng, about=None):
        self.statements = some_identity_policy(rng, self.world, about)
        self.note += f" {self.statements}"
        return {"PolicyName": "own", "PolicyDocument": json.dumps(policy_json(self.statements))}

    def check(self):
        super().check()
        self.need("admin:CreatePolicy", bucket=None)

    def apply(self, answer):
        self.person.statements = self.statements


@operation("DeleteUserPolicy")
class DeleteUserPolicy(Call):
    action = "DetachPolicy"

    def parameters(self, rng):
        return {"PolicyName": "own"}

    def check_person(self):
        if not self.person.statements:
            self.refuse("there is no such policy", "404 NoSuchEntity")

    def apply(self, answer):
        self.person.statements = ()


@operation("PutUserPermissionsBoundary")
class PutBoundary(Call):
    action = "PutPermissionsBoundary"

    def parameters(self, rng):
        return {"PermissionsBoundary": "arn:aws:iam::aws:policy/read-only"}

    def apply(self, answer):
        self.person.bounded = True


@operation("DeleteUserPermissionsBoundary")
class DeleteBoundary(Call):
    action = "RemovePermissionsBoundary"

    def check_person(self):
        if not self.person.bounded:
            self.refuse("there is no boundary", "404 NoSuchEntity")

    def apply(self, answer):
        self.person.bounded = False


@operation("CreateAccessKey")
class CreateAccessKey(Call):
    action = "AddAccessKey"

    def parameters(self, rng):
        asked = rng.random() < 0.4
        self.scoped, self.note = asked or self.caller.scoped, self.note + " scoped" * asked
        return (
            {"PolicyDocument": json.dumps({"Statement": {"Effect": "Allow", "Action": SCOPE, "Resource": "*"}})}
            if asked
            else {}
        )

    def apply(self, answer):
        [key] = nodes(answer, "AccessKey")
        self.world.add_key(self.user, key["AccessKeyId"], key["SecretAccessKey"], self.scoped)


@operation("UpdateAccessKey", "DeleteAccessKey")
class ChangeAccessKey(Call):
    def parameters(self, rng):
        self.changed = rng.choice(list(self.person.keys)) if self.person and self.person.keys else None
        self.active = rng.random() < 0.4
        named = {"AccessKeyId": self.changed.key if self.changed else "AKIANOSUCHKEY0000000"}
        if self.name == "DeleteAccessKey":
            self.action = "RemoveAccessKey"
            return named
        self.action = "EnableAccessKey" if self.active else "DisableAccessKey"
        self.note += f" {self.action}"
        return named | {"Status": "Active" if self.active else "Inactive"}

    def check_person(self):
        if self.changed not in self.person.keys:
            self.refuse("there is no such key", "404 NoSuchEntity")

    def apply(self, answer):
        self.person.keys[self.changed] = self.active
        if self.name == "DeleteAccessKey":
            del self.person.keys[self.changed]


@operation("ListAccessKeys")
class ListAccessKeys(Call):
    action = "ListAccessKeys"

    def apply(self, answer):
        listed = {key["AccessKeyId"]: key["Status"] == "Active" for key in nodes(answer, "member")}
        expect("access keys", listed, {caller.key: active for caller, active in self.person.keys.items()})

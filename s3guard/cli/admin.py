"""s3guard admin: a client for the IAM API of a running server."""

import argparse
import json
import re
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

import typer

from s3guard.cli.common import fail
from s3guard.cli.iam_client import IamClient
from s3guard.config.files import Files
from s3guard.documents.document import Invalid
from s3guard.s3.values import iso_time

Run = Callable[[IamClient, argparse.Namespace], Any]

_COLUMNS = {
    "user": "UserName Enabled ReadOnly Arn",
    "group": "GroupName ReadOnly Arn",
    "policy": "PolicyName AttachmentCount ReadOnly Arn",
    "key": "AccessKeyId Status ReadOnly CreateDate Expiration Scoped Description",
}


class Command(NamedTuple):
    usage: str  # words in capitals are arguments
    help: str
    run: Run


def _document(path: str) -> str:
    try:
        return json.dumps(Files().read_document(Path(path)).value, ensure_ascii=False, separators=(",", ":"))
    except (Invalid, ValueError) as error:
        fail(error)


def _policy_arn(iam: IamClient, name: str) -> str:
    return name if name.startswith("arn:") else f"arn:aws:iam::{iam.call('GetCallerIdentity')['Account']}:policy/{name}"


def _policies_of(iam: IamClient, kind: str, name: str) -> dict[str, list[str]]:
    attached = iam.listing(f"ListAttached{kind}Policies", "AttachedPolicies", **{f"{kind}Name": name})
    inline = iam.listing(f"List{kind}Policies", "PolicyNames", **{f"{kind}Name": name})
    return {"Policies": [policy["PolicyName"] for policy in attached], "InlinePolicies": inline}


def _show_user(iam: IamClient, given: argparse.Namespace) -> Any:
    groups = [group["GroupName"] for group in iam.listing("ListGroupsForUser", "Groups", UserName=given.user)]
    return iam.call("GetUser", UserName=given.user)["User"] | {"Groups": groups} | _policies_of(iam, "User", given.user)


def _show_group(iam: IamClient, given: argparse.Namespace) -> Any:
    users = [user["UserName"] for user in iam.listing("GetGroup", "Users", GroupName=given.group)]
    group = iam.call("GetGroup", GroupName=given.group)["Group"]
    return group | {"Users": users} | _policies_of(iam, "Group", given.group)


def _show_policy(iam: IamClient, given: argparse.Namespace) -> Any:
    policy = iam.call("GetPolicy", PolicyArn=_policy_arn(iam, given.policy))["Policy"]
    version = iam.call("GetPolicyVersion", PolicyArn=policy["Arn"], VersionId=policy["DefaultVersionId"])
    return policy | {"Document": json.loads(unquote(version["PolicyVersion"]["Document"]))}


def _update_policy(iam: IamClient, given: argparse.Namespace) -> Any:
    arn, document = _policy_arn(iam, given.policy), _document(given.file)
    return iam.call("CreatePolicyVersion", PolicyArn=arn, PolicyDocument=document, SetAsDefault="true")["PolicyVersion"]


def _attaching(verb: str) -> Run:
    def run(iam: IamClient, given: argparse.Namespace) -> Any:
        kind = next(kind for kind in ("user", "group", "role") if getattr(given, kind))
        holder = {f"{kind.title()}Name": getattr(given, kind)}
        return iam.call(f"{verb}{kind.title()}Policy", PolicyArn=_policy_arn(iam, given.policy), **holder)

    return run


def _plain(action: str, result: str = "", **fixed: str) -> Run:
    """A command that is one call, whose arguments are the call's parameters."""

    def run(iam: IamClient, given: argparse.Namespace) -> Any:
        names = {"user": "UserName", "group": "GroupName", "key": "AccessKeyId", "version": "VersionId"}
        parameters = fixed | {names[name]: value for name, value in vars(given).items() if name in names}
        parameters |= {"Federated": "true"} if getattr(given, "federated", False) else {}
        if "file" in given:
            parameters["PolicyDocument"] = _document(given.file)
        if action == "CreatePolicy":
            parameters["PolicyName"] = given.policy
        elif "policy" in given:
            parameters["PolicyArn"] = _policy_arn(iam, given.policy)
        if action.startswith("List"):
            return iam.listing(action, result, **parameters)
        answer = iam.call(action, **parameters)
        return json.loads(unquote(answer[result])) if result == "PolicyDocument" else answer.get(result)

    return run


def _list_keys(iam: IamClient, given: argparse.Namespace) -> Any:
    keys = iam.listing("ListAccessKeys", "AccessKeyMetadata", **({"UserName": given.user} if given.user else {}))
    return [_with_readable_policy(key) | {"Scoped": "PolicyDocument" in key} for key in keys]


def _create_key(iam: IamClient, given: argparse.Namespace) -> Any:
    parameters = {
        "UserName": given.user,
        "PolicyDocument": None if given.policy is None else _document(given.policy),
        "Expiration": None if given.expires is None else _moment(given.expires),
        "Description": given.description,
    }
    answer = iam.call("CreateAccessKey", **{name: value for name, value in parameters.items() if value is not None})
    return _with_readable_policy(answer["AccessKey"])


def _with_readable_policy(key: dict[str, Any]) -> dict[str, Any]:
    return key | {name: json.loads(unquote(key[name])) for name in key.keys() & {"PolicyDocument"}}


def _moment(text: str) -> str:
    if span := re.fullmatch(r"([0-9]{1,5})([mhd])", text):
        return iso_time(time.time() + int(span[1]) * {"m": 60, "h": 3600, "d": 86400}[span[2]])
    return f"{text}T00:00:00Z" if re.fullmatch(r"[0-9]{4}-[0-9]{2}-[0-9]{2}", text) else text


COMMANDS = [
    Command("user list", "List users.", _plain("ListUsers", "Users")),
    Command("user create USER", "Create a user.", _plain("CreateUser", "User")),
    Command("user show USER", "Show a user, with its groups and policies.", _show_user),
    Command("user enable USER", "Let a user's keys work again.", _plain("EnableUser")),
    Command("user disable USER", "Stop a user's keys, and end its sessions.", _plain("DisableUser")),
    Command("user delete USER", "Delete a user that has no keys, groups or policies.", _plain("DeleteUser")),
    Command("group list", "List groups.", _plain("ListGroups", "Groups")),
    Command("group create GROUP", "Create a group.", _plain("CreateGroup", "Group")),
    Command("group show GROUP", "Show a group, with its members and policies.", _show_group),
    Command("group add GROUP USER", "Add a user to a group.", _plain("AddUserToGroup")),
    Command("group remove GROUP USER", "Take a user out of a group.", _plain("RemoveUserFromGroup")),
    Command("group delete GROUP", "Delete a group that has no members or policies.", _plain("DeleteGroup")),
    Command("policy list", "List managed policies.", _plain("ListPolicies", "Policies")),
    Command("policy create POLICY FILE", "Create a policy from a JSON or YAML file.", _plain("CreatePolicy", "Policy")),
    Command("policy show POLICY", "Show a policy and its document.", _show_policy),
    Command("policy update POLICY FILE", "Make a file the policy's new default version.", _update_policy),
    Command("policy delete-version POLICY VERSION", "Delete an earlier version.", _plain("DeletePolicyVersion")),
    Command("policy attach POLICY", "Attach a policy to a user, group or role.", _attaching("Attach")),
    Command("policy detach POLICY", "Detach a policy from a user, group or role.", _attaching("Detach")),
    Command("policy delete POLICY", "Delete a policy that is attached to nothing.", _plain("DeletePolicy")),
    Command("key list [USER]", "List a user's access keys, or your own.", _list_keys),
    Command("key create [USER]", "Create a key for a user, or for you. Its secret is shown this once.", _create_key),
    Command("key enable USER KEY", "Let a key work again.", _plain("UpdateAccessKey", Status="Active")),
    Command("key disable USER KEY", "Stop a key, and end its sessions.", _plain("UpdateAccessKey", Status="Inactive")),
    Command("key delete USER KEY", "Delete a key.", _plain("DeleteAccessKey")),
    Command("account-policy show", "Show the account policy.", _plain("GetAccountPolicy", "PolicyDocument")),
    Command("account-policy set FILE", "Replace the account policy.", _plain("PutAccountPolicy")),
    Command("account-policy delete", "Delete the account policy.", _plain("DeleteAccountPolicy")),
]


def _parser() -> argparse.ArgumentParser:
    """argparse, because the commands come from a table and the options may stand before or after them."""
    options = argparse.ArgumentParser(add_help=False, argument_default=argparse.SUPPRESS)
    options.add_argument("--endpoint-url", metavar="URL", help="default: AWS's settings, then http://127.0.0.1:9000")
    options.add_argument("--profile", metavar="NAME", help="a profile in AWS's configuration files")
    options.add_argument("--ca-bundle", metavar="FILE", help="the authority of the server's certificate")
    options.add_argument("--json", action="store_true", help="print JSON")
    parser = argparse.ArgumentParser("s3guard admin", description=admin.__doc__, parents=[options])
    nouns, verbs = parser.add_subparsers(dest="noun", required=True), {}
    for command in COMMANDS:
        noun, verb, *arguments = command.usage.split()
        if noun not in verbs:
            verbs[noun] = nouns.add_parser(noun, parents=[options]).add_subparsers(dest="verb", required=True)
        leaf = verbs[noun].add_parser(verb, help=command.help, description=command.help, parents=[options])
        leaf.set_defaults(run=command.run)
        for argument in arguments:
            name = argument.strip("[]")
            leaf.add_argument(name.lower(), metavar=name, nargs=None if name == argument else "?")
        if verb == "create" and noun in ("user", "group"):
            leaf.add_argument("--federated", action="store_true", help="one that an issuer's claims name")
        if command.run is _create_key:
            leaf.add_argument("--policy", metavar="FILE", help="a policy that narrows what the key may do")
            leaf.add_argument("--expires", metavar="WHEN", help="such as 30d, 12h, 2030-01-31 or 2030-01-31T12:00:00Z")
            leaf.add_argument("--description", metavar="TEXT")
        if verb in ("attach", "detach"):
            holder = leaf.add_mutually_exclusive_group(required=True)
            for kind in ("user", "group", "role"):
                holder.add_argument(f"--{kind}", metavar="NAME")
    return parser


def _cell(value: object) -> str:
    if isinstance(value, list) and all(isinstance(item, str) for item in value):
        return ", ".join(value)
    return value if isinstance(value, str) and value.isprintable() else json.dumps(value, ensure_ascii=False)


def _print_table(rows: list[list[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def admin(context: typer.Context) -> None:
    """Manage the users, groups, policies and keys of a running server."""
    given = _parser().parse_args(context.args)
    result = given.run(
        IamClient(*(getattr(given, name, None) for name in ("endpoint_url", "profile", "ca_bundle"))), given
    )
    if "json" in given or (result and given.noun == "account-policy"):
        print(json.dumps({} if result is None else result, indent=2))
    elif isinstance(result, list):
        columns = _COLUMNS[given.noun].split()
        _print_table([columns, *([_cell(item.get(column, "")) for column in columns] for item in result)])
    elif result:
        _print_table([[name, _cell(value)] for name, value in result.items()])

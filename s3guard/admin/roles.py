"""Roles."""

from s3guard.admin.boundaries import new_identity
from s3guard.admin.call import AdminCall, Handler, Result
from s3guard.admin.tags import with_first_tags
from s3guard.admin.views import view
from s3guard.identity.entities import Role

MAX_TRUST_BYTES = 5120
_DESCRIPTION = "(?s:.{0,1000})"


def _settings(call: AdminCall, role: Role) -> dict[str, object]:
    description = call.optional("Description", _DESCRIPTION)
    return {
        "description": role.description if description is None else description,
        "max_duration": call.number("MaxSessionDuration", 3600, 43200, role.max_duration),
    }


def create_role(call: AdminCall) -> Result:
    role = new_identity(call, Role, "CreateRole", trust="")
    trust = call.policy("AssumeRolePolicyDocument", "trust", MAX_TRUST_BYTES)
    return {"Role": view(call, call.save(role, trust=trust, tags=with_first_tags(call, role), **_settings(call, role)))}


def get_role(call: AdminCall) -> Result:
    return {"Role": view(call, call.permitted(Role, "GetRoleInfo"))}


def update_role(call: AdminCall) -> Result:
    role = call.permitted(Role, "UpdateRole")
    call.save(role, **_settings(call, role))
    return {}


def update_description(call: AdminCall) -> Result:
    role = call.permitted(Role, "UpdateRole")
    return {"Role": view(call, call.save(role, description=call.text("Description", _DESCRIPTION)))}


def update_trust(call: AdminCall) -> Result:
    call.save(call.permitted(Role, "UpdateRole"), trust=call.policy("PolicyDocument", "trust", MAX_TRUST_BYTES))
    return None


def delete_role(call: AdminCall) -> Result:
    role = call.permitted(Role, "RemoveRole")
    call.delete(role, policies=role.policies or role.inline)
    return None


HANDLERS: dict[str, Handler] = {
    "CreateRole": create_role,
    "GetRole": get_role,
    "UpdateRole": update_role,
    "UpdateRoleDescription": update_description,
    "UpdateAssumeRolePolicy": update_trust,
    "DeleteRole": delete_role,
}

"""The part of the file that describes an account's directory."""

import re
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from s3guard.config.fields import FilePath, Model, Seconds, SecretSource, matching, one_or_more

NO_LDAP_LIBRARY = "this needs python-ldap: install libldap2-dev and libsasl2-dev, then pip install 's3guard[ldap]'"


def is_loopback(url: str) -> bool:
    return bool(re.fullmatch(r"ldaps?://(127(\.[0-9]{1,3}){3}|localhost|\[::1\])(:[0-9]+)?/?", url))


def _filter(text: str) -> str:
    depth = 0
    for index, character in enumerate(text, 1):
        depth += (character == "(") - (character == ")")
        if (depth > 0) == (index == len(text)):
            raise ValueError("expected one LDAP filter in parentheses, such as (objectClass=person)")
    return text


Url = Annotated[str, matching(r"ldaps?://([\w.-]+|\[[0-9a-fA-F:]+\])(:[0-9]{1,5})?/?", "ldaps://HOST or ldap://HOST")]
Dn = Annotated[str, matching(r"[^=\0]+=[^\0]+", "a DN such as ou=people,dc=example,dc=com")]
Attribute = Annotated[str, matching(r"[A-Za-z][A-Za-z0-9-]*", "the name of an attribute")]
Filter = Annotated[str, matching(r"\(.+\)", "an LDAP filter in parentheses"), AfterValidator(_filter)]


class PeopleConfig(Model):
    base: Dn
    """Where they are, at any depth."""
    name: Attribute = "uid"
    """The attribute with a user's name: `sAMAccountName` in Active Directory. Users must not be able to change it."""
    filter: Filter = "(|(objectClass=person)(objectClass=posixAccount))"
    """Which entries are users."""


class GroupsConfig(Model):
    base: Dn
    """Where they are, at any depth. Nesting through a group that is elsewhere is not seen."""
    name: Attribute = "cn"
    """The attribute with a group's name."""
    filter: Filter = (
        "(|(objectClass=group)(objectClass=groupOfNames)(objectClass=groupOfUniqueNames)(objectClass=posixGroup))"
    )
    """Which entries are groups."""


class DirectoryConfig(Model):
    url: Annotated[list[Url], BeforeValidator(one_or_more, str | list[str])]
    """One or a list, tried in order. `ldap://` uses StartTLS, except on loopback with no `ca`."""
    ca: FilePath | None = None
    """A PEM file with the authority of the servers' certificates. The system's authorities are used when absent."""
    bind_dn: Annotated[str, matching(r"[^\0]+", "a DN")]
    """Who s3guard reads the directory as."""
    bind_password: SecretSource
    """A secret."""
    users: PeopleConfig
    """Its users."""
    groups: GroupsConfig | None = None
    """Its groups."""
    sync_every: Annotated[Seconds, Field(ge=0.1)] = 300
    """Seconds between syncs."""
    max_staleness: Seconds | None = None
    """Seconds after the last good sync from which its users are refused. An hour, or three periods if that is more."""
    timeout: Seconds = 15
    """Seconds that a server may take for one step."""
    own_keys: bool = True
    """Whether its users may manage their own access keys without an Allow."""

    @model_validator(mode="after")
    def _leaves_time_for_a_sync(self) -> Self:
        if self.staleness <= self.sync_every:
            raise ValueError("max_staleness must be longer than sync_every")
        return self

    @property
    def staleness(self) -> float:
        return self.max_staleness or max(3600, 3 * self.sync_every)

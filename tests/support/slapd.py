"""OpenLDAP's slapd on loopback, from Debian's package."""

import contextlib
import importlib.util
import shutil
import subprocess
import tempfile
from pathlib import Path

from tests.support.certificates import make_certificates
from tests.support.processes import free_port, missing, running

BASE = "dc=example,dc=com"
PEOPLE, GROUPS, ADMIN, READER = f"ou=people,{BASE}", f"ou=groups,{BASE}", f"cn=admin,{BASE}", f"cn=reader,{BASE}"
PASSWORD = "bind-s3cr3t"

_CONFIG = """
include /etc/ldap/schema/core.schema
include /etc/ldap/schema/cosine.schema
include /etc/ldap/schema/nis.schema
include /etc/ldap/schema/inetorgperson.schema
modulepath /usr/lib/ldap
moduleload back_mdb
TLSCertificateFile {cert}
TLSCertificateKeyFile {key}
allow bind_anon_dn
sizelimit size.soft=2 size.hard=2 size.prtotal={most}
database mdb
maxsize 1073741824
dbnosync
suffix "{base}"
rootdn "{admin}"
rootpw {password}
directory {home}
"""
_ENTRIES = f"""\
dn: {BASE}\nobjectClass: domain\ndc: example\n
dn: {PEOPLE}\nobjectClass: organizationalUnit\nou: people\n
dn: {GROUPS}\nobjectClass: organizationalUnit\nou: groups\n
dn: {READER}\nobjectClass: person\ncn: reader\nsn: reader\nuserPassword: {PASSWORD}\n
"""


def password_of(name):
    return f"{name} (*) s3cr3t"


class Slapd(contextlib.ExitStack):
    """It gives more than two entries only to a paged search, and lets an empty password bind anonymously."""

    def __init__(self, ldif=""):
        super().__init__()
        self._program = shutil.which("slapd") or shutil.which("slapd", path="/usr/sbin") or missing("slapd")
        importlib.util.find_spec("ldap") or missing("python-ldap")
        self._home = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="slapd-")))
        self.ca, self._cert, self._key = make_certificates(self._home / "tls")
        self.port, self.tls_port, self._process = free_port(), free_port(), self.enter_context(contextlib.ExitStack())
        self.url, self.tls_url = f"ldap://127.0.0.1:{self.port}", f"ldaps://127.0.0.1:{self.tls_port}"
        self._configure("unlimited")
        adding = [self._program, "-T", "add", "-q", "-f", self._home / "conf"]
        subprocess.run(adding, input=(_ENTRIES + ldif).encode(), check=True, capture_output=True)
        self.start()

    def _configure(self, most):
        places = {"home": self._home, "cert": self._cert, "key": self._key}
        (self._home / "conf").write_text(_CONFIG.format(base=BASE, admin=ADMIN, password=PASSWORD, most=most, **places))

    def start(self, most="unlimited"):
        import ldap

        self.stop()
        self._configure(most)
        command = [self._program, "-d", "0", "-f", self._home / "conf", "-h", f"{self.url} {self.tls_url}"]
        self._process.enter_context(running(command, self.port))
        self.link = ldap.initialize(self.url)
        self.link.simple_bind_s(ADMIN, PASSWORD)

    def stop(self):
        self._process.close()

    def settings(self, **more):
        where = {"users": {"base": PEOPLE}, "groups": {"base": GROUPS}, "sync_every": 0.2}
        return {"url": self.url, "bind_dn": READER, "bind_password": PASSWORD} | where | more

    @staticmethod
    def dn(name, base=PEOPLE):
        from ldap.dn import escape_dn_chars

        return f"{'uid' if base == PEOPLE else 'cn'}={escape_dn_chars(name)},{base}"

    def _add(self, dn, **attributes):
        self.link.add_s(dn, [(name, [value.encode() for value in values]) for name, values in attributes.items()])
        return dn

    def add_user(self, name, password=None, dn=None):
        named = {attribute: [name] for attribute in ("uid", "cn", "sn")}
        classes = ["inetOrgPerson", "shadowAccount"]
        return self._add(
            dn or self.dn(name), objectClass=classes, userPassword=[password or password_of(name)], **named
        )

    def add_group(self, name, *members):
        return self._add(self.dn(name, GROUPS), objectClass=["groupOfNames"], cn=[name], member=[ADMIN, *members])

    def add_posix_group(self, name, *uids):
        return self._add(self.dn(name, GROUPS), objectClass=["posixGroup"], cn=[name], gidNumber=["7"], memberUid=uids)

    def set(self, dn, attribute, *values):
        import ldap

        self.link.modify_s(dn, [(ldap.MOD_REPLACE, attribute, [value.encode() for value in values])])

    def set_members(self, group, *members):
        self.set(self.dn(group, GROUPS), "member", ADMIN, *members)

    def set_enabled(self, name, enabled):
        self.set(self.dn(name), "shadowExpire", *([] if enabled else ["1"]))

    def rename(self, old, new, base=PEOPLE):
        self.link.rename_s(self.dn(old, base), self.dn(new, base).removesuffix(f",{base}"))

    def remove(self, name, base=PEOPLE):
        self.link.delete_s(self.dn(name, base))

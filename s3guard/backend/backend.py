"""The backend as the proxy sees it: which store it is, what it implements, and a few questions about its content.

A store that does not know a query marker runs the plain operation instead: `DELETE /bucket?encryption` deletes the
bucket. So an operation is sent only if the profile lists its feature, or a GET of that feature, which changes
nothing, came back as that feature's document or error.
"""

import asyncio
import logging
import re

from s3guard.backend.client import Client, Response, Upstream
from s3guard.backend.failures import BackendFailure, BackendRefusal
from s3guard.backend.profiles import PROFILES, Profile, recognize
from s3guard.s3.errors import S3Error
from s3guard.s3.values import Target, tag_pairs

log = logging.getLogger("s3guard")

# Each feature that can be probed: the root element of its document, and its error when nothing is set.
PROBES = {
    "versioning": ("VersioningConfiguration", ""),
    "tagging": ("Tagging", "NoSuchTagSet"),
    "lifecycle": ("LifecycleConfiguration", "NoSuchLifecycleConfiguration"),
    "object-lock": ("ObjectLockConfiguration", "ObjectLockConfigurationNotFoundError"),
    "encryption": ("ServerSideEncryptionConfiguration", "ServerSideEncryptionConfigurationNotFoundError"),
    "website": ("WebsiteConfiguration", "NoSuchWebsiteConfiguration"),
    "requestPayment": ("RequestPaymentConfiguration", ""),
    "object-tagging": ("Tagging", "NoSuchTagSet"),
    "attributes": ("GetObjectAttributes", ""),
}
_ON_OBJECTS = {"object-tagging": "tagging", "attributes": "attributes"}


class Backend:
    def __init__(self, client: Client, profile: str) -> None:
        self.client = client
        self.profile = PROFILES.get(profile, PROFILES["generic"])
        self.recognized = profile != "auto"
        self._recognizing: asyncio.Task[Response] | None = None
        self._probed: dict[str, bool] = {}

    async def recognize(self) -> Profile:
        if not self.recognized:
            if self._recognizing is None or self._recognizing.done():
                self._recognizing = asyncio.create_task(self.client.send(Upstream("GET", Target(""))))
            response = await asyncio.shield(self._recognizing)
            response.close()
            if response.status >= 500 and response.status != 501:
                raise BackendFailure("ServiceUnavailable", f"The backend failed with status {response.status}.")
            if not self.recognized:
                self.profile, self.recognized = recognize(response.headers), True
                log.info("backend profile: %s", self.profile.name)
        return self.profile

    async def implements(self, feature: str, target: Target) -> bool:
        """Raises what the probe ran into, such as NoSuchBucket, when that leaves the question open."""
        if feature in self.profile.features:
            return True
        if not self.profile.probes or feature not in PROBES:
            return False
        if feature not in self._probed:
            self._probed[feature] = await self._probe(feature, target)
        return self._probed[feature]

    async def _probe(self, feature: str, target: Target) -> bool:
        root, unset = PROBES[feature]
        request = Upstream("GET", Target(target.bucket), {feature: ""})
        if feature in _ON_OBJECTS:
            query = target.query | {_ON_OBJECTS[feature]: ""}
            request = Upstream("GET", target, query, {"x-amz-object-attributes": "ETag"})
        try:
            response = await self.client.open(request)
        except S3Error as error:
            if (unset and error.code.startswith(unset)) or error.status in (405, 501):
                return error.status == 404
            raise
        if "etag" in response.headers:  # the object itself, whose content proves nothing
            response.close()
            return False
        return bool(re.match(rf"\s*(<\?[^>]*>)?\s*<{root}".encode(), await response.read()))

    async def bucket_exists(self, name: str) -> bool:
        try:
            await self.client.call(Upstream("HEAD", Target(name)))
        except S3Error as error:
            if error.status != 404:
                raise
            return False
        return True

    async def accepts_key(self, target: Target) -> bool:
        try:
            return await self.bucket_exists(target.bucket)
        except BackendRefusal:
            return False

    async def head(self, target: Target, headers: dict[str, str] | None = None) -> dict[str, str] | None:
        """The object's headers, or None if there is none. A delete marker is not an object."""
        try:
            response = await self.client.call(Upstream("HEAD", target, target.query, headers or {}))
        except S3Error as error:
            if error.status == 404 or (error.status == 405 and target.version):
                return None
            if error.status == 400:
                return {}  # it is there, under a customer's key that we were not given
            raise
        return response.headers

    async def tags(self, target: Target) -> list[tuple[str, str]]:
        """Empty when there is no object. Fails on a store without tags, where a condition on them cannot be judged."""
        try:
            if not await self.implements("object-tagging", target):
                raise S3Error("NotImplemented", "A policy reads object tags, and the backend has none.")
            response = await self.client.call(Upstream("GET", target, target.query | {"tagging": ""}))
        except S3Error as error:
            if error.status in (404, 405):
                return []
            raise
        return tag_pairs(await response.document()) if response.body else []

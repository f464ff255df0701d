"""Calls to the IAM API, with credentials from AWS's usual sources."""

import os
from typing import Any
from urllib.parse import urlencode

from s3guard.cli.common import fail
from s3guard.s3.xml import BadXml, Node, parse

_BOOLEANS = ("Enabled", "Federated", "ReadOnly", "IsTruncated", "IsAttachable", "IsDefaultVersion")


def _value(node: Node) -> Any:
    if not node.children:
        return (
            node.text == "true"
            if node.name in _BOOLEANS
            else int(node.text)
            if node.name == "AttachmentCount"
            else node.text
        )
    if node.children[0].name == "member":
        return [_value(child) for child in node.children]
    return {child.name: _value(child) for child in node.children}


class IamClient:
    """botocore's own IAM client knows neither s3guard's extra actions nor its extra fields."""

    def __init__(self, endpoint: str | None, profile: str | None, ca_bundle: str | None) -> None:
        from botocore.exceptions import BotoCoreError, ClientError
        from botocore.httpsession import URLLib3Session
        from botocore.session import Session

        try:
            session = Session(profile=profile)
            credentials = session.get_credentials()
            self._credentials = credentials and credentials.get_frozen_credentials()
            self._http = URLLib3Session(verify=ca_bundle or session.get_config_variable("ca_bundle") or True)
            configured = session.get_scoped_config().get("endpoint_url")
        except (BotoCoreError, ClientError) as error:
            fail(error)
        if self._credentials is None:
            fail("no credentials: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or give --profile")
        from_environment = os.environ.get("AWS_ENDPOINT_URL_IAM") or os.environ.get("AWS_ENDPOINT_URL")
        self._url = (endpoint or from_environment or configured or "http://127.0.0.1:9000").rstrip("/") + "/"

    def call(self, action: str, **parameters: str) -> dict[str, Any]:
        from botocore.auth import SigV4Auth
        from botocore.awsrequest import AWSRequest
        from botocore.exceptions import BotoCoreError

        form = {"content-type": "application/x-www-form-urlencoded"}
        try:
            request = AWSRequest("POST", self._url, form, urlencode({"Action": action, **parameters}))
            SigV4Auth(self._credentials, "sts" if action == "GetCallerIdentity" else "iam", "us-east-1").add_auth(
                request
            )
            response = self._http.send(request.prepare())
            document = parse(response.content)
        except BadXml:
            fail(f"{self._url} does not answer as an IAM API")
        except (BotoCoreError, ValueError, TypeError) as error:
            fail(f"cannot call {self._url}: {error}")
        if response.status_code != 200:
            error_node = (document.all("Error") or [document])[0]
            fail(f"{error_node.get('Code')}: {error_node.get('Message')}")
        return next((_value(node) or {} for node in document.all(f"{action}Result")), {})

    def listing(self, action: str, name: str, **parameters: str) -> list[Any]:
        items: list[Any] = []
        while True:
            page = self.call(action, MaxItems="1000", **parameters)
            items += page.get(name) or []
            if not page.get("IsTruncated"):
                return items
            parameters["Marker"] = page["Marker"]

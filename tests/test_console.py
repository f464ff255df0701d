"""The console, in headless Chromium and over plain HTTP. S3GUARD_TEST_SCREENSHOTS names a folder for pictures of it."""

import json
import os
import re

import pytest
import requests

from tests.proxy.test_audit import AUDITED, lines
from tests.support.browser import chromium, look, press
from tests.support.clients import fails
from tests.support.guard import ACME, GLOBEX, allow, arn, deny, keyed, secret_of
from tests.support.iam import Keys, document, new_user, rule
from tests.support.marks import on_moto, own_process
from tests.support.processes import until

pytestmark = on_moto
MARKUP = '<img src=x onerror="alert(1)">'


@pytest.fixture
def guard(start_guard):
    return start_guard(workers=2, dialect="storagegrid", **AUDITED)


@pytest.fixture
def page(guard):
    with chromium() as browser:
        page = browser.new_page(base_url=guard.ops, viewport={"width": 1100, "height": 720})
        complaints = []
        page.on("console", lambda message: "Content Security" in message.text and complaints.append(message.text))
        page.goto("/users")
        look(page, "sign-in")
        page.focus("[name=access_key]")
        page.keyboard.type("ACME")
        page.keyboard.press("Tab")
        page.keyboard.type(secret_of("acme"))
        page.keyboard.press("Enter")
        page.wait_for_url("/buckets")
        yield page
        assert complaints == []


@own_process
def test_a_user_from_creation_to_deletion(guard, page):
    bucket = guard.new_bucket(["a"])
    page.goto("/groups")
    page.get_by_label("New group's name").fill("writers")
    press(page, "Create group")
    page.get_by_label("Read only").check()
    press(page, "Save")
    page.goto("/users")
    look(page, "users")
    page.get_by_label("New user's name").fill("zoe")
    press(page, "Create user")
    page.get_by_label("Group's name").fill("writers")
    press(page, "Add to group")
    press(page, "Create key")
    look(page, "user")
    keys = Keys(guard.url, page.inner_text("#new-key"), page.inner_text("#new-secret"))
    assert (keys.s3("GET", f"/{bucket}/a"), keys.s3("PUT", f"/{bucket}/k")) == (200, 403)
    page.goto("/groups/writers")
    page.get_by_label("Custom", exact=True).check()
    page.get_by_label("Custom policy").fill(
        json.dumps({"Statement": allow(None, "s3:PutObject", f"{bucket}/*")}, indent=2)
    )
    press(page, "Save")
    look(page, "group")
    assert (keys.s3("GET", f"/{bucket}/a"), keys.s3("PUT", f"/{bucket}/k")) == (403, 200)
    page.goto("/users/zoe")
    assert keys.secret not in page.content()
    for button, status in (
        (f"Disable {keys.key}", 403),
        (f"Enable {keys.key}", 200),
        ("Disable user", 403),
        ("Enable user", 200),
    ):
        press(page, button)
        assert keys.s3("PUT", f"/{bucket}/k") == status
    press(page, "Delete user")
    look(page, "confirm")
    press(page, "Delete")
    assert (keys.s3("PUT", f"/{bucket}/k"), "zoe" in page.inner_text("main")) == (403, False)
    page.goto("/users/kim")
    assert ("Read-only" in page.inner_text("main"), page.locator("main button").count()) == (True, 0)
    page.goto("/users/nobody")
    look(page, "error")
    page.goto("/groups")
    look(page, "groups")


@own_process
def test_the_editor_shows_findings_and_loses_no_text(guard, page):
    bucket, s3 = guard.new_bucket(), guard["acme"]
    good = json.dumps({"Statement": allow("*", "s3:GetObject", f"{bucket}/*", Sid=f"</textarea>{MARKUP}")}, indent=2)
    page.goto(f"/buckets/{bucket}")
    for text, shown in (
        (good.replace("GetObject", "GetObjekt"), "Error on line 4"),
        (good, "Warning on line 2: Statement: anyone can read"),
    ):
        page.get_by_label("Bucket policy").fill(text)
        press(page, "Save")
        assert (shown in page.inner_text("main"), page.input_value("#policy")) == (True, text)
    look(page, "editor")
    guard.set_policy(bucket, deny("kim", "s3:*", bucket, Sid="Theirs"))
    press(page, "Save")
    assert ("Theirs" in page.inner_text("main"), page.input_value("#policy")) == (True, good)
    assert "Theirs" in s3.get_bucket_policy(Bucket=bucket)["Policy"]
    press(page, "Save")
    assert s3.get_bucket_policy(Bucket=bucket)["Policy"] == good
    ledger = guard.new_bucket()
    guard.set_policy(ledger, deny("*", "s3:PutOverwriteObject", f"{ledger}/*"))
    page.goto("/buckets")
    look(page, "buckets")
    rows = [" ".join(page.locator("tr", has_text=name).inner_text().split()[1:]) for name in (bucket, ledger)]
    assert rows == ["Public Can be overwritten", "Private Write-once, with holes"]


@own_process
def test_a_refusal_leads_to_its_statement(guard, page):
    bucket = guard.new_bucket(name=f"reports-{os.urandom(2).hex()}")
    guard.set_policy(
        bucket,
        deny("rex", "s3:GetObject", f"{bucket}/payroll/*", Sid="PayrollIsClosed"),
        deny("lee", "s3:*", f"{bucket}/*", Sid=MARKUP),
    )
    assert guard.raw("gus")("GET", "/").status == guard.raw("rex")("GET", f"/{bucket}/payroll/2030.csv").status == 403
    assert guard.raw("lee")("GET", f"/{bucket}/%3Cimg%20src%3Dx%3E").status == 403
    page.goto("/refusals")
    look(page, "refusals")
    assert ("<img src=x>" in page.inner_text("main"), "gus" in page.inner_text("main")) == (True, False)
    for user, sid in ("lee", MARKUP), ("rex", "PayrollIsClosed"):
        page.goto(
            page.goto("/refusals") and page.locator("li", has_text=user).get_by_role("link").get_attribute("href")
        )
        assert (page.inner_text("[role=status]"), json.loads(page.inner_text("mark"))["Sid"]) == ("Refused", sid)
        look(page, "why")


class Console(requests.Session):
    def __init__(self, guard, key, secret):
        super().__init__()
        self.url = guard.ops
        self.answer = self.submit("/sign-in", access_key=key, secret_key=secret)

    def see(self, path):
        return self.get(self.url + path)

    def submit(self, path, **fields):
        token = re.search(r'name="csrf" value="(.*?)"', self.see("/sign-in").text)[1]
        return self.post(self.url + path, {"csrf": token} | fields)


@own_process
def test_a_delegate_sees_and_does_just_what_its_policies_allow(guard):
    bucket, theirs = guard.new_bucket(), guard.new_bucket(owner="globex")
    guard.set_policy(
        bucket, deny("*", "s3:GetObject", f"{bucket}/*", {"StringNotEquals": {"aws:Referer": "hidden-value"}})
    )
    name, keys = new_user(guard, rule("Allow", ["admin:GetUserInfo", "admin:DisableUser"], "arn:aws:s3:::user/zoe"))
    (_, zoe), (other, _), console = (
        new_user(guard, rule("Allow", "s3:*"), name="zoe"),
        new_user(guard),
        Console(guard, keys.key, keys.secret),
    )
    assert (other in console.see("/users").text, zoe.key in console.see("/users/zoe").text) == (False, False)
    for path in ("/buckets", f"/buckets/{bucket}", "/refusals", f"/why?user={other}&operation=ListBuckets"):
        assert console.see(path).status_code == 403
    guard.reload(unowned_buckets="acme")  # so that any odd name is a bucket of the delegate's account
    for scheme in ("", "s3://", "s3://s3://", "arn:aws:s3:::", "s3://arn:aws:s3:::", "arn:aws:s3:::s3://"):
        assert console.see(f"/why?user=zoe&operation=GetObject&path={scheme}{theirs}/k").status_code == 400
    verdict = console.see(f"/why?user=zoe&operation=GetObject&path={bucket}/k").text
    assert ("Refused" in verdict, "hidden-value" in verdict) == (True, False)
    for path, fields in [
        ("/users", {"name": "new"}),
        (f"/users/{other}", {"do": "disable"}),
        ("/users/zoe", {"do": "create-key"}),
        ("/users/zoe", {"do": "delete", "confirmed": "yes"}),
        (f"/buckets/{bucket}", {"policy": "", "save": "yes"}),
    ]:
        assert console.submit(path, **fields).status_code == 403
    assert zoe.s3("GET", "/") == 200
    console.submit("/users/zoe", do="disable")
    assert zoe.s3("GET", "/") == 403
    [line] = until(
        lambda: [
            x for x in lines(guard.folder / "audit.jsonl") if x["status"] == 303 and x["operation"] == "DisableUser"
        ],
        "its line",
    )
    assert (line["api"], line["principal"].endswith(name), line["permissions"][0]["action"]) == (
        "console",
        True,
        "admin:DisableUser",
    )


@own_process
def test_the_form_for_a_key_is_shown_to_those_who_may_make_one(guard):
    for action, status in ("iam:CreateAccessKey", 200), ("admin:AddAccessKey", 200), ("s3:*", 403):
        _, keys = new_user(guard, rule("Allow", action))
        console = Console(guard, keys.key, keys.secret)
        text = console.see("/me").text
        assert (keys.key in text, "Create key" in text) == (True, status == 200)
        assert console.submit("/me", do="create-key").status_code == status


@own_process
def test_sessions_forms_and_sign_ins_are_guarded(guard):
    name, keys = new_user(guard, rule("Allow", "*"))
    console, root = Console(guard, keys.key, keys.secret), Keys.declared(guard)
    assert "HttpOnly; SameSite=Strict" in console.answer.history[0].headers["set-cookie"]
    assert console.answer.headers["content-security-policy"].startswith("default-src 'none'")
    assert console.submit("/users", name="forged", csrf="wrong").status_code == 403
    assert root.query("GetUser", UserName="forged").status == 404
    stolen = console.cookies.get_dict()
    console.submit("/sign-out")
    assert requests.get(f"{guard.ops}/users", cookies=stolen).url.endswith("/sign-in")
    console = Console(guard, keys.key, keys.secret)
    for status in ("Inactive", "Active"):
        root.query("UpdateAccessKey", UserName=name, AccessKeyId=keys.key, Status=status)
    assert "typed text" in console.submit("/buckets/any", policy="typed text").text
    assert console.see("/users").url.endswith("/sign-in")
    statuses = [Console(guard, "ACME", "wrong").answer.status_code for _ in range(11)]
    assert (statuses, Console(guard, "ACME", secret_of("acme")).answer.status_code) == ([403] * 10 + [429], 429)


@own_process
def test_ten_thousand_users_come_in_pages(start_guard):
    users = {f"user-{number:05}": {} for number in range(10_000)}
    guard = start_guard(accounts={"acme": {"id": ACME, "root": keyed("acme"), "users": users}}, **AUDITED)
    console, seen, link = Console(guard, "ACME", secret_of("acme")), [], "?q=USER-099"
    while link:
        text = console.see("/users" + link.replace("&amp;", "&")).text
        seen.append(re.findall(r'href="/users/(user-\d+)"', text))
        link = "".join(re.findall(r'rel="next" href="(.*?)"', text))
    assert seen == [list(users)[9900:9950], list(users)[9950:]]
    assert console.see("/users").text.count("/users/user-") == 50


@own_process
def test_policies_and_roles_and_all_of_a_users_sources(guard, page):
    bucket, (name, keys) = guard.new_bucket(["a"]), new_user(guard, rule("Allow", "sts:AssumeRole"))
    page.goto("/policies")
    page.get_by_label("New policy's name").fill("readers")
    press(page, "Create policy")
    for version in range(6):  # one more than are kept
        page.get_by_label("Policy", exact=True).fill(
            document(allow(None, "s3:GetObject", f"{bucket}/*", Sid=f"V{version}"))
        )
        press(page, "Save")
    assert "This is v6" in page.content()
    page.goto("/roles")
    page.get_by_label("New role's name").fill("auditor")
    press(page, "Create role")
    page.get_by_label("Policy's name").fill("readers")
    press(page, "Attach policy")
    look(page, "role")
    assumed = keys.client("sts").assume_role(RoleArn=arn("role/auditor"), RoleSessionName="one")["Credentials"]
    assert Keys.issued(guard, assumed).s3("GET", f"/{bucket}/a") == 200
    page.get_by_label("Trust policy").fill(page.get_by_label("Trust policy").input_value().replace('"Allow"', '"Deny"'))
    press(page, "Save")
    with fails("AccessDenied"):
        keys.client("sts").assume_role(RoleArn=arn("role/auditor"), RoleSessionName="two")

    guard.client("acme", service="iam").add_user_to_group(UserName=name, GroupName="staff")
    guard.set_policy(bucket, deny(arn("group/staff"), "s3:DeleteObject", f"{bucket}/*"))
    page.goto(f"/users/{name}")
    page.get_by_label("Policy's name").fill("readers")
    press(page, "Attach policy")
    look(page, "user-sources")
    sources = page.locator("section", has_text="from all sources").locator("li > span").all_inner_texts()
    assert sources == ["readers Attached", "own Inline", "no-access The group staff", f"{bucket} A bucket's policy"]
    page.get_by_role("link", name="readers").click()
    look(page, "policy")
    assert page.locator("section", has_text="Used by").locator("a").all_inner_texts() == [name, "auditor"]


@own_process
def test_starting_points_are_added_to_the_editor_and_do_what_they_say(guard, page, backend):
    bucket = guard.new_bucket(["a"])
    page.goto(f"/buckets/{bucket}")
    page.get_by_label("The group that is to read").fill("staff")
    for start in "Read-only for the group", "Write-once":
        press(page, start)
    look(page, "starting-points")
    assert guard.raw("kim")("GET", f"/{bucket}/a").status == 403
    press(page, "Save")
    assert [guard.raw(who)("GET", f"/{bucket}/a").status for who in ("kim", None)] == [200, 403]
    with backend.refuses(bucket):
        guard["ada"].put_object(Bucket=bucket, Key="a", Body=b"new")
    page.goto(f"/buckets/{bucket}")
    press(page, "Public read")
    press(page, "Save")
    press(page, "Save")  # past the warning
    assert guard.raw(None)("GET", f"/{bucket}/a").status == 200


@own_process
def test_who_can_use_a_bucket_and_what_an_edit_would_change(guard, page):
    bucket = guard.new_bucket()
    guard.set_policy(bucket, allow(["kim", GLOBEX], "s3:GetObject", f"{bucket}/shared/*"))
    page.goto(f"/buckets/{bucket}")
    assert set(page.inner_text("#who-read").split(", ")) == {"acme/root", "acme/ada", "acme/rex", "acme/kim (in part)"}
    assert page.inner_text("#who-write") == "acme/root, acme/ada"
    assert (GLOBEX in page.inner_text("#who"), "gil" in page.content(), "globex" in page.content()) == (
        True,
        False,
        False,
    )
    page.get_by_label("Bucket policy").fill(document(allow("lee", "s3:PutObject", f"{bucket}/{MARKUP}")))
    press(page, "Check")
    look(page, "preview")
    assert (
        f"acme/lee could newly s3:PutObject, s3:PutOverwriteObject, such as on arn:aws:s3:::{bucket}/{MARKUP}"
        in page.inner_text("#newly_allowed")
    )
    assert "acme/kim could no longer s3:GetObject" in page.inner_text("#newly_refused")
    assert ("gil" in page.content(), "lee" in guard["acme"].get_bucket_policy(Bucket=bucket)["Policy"]) == (
        False,
        False,
    )
    root = Keys.declared(guard).client("iam")
    root.create_user(UserName="zoe")
    made = root.create_policy(PolicyName="own", PolicyDocument=document(allow(None, "s3:GetObject", f"{bucket}/a")))
    root.attach_user_policy(UserName="zoe", PolicyArn=made["Policy"]["Arn"])
    root.create_role(
        RoleName="job",
        AssumeRolePolicyDocument=document({"Effect": "Allow", "Principal": {"AWS": ACME}, "Action": "sts:AssumeRole"}),
    )
    root.attach_role_policy(RoleName="job", PolicyArn=made["Policy"]["Arn"])
    theirs = guard.new_bucket(owner="globex")
    guard.set_policy(theirs, deny(arn("assumed-role/job/merger"), "s3:*", theirs), owner="globex")
    page.goto("/policies/own")
    page.fill("#policy", document(allow(None, "s3:*Object", f"{bucket}/a")))
    press(page, "Check")
    assert "acme/zoe, acme/role/job could newly s3:PutObject" in page.inner_text("#newly_allowed")
    assert "merger" not in page.content()

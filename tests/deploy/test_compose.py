import yaml

from tests.deploy.tools import CONFIGS, DRAIN_TIME, SUPERVISOR_SLACK


def service(name):
    return yaml.safe_load((CONFIGS / "compose/compose.yaml").read_text())["services"][name]


def test_the_supervisor_is_left_to_drain():
    drain_time = yaml.safe_load((CONFIGS / "minio.yaml").read_text()).get("drain_time", DRAIN_TIME)
    assert int(service("s3guard")["stop_grace_period"].removesuffix("s")) > drain_time + SUPERVISOR_SLACK


def test_the_user_must_name_the_image_of_minio():
    assert service("minio")["image"].startswith("${MINIO_IMAGE:?")

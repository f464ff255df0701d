"""A one-node Ceph with its S3 gateway, in memory and on loopback, from the packages in DEBIAN_PACKAGES."""

import contextlib
import shutil
import subprocess
import tempfile
import uuid
from pathlib import Path

from tests.support.processes import free_port, is_listening, until

DEBIAN_PACKAGES = "radosgw ceph-mon ceph-osd ceph-common"
KEY, ADMIN, SECRET = "cephtestkey", "cephadminkey", "cephtestsecret"


def is_installed():
    return all(map(shutil.which, ("ceph", "ceph-mon", "ceph-osd", "monmaptool", "radosgw", "radosgw-admin")))


def _settings(home, cluster, monitor, port):
    no_auth = {f"auth_{side}_required": "none" for side in ("client", "cluster", "service")}
    one_copy = {
        "mon_allow_pool_size_one": "true",
        "osd_crush_chooseleaf_type": 0,
        **{f"osd_pool_default_{name}": value for name, value in (("size", 1), ("pg_num", 4), ("pgp_num", 4))},
        "osd_pool_default_pg_autoscale_mode": "off",
    }
    places = {"run_dir": home, "admin_socket": "", "log_file": home / "$name.log", "mon_cluster_log_file": home / "log"}
    places |= {f"{daemon}_data": home / daemon for daemon in ("mon", "osd", "rgw")}
    network = {
        "mon_host": monitor,
        "public_addr": "127.0.0.1",
        "cluster_addr": "127.0.0.1",
        "ms_mon_client_mode": "crc",
    }
    storage = {"osd_objectstore": "memstore", "memstore_device_bytes": 8 * 2**30, "mon_data_avail_crit": 0}
    classes = {"osd_class_load_list": "*", "osd_class_default_list": "*"}
    gateway = {
        "rgw_frontends": f"beast endpoint=127.0.0.1:{port} tcp_nodelay=1",
        "rgw_thread_pool_size": 32,
        "rgw_crypt_require_ssl": "false",
        "debug_rgw": 0,
    }
    return {"fsid": cluster} | no_auth | one_copy | places | network | storage | classes | gateway


@contextlib.contextmanager
def ceph():
    """Yields the gateway's URL, with its key."""
    with tempfile.TemporaryDirectory(prefix="ceph-") as folder, contextlib.ExitStack() as daemons:
        home, cluster, port = Path(folder), uuid.uuid4(), free_port()
        monitor = f"[v2:127.0.0.1:{free_port()}]"
        conf = home / "ceph.conf"
        lines = (f"{name} = {value}\n" for name, value in _settings(home, cluster, monitor, port).items())
        conf.write_text("[global]\n" + "".join(lines))
        for daemon in ("mon", "osd", "rgw"):
            (home / daemon).mkdir()

        def run(program, arguments):
            subprocess.run([program, "-c", conf, *arguments.split()], check=True, capture_output=True, timeout=180)

        def start(program, arguments):
            command = [program, "-c", conf, "-f", *arguments.split()]
            process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            daemons.callback(process.wait)
            daemons.callback(process.kill)

        run("monmaptool", f"--create --fsid {cluster} --addv a {monitor} {home}/map")
        run("ceph-mon", f"--mkfs -i a --monmap {home}/map")
        start("ceph-mon", "-i a")
        run("ceph", "osd create")
        run("ceph-osd", "--mkfs -i 0")
        start("ceph-osd", "-i 0")
        run(
            "radosgw-admin",
            f"user create --uid store --display-name store --max-buckets 0 --access-key {KEY} --secret {SECRET}",
        )
        run(
            "radosgw-admin",
            f"user create --uid admin --display-name admin --admin --access-key {ADMIN} --secret {SECRET}",
        )
        start("radosgw", "-n client.rgw")
        until(lambda: is_listening(port), "the Ceph gateway", 180)
        yield f"http://{KEY}:{SECRET}@127.0.0.1:{port}"

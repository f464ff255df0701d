"""A PostgreSQL of the tests' own, on loopback, and a link to it that can be cut."""

import contextlib
import glob
import os
import shutil
import signal
import socket
import socketserver
import subprocess
import tempfile
import threading
from pathlib import Path

from tests.support.clients import unique
from tests.support.processes import free_port, missing, running, until

STATE_KEY = "a state key s3cr3t of more than thirty-two characters"


class Postgres:
    def __init__(self, standby_of=None):
        path = os.pathsep.join([*sorted(glob.glob("/usr/lib/postgresql/*/bin"), reverse=True), os.environ["PATH"]])
        self.bin = os.path.dirname(os.path.realpath(shutil.which("initdb", path=path) or missing("PostgreSQL")))
        self.folder, self.port = tempfile.mkdtemp(prefix="postgres-"), free_port()
        self.options = {"cwd": self.folder, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        if os.geteuid() == 0:  # which PostgreSQL refuses
            shutil.chown(self.folder, "postgres")
            self.options["user"] = "postgres"
        command = [f"{self.bin}/initdb", "-N", "-A", "trust", "-E", "UTF8", "-U", "guard", "."]
        if standby_of:
            command = [f"{self.bin}/pg_basebackup", "-NR", "-c", "fast", "-D", ".", "-d", standby_of.url("postgres")]
        subprocess.run(command, check=True, **self.options)

    def start(self):
        command = [f"{self.bin}/postgres", "-D", ".", "-h", "127.0.0.1", "-k", "", "-p", str(self.port)]
        self.process = subprocess.Popen(command, **self.options)
        until(lambda: self.sql("postgres", "SELECT 1").returncode == 0, "PostgreSQL")
        return self

    def stop(self):
        """As abruptly as a crash."""
        self.process.send_signal(signal.SIGQUIT)
        self.process.wait()

    __enter__ = start

    def __exit__(self, *_):
        self.stop()
        shutil.rmtree(self.folder)

    def sql(self, database, text):
        return subprocess.run([f"{self.bin}/psql", "-Atc", text, self.url(database)], capture_output=True, text=True)

    def set(self, **settings):
        for name, value in settings.items():
            self.sql("postgres", f"ALTER SYSTEM SET {name} = '{value}'").check_returncode()
        self.sql("postgres", "SELECT pg_reload_conf()")

    @contextlib.contextmanager
    def pgbouncer(self):
        """Yields its port. It pools sessions."""
        program, port = (
            shutil.which("pgbouncer", path=f"{os.environ['PATH']}:/usr/sbin") or missing("PgBouncer"),
            free_port(),
        )
        Path(self.folder, "users.txt").write_text('"guard" "s3cr3t"\n')
        own = (
            f"listen_addr=127.0.0.1\nlisten_port={port}\nunix_socket_dir=\nauth_type=scram-sha-256\nauth_file=users.txt"
        )
        Path(self.folder, "pool.ini").write_text(
            f"[databases]\n*=host=127.0.0.1 port={self.port}\n[pgbouncer]\n{own}\n"
        )
        with running([program, "pool.ini"], port, **self.options):
            yield port

    def url(self, database, port=None):
        return f"postgresql://guard:s3cr3t@127.0.0.1:{port or self.port}/{database}"

    def new_database(self):
        self.sql("postgres", f'CREATE DATABASE "{(name := unique())}"').check_returncode()
        return name

    def settings(self, database, port=None):
        return {"state": self.url(database, port), "state_key": STATE_KEY}


class Link(socketserver.ThreadingTCPServer):
    """Passes bytes to a port while `up` is set. Otherwise they wait, as in a network that has parted."""

    daemon_threads = True

    def __init__(self, target):
        super().__init__(("127.0.0.1", 0), None)
        self.target, self.port, self.up = target, self.server_address[1], threading.Event()
        self.up.set()
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    def finish_request(self, client, _address):
        with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", self.target)) as server:
            threading.Thread(target=self._pump, args=[server, client], daemon=True).start()
            self._pump(client, server)

    def _pump(self, source, sink):
        with contextlib.suppress(OSError):
            while (data := source.recv(65536)) and self.up.wait(120):
                sink.sendall(data)
            sink.shutdown(socket.SHUT_RDWR)

    def __exit__(self, *_):
        self.up.set()
        self.shutdown()
        self.server_close()

"""A real PostgreSQL server on loopback, for the tests alone."""

import os
import pwd
import shutil
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from tests.support import need

PASSWORD = "correct-horse-battery"


class Server:
    def __init__(self, port):
        self.port, self._numbers = port, count()

    def url(self, database, user="margrave", password=PASSWORD):
        return f"postgresql://{user}:{password}@127.0.0.1:{self.port}/{database}"

    def execute(self, statement):
        import psycopg

        with psycopg.connect(self.url("postgres"), autocommit=True) as connection:
            connection.execute(statement)

    def new_database(self):
        name = f"inventory_{next(self._numbers)}"
        self.execute(f"CREATE DATABASE {name}")
        return self.url(name)


@contextmanager
def running_server():
    found = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    need(found, "PostgreSQL is not installed")
    # PostgreSQL refuses to run as root, and nobody else can enter pytest's own folders.
    owner = pwd.getpwnam("nobody") if os.geteuid() == 0 else None
    identity = {"user": owner.pw_uid, "group": owner.pw_gid, "extra_groups": []} if owner else {}
    with tempfile.TemporaryDirectory(prefix="margrave-postgres-") as folder, socket.socket() as probe:

        def call(program, *arguments):
            command = [Path(found).resolve().with_name(program), "-D", "data", *arguments]
            done = subprocess.run(command, cwd=folder, capture_output=True, text=True, **identity)
            assert done.returncode == 0, done.stdout + done.stderr

        Path(folder, "password").write_text(PASSWORD)
        for path in (folder, Path(folder, "password")) if owner else ():
            os.chown(path, owner.pw_uid, owner.pw_gid)
        call(
            "initdb", "-U", "margrave", "--pwfile=password", "--auth=md5", "--no-sync", "--locale=C", "-EUTF8"
        )
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
        probe.close()
        options = f"-h 127.0.0.1 -p {port} -k '' -c fsync=off -c shared_buffers=16MB"
        call("pg_ctl", "-l", "log", "-o", options, "-w", "start")
        try:
            yield Server(port)
        finally:
            call("pg_ctl", "-m", "immediate", "-w", "stop")

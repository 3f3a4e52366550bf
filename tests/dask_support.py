"""A Dask scheduler and workers, each a process of its own, on 127.0.0.1."""

import json
import os
import subprocess
import sys
import time

_LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


class LoopbackCluster:
    def __init__(self, folder):
        self.folder, self.processes = folder, []

    def __enter__(self):
        from distributed import Client

        try:
            file = self.folder / "scheduler.json"
            self._start("dask_scheduler", "--port", "0", "--scheduler-file", file)
            wait_until(lambda: file.exists() and file.read_text().endswith("}"))
            self.address = json.loads(file.read_text())["address"]
            self.client = Client(self.address, set_as_default=False)
        except BaseException:
            self._stop()
            raise
        return self

    def __exit__(self, *error):
        try:
            self.client.close()
        finally:
            self._stop()

    @property
    def workers(self):
        return [each for each in self.processes[1:] if each.poll() is None]

    def add_workers(self, count, **environment):
        expected = len(self.client.nthreads()) + count
        options = "--no-nanny", "--nthreads", "1", "--local-directory", self.folder
        workers = [self._start("dask_worker", self.address, *options, **environment) for _ in range(count)]
        self.client.wait_for_workers(expected, timeout=120)
        return workers

    def kill(self, worker):
        expected = len(self.client.nthreads()) - 1
        worker.kill()
        worker.wait()
        wait_until(lambda: len(self.client.nthreads()) == expected)

    def _start(self, program, *arguments, **environment):
        command = [sys.executable, "-m", f"distributed.cli.{program}", *map(str, arguments), *_LOOPBACK]
        with (self.folder / f"{program}-{len(self.processes)}.log").open("w") as log:
            process = subprocess.Popen(
                command, stdout=log, stderr=log, env=os.environ | environment, cwd=self.folder
            )
        self.processes.append(process)
        return process

    def _stop(self):
        for process in self.processes:
            process.kill()
            process.wait()


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)

"""Starts `terrace web` on a free port of the loopback address, and asks it."""

import contextlib
import http.client
import json
import re
import subprocess

from harness import TERRACE


class Site:
    def __init__(self, process):
        self.process = process
        self.greeting = process.stdout.readline()
        self.port = int(re.search(r":(\d+)/", self.greeting)[1])
        self.token = (re.search(r"#token=(\S+)", self.greeting) or [None, None])[1]
        self.url = f"http://127.0.0.1:{self.port}/"

    def request(self, path, token=None, method="GET", **headers):
        """The status, the headers and the body."""
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=30)) as connection:
            connection.request(method, path,
                               headers={**headers, **({"Authorization": f"Bearer {token}"} if token else {})})
            response = connection.getresponse()
            return response.status, response.headers, response.read().decode()

    def json(self, path, token=None):
        status, _, body = self.request(path, token)
        assert status == 200, body
        return json.loads(body)


@contextlib.contextmanager
def serving(mountpoint, *words, listen="127.0.0.1:0", before=()):
    """`before` holds the words of a program that runs it."""
    with subprocess.Popen([*before, TERRACE, "web", "--listen", listen, *words, mountpoint],
                          stdout=subprocess.PIPE, text=True) as process:
        try:
            yield Site(process)
        finally:
            process.terminate()

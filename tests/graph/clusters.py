"""What the tests of clusters share: a run that stops midway until it is let go, and a link that can be cut."""

import os
import socket
import threading
import time
import uuid
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path

from numpy.testing import assert_array_equal

from benchmarks.processes import wait_until
from tests.graph.toys import Tensor, expected_mean, kept_ramp, mean
from xvagraph import Engine, Paths, node
from xvagraph.graph._maintenance import verify

PATHS = Paths(48, 4)
#: Far longer than anything should take: it only keeps a failing test from hanging.
SECONDS = 120


@node(stage="gate")
def gate(tensor: Tensor, folder: str) -> Tensor:
    """Lets two blocks through, and holds the others until the file `open` appears."""
    files = Path(folder)
    if len(list(files.glob("passed-*"))) >= 2:
        (files / f"held-{os.getpid()}").touch()
        while files.exists() and not (files / "open").exists():
            time.sleep(0.01)
        if (files / "fail").exists():
            raise ZeroDivisionError("planted")
    (files / f"passed-{tensor.values[0, 0]:.0f}-{uuid.uuid4().hex}").touch()
    return tensor


class Gated:
    """A study whose blocks pass a gate, with the cache that it runs on."""

    def __init__(self, folder, cache=None):
        self.folder, self.cache = folder / "gate", cache or folder / "cache"
        self.folder.mkdir()
        self.study = mean(gate(kept_ramp(PATHS), str(self.folder)))

    def start(self, scheduler):
        """Computes it on another thread, and gives the future of its result."""
        result = Future()

        def compute():
            try:
                with Engine(self.cache, scheduler=scheduler) as engine:
                    found = engine.compute(self.study)
                result.set_result(found)
            except BaseException as error:
                result.set_exception(error)

        threading.Thread(target=compute, daemon=True).start()
        return result

    def wait_for(self, *workers):
        wait_until(lambda: all((self.folder / f"held-{each.pid}").exists() for each in workers))

    def open(self):
        (self.folder / "open").touch()

    def passed(self):
        """The first path of each block, once for each time that it was computed."""
        return sorted(int(file.name.split("-")[1]) for file in self.folder.glob("passed-*"))

    def assert_right(self, result):
        assert_array_equal(result.result(SECONDS), expected_mean(PATHS.count))
        assert verify(self.cache).damaged == ()

    def assert_resumes(self, finished, scheduler=None):
        """A second run is right, and leaves the `finished` blocks alone."""
        assert len(finished) >= 2
        self.open()
        self.assert_right(self.start(scheduler))
        assert [block for block in self.passed() if block in finished] == finished


class Link:
    """Forwards a loopback port to another, and counts the bytes that go either way."""

    def __init__(self, port):
        self.bytes, self._target, self._is_cut, self._sockets = 0, port, False, []
        self._lock, self._server = threading.Lock(), socket.create_server(("127.0.0.1", 0))
        self.port = self._server.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self):
        with self._lock:
            self._is_cut = True
            while self._sockets:
                _hang_up(self._sockets.pop())

    def restore(self):
        self._is_cut = False

    def _accept(self):
        with suppress(OSError):
            while True:
                near = self._server.accept()[0]
                with self._lock:
                    if self._is_cut:
                        _hang_up(near)
                        continue
                    far = socket.create_connection(("127.0.0.1", self._target))
                    self._sockets += near, far
                for pair in (near, far), (far, near):
                    pair[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self._forward, args=pair, daemon=True).start()

    def _forward(self, source, sink):
        with suppress(OSError):
            while data := source.recv(2**16):
                with self._lock:
                    self.bytes += len(data)
                sink.sendall(data)
        _hang_up(sink)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.cut()
        _hang_up(self._server)


def _hang_up(connection):
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
    connection.close()

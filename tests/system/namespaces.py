"""Network namespaces of the tests' own, which go when their last user does."""

import contextlib
import ctypes
import os
import subprocess

import pytest

_NEW_NET = 0x40000000
_libc = ctypes.CDLL(None, use_errno=True)


def _current():
    return os.open("/proc/thread-self/ns/net", os.O_RDONLY)


class Namespace:
    def __init__(self, ip):
        self._ip, outer = ip, _current()
        if _libc.unshare(_NEW_NET):
            pytest.skip("this user may not make a network namespace")
        self.fd = _current()
        _libc.setns(outer, _NEW_NET)
        os.close(outer)
        self.ip("link set lo up")

    def close(self):
        os.close(self.fd)

    @contextlib.contextmanager
    def entered(self):
        """Sockets and processes that this thread makes meanwhile are inside."""
        outer = _current()
        assert _libc.setns(self.fd, _NEW_NET) == 0
        try:
            yield
        finally:
            _libc.setns(outer, _NEW_NET)
            os.close(outer)

    def ip(self, command):
        with self.entered():
            subprocess.run([self._ip, *command.split()], check=True)

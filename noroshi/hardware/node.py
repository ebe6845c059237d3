"""A device node, and the seam at which a simulator can stand in for the kernel.

If the path is a Unix socket, each ioctl, read and write is sent to it as one packet.
"""

import fcntl
import os
import socket
import struct
import tempfile
from pathlib import Path

from noroshi.hardware import DeviceError
from noroshi.hardware.socket_device import SocketDevice

_HEAD = struct.Struct("=cI")


class Node:
    def __init__(self, path: str) -> None:
        self._socket = None
        if Path(path).is_socket():
            self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
            self._socket.settimeout(2)
            try:
                self._socket.connect(path)
            except OSError:
                self._socket.close()
                raise
        self.fd = self._socket.fileno() if self._socket else os.open(path, os.O_RDWR)

    def close(self) -> None:
        self._socket.close() if self._socket else os.close(self.fd)

    def ioctl(self, request: int, argument: bytes | int) -> bytes:
        """Gives the argument as the kernel has left it."""
        if self._socket:
            data = struct.pack("=I", argument) if isinstance(argument, int) else argument
            return self._ask(_HEAD.pack(b"i", request) + data)
        if isinstance(argument, int):
            fcntl.ioctl(self.fd, request, argument)
            return b""
        return fcntl.ioctl(self.fd, request, argument)

    def read(self, count: int) -> bytes:
        return self._ask(_HEAD.pack(b"r", count)) if self._socket else os.read(self.fd, count)

    def write(self, data: bytes) -> None:
        os.write(self.fd, self.framed(data))

    def framed(self, data: bytes) -> bytes:
        """What another process must write to `fd` for the device to get `data`."""
        return _HEAD.pack(b"w", 0) + data if self._socket else data

    def _ask(self, packet: bytes) -> bytes:
        assert self._socket
        self._socket.send(packet)
        answer = self._socket.recv(4096)
        if not answer:
            raise DeviceError("the device is gone")
        if answer[0]:
            raise OSError(answer[0], os.strerror(answer[0]))
        return answer[1:]


class SimulatedNode(SocketDevice):
    def __init__(self) -> None:
        self._folder = tempfile.TemporaryDirectory()
        self.port = f"{self._folder.name}/node"
        listener = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        listener.bind(self.port)
        listener.listen()
        super().__init__(listener)

    def close(self) -> None:
        super().close()
        self._folder.cleanup()

    def ioctl(self, request: int, argument: bytes) -> bytes:
        raise NotImplementedError

    def read(self, count: int) -> bytes:
        raise NotImplementedError

    def write(self, data: bytes) -> None:
        raise NotImplementedError

    def answer(self, request: bytes) -> bytes:
        (kind, number), data = _HEAD.unpack_from(request), request[_HEAD.size :]
        if kind == b"w":
            self.write(data)
            return b""
        try:
            return b"\0" + (self.ioctl(number, data) if kind == b"i" else self.read(number))
        except OSError as error:
            return bytes([error.errno or 5])

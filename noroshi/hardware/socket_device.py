"""The far end of a socket, for simulators."""

import contextlib
import os
import select
import socket
import threading


class SocketDevice:
    """Serves its clients on one thread. By default it listens on a free TCP port of loopback."""

    def __init__(self, listener: socket.socket | None = None, port: int = 0) -> None:
        self._listener = listener or socket.create_server(("127.0.0.1", port))
        self.address = self._listener.getsockname()
        self._stop_read, self._stop_write = os.pipe()
        self._thread = threading.Thread(target=self._serve, name="simulator", daemon=True)
        self._thread.start()

    def greeting(self) -> bytes:
        return b""

    def answer(self, request: bytes) -> bytes:
        raise NotImplementedError

    def close(self) -> None:
        """Unplug the device."""
        if self._thread.is_alive():
            os.close(self._stop_write)
            self._thread.join()
            os.close(self._stop_read)

    def _serve(self) -> None:
        clients: list[socket.socket] = []
        while True:
            waiting = [self._stop_read, *(one.fileno() for one in (self._listener, *clients))]
            ready = select.select(waiting, [], [])[0]
            if self._stop_read in ready:
                break
            for client in [one for one in clients if one.fileno() in ready]:
                request = b""
                with contextlib.suppress(OSError):
                    if (request := client.recv(2**17)) and (answer := self.answer(request)):
                        client.sendall(answer)
                if not request:
                    clients.remove(client)
                    client.close()
            if self._listener.fileno() in ready:
                clients.append(client := self._listener.accept()[0])
                if greeting := self.greeting():
                    client.sendall(greeting)
        for one in (self._listener, *clients):
            one.close()

"""Messages between a sandbox and its host: a length, then a pickle."""

import pickle
import socket
from typing import Any

_HEADER = 8  # bytes


class Channel:
    """Pickled messages over a socket, each after its length."""

    def __init__(self, connection: socket.socket) -> None:
        connection.settimeout(None)
        self.connection = connection
        self._buffer = bytearray()

    def send(self, message: Any) -> None:
        """Send one whole message."""
        data = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
        self.connection.sendall(len(data).to_bytes(_HEADER) + data)

    def wait(self) -> Any:
        """The next whole message. Raises `EOFError` when the other side is gone."""
        while (message := self.receive()) is None:
            pass
        return message

    def receive(self) -> Any:
        """Read once. The message if that completes it, else `None`. Raises `EOFError` when the other side is gone."""
        try:
            data = self.connection.recv(1 << 16)
        except ConnectionError:
            data = b""
        if not data:
            raise EOFError
        self._buffer += data
        if len(self._buffer) < _HEADER + int.from_bytes(self._buffer[:_HEADER]):
            return None
        whole, self._buffer = self._buffer, bytearray()  # the two sides take turns, so nothing follows a message
        return pickle.loads(memoryview(whole)[_HEADER:])

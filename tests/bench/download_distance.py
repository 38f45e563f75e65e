"""Putting a loopback server far away."""

import queue
import socket
import threading
import time
from contextlib import suppress

from tests.support.servers import Listener


class Distance(Listener):
    """A relay that makes everything take a round trip's time, the TCP and TLS handshakes included."""

    def __init__(self, server, round_trip, rate=None):
        """`rate` is the most bytes a second on each connection."""
        super().__init__()
        self._behind, self._round_trip = server.server_address, round_trip
        self._rate = rate
        self.url, self.files = f"https://127.0.0.1:{self.server_address[1]}", server.files

    def finish_request(self, request, client_address):
        time.sleep(self._round_trip)
        with socket.create_connection(self._behind) as upstream:
            threading.Thread(target=self._carry, args=(upstream, request), daemon=True).start()
            self._carry(request, upstream)

    def _carry(self, source, sink):
        on_the_way = queue.SimpleQueue()
        sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        threading.Thread(target=self._hand_over, args=(on_the_way, sink), daemon=True).start()
        free_at = 0
        with suppress(OSError):
            while data := source.recv(1 << (17 if self._rate else 20)):
                on_the_way.put((time.monotonic() + self._round_trip / 2, data))
                if self._rate:  # A late wake-up is made up for, but an idle time earns no burst.
                    free_at = max(free_at, time.monotonic() - 0.01) + len(data) / self._rate
                    time.sleep(max(0, free_at - time.monotonic()))
        on_the_way.put(None)

    @staticmethod
    def _hand_over(on_the_way, sink):
        with suppress(OSError):
            for due, data in iter(on_the_way.get, None):
                time.sleep(max(0, due - time.monotonic()))
                sink.sendall(data)
            sink.shutdown(socket.SHUT_WR)


class RoundTrips:
    """A Site's `before`: it holds each answer back, and counts the longest chain of requests that waited in turn."""

    def __init__(self, delay):
        self._delay = delay
        self.count = 0

    def __call__(self, handler):
        depth = self.count + 1
        time.sleep(self._delay)
        self.count = max(self.count, depth)

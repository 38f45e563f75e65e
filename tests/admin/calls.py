"""Requests to a signing server, written from the API's description with none of the product's code."""

import hashlib
import http.client
import json
import os
import time
from urllib.parse import urlsplit

from tests.support.mirrors import b64, to_json


def auth(key, body=b"", timestamp=None, nonce=None):
    timestamp, nonce = str(timestamp or int(time.time())), nonce or os.urandom(8).hex()
    signature = key.secret.sign(hashlib.sha512(f"{timestamp}##{nonce}##".encode() + body).digest()).signature
    return {
        "X-asfld-timestamp": timestamp,
        "X-asfld-nonce": nonce,
        "X-asfld-pk": key.text,
        "X-asfld-sig": b64(signature),
    }


def send(server, path, body=None, headers=None):
    connection = http.client.HTTPConnection(urlsplit(server.url).netloc)
    connection.request("GET" if body is None else "POST", path, body, headers or {})
    answer = connection.getresponse()
    answer.body = answer.read()
    connection.close()
    return answer


def post(server, route, key, value):
    body = value if isinstance(value, bytes) else to_json(value)
    answer = send(server, f"/v1/{route}", body, auth(key, body))
    return answer.status, json.loads(answer.body)

"""The health check of `server` or of `client`. It runs often, so it imports nothing of ours."""

import json
import os
import sys
from http.client import HTTPConnection, HTTPException

# Below the engine's own limit, so that the reason gets into its record.
_SECONDS = 3


def server_fault() -> str | None:
    status, _ = _get(f"127.0.0.1:{os.environ.get('CODEDCAST_PORT', 8000)}", "/healthz", {})
    return None if status == 200 else f"/healthz answers {status}"


def client_fault() -> str | None:
    """Only the server knows whether a client hears it, and it drops one that falls silent."""
    with open(os.environ["CODEDCAST_TOKEN_FILE"]) as file:
        headers = {"Authorization": f"Bearer {file.read().strip()}"}
    server = os.environ["CODEDCAST_SERVER"].removeprefix("http://")
    status, body = _get(server, "/api/v1/status", headers)
    if status != 200:
        return f"the server answers {status}"
    for client in json.loads(body)["clients"]:
        if client["name"] == os.environ["CODEDCAST_NAME"] and client["connected"]:
            return client["error"] and str(client["error"])
    return "the server has no connection from this client"


def _get(address: str, path: str, headers: dict[str, str]) -> tuple[int, bytes]:
    connection = HTTPConnection(address, timeout=_SECONDS)
    try:
        connection.request("GET", path, headers=headers)
        response = connection.getresponse()
        return response.status, response.read()
    finally:
        connection.close()


if __name__ == "__main__":
    try:
        sys.exit({"server": server_fault, "client": client_fault}[sys.argv[1]]())
    except (OSError, HTTPException) as error:
        sys.exit(f"cannot ask the server: {error}")

"""Serve the page on the loopback address until it is stopped."""

import contextlib
import socket
import threading
import webbrowser

from poolwise.commands.request import command
from poolwise.errors import InputError, require_extra
from .request import USUAL_PORT, ServeRequest

_LOOPBACK = "127.0.0.1"


def _listening_socket(port: int | None) -> socket.socket:
    """On this port; with None, on the usual port, or else on any that is free."""
    try:
        return socket.create_server((_LOOPBACK, USUAL_PORT if port is None else port))
    except OSError as error:
        if port is None:
            return _listening_socket(0)
        raise InputError(
            f"--port {port} cannot be used: {error.strerror}. Choose another, or leave it out."
        ) from None


@command(ServeRequest)
def serve(request: ServeRequest) -> str:
    uvicorn, _ = (require_extra(name, "web") for name in ("uvicorn", "starlette"))
    from .server import application

    with _listening_socket(request.port) as listener:
        # Accepted connections inherit this. Without it, a short answer can wait 40 ms.
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        port = listener.getsockname()[1]
        address = f"http://{_LOOPBACK}:{port}/"
        settings = uvicorn.Config(
            application(port),
            log_level="error",
            access_log=False,
            proxy_headers=False,
            timeout_graceful_shutdown=3,
            ws="none",
        )
        print(f"Poolwise is at {address}\nPress Ctrl-C to stop it.", flush=True)
        if request.browser:
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
        with contextlib.suppress(KeyboardInterrupt):
            uvicorn.Server(settings).run([listener])
    return "Stopped. No uploaded file was kept."

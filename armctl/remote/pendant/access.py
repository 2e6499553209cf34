"""Who may load the page and open its socket."""

import secrets
import socket
from urllib.parse import urlsplit

from aiohttp import web

from armctl.errors import ConfigError

HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Referrer-Policy": "no-referrer",  # The address holds the token.
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def host_and_port(http: str) -> tuple[str, int]:
    try:
        parts = urlsplit(f"//{http}")
        if not parts.hostname or parts.port is None or parts.netloc != http or "@" in http:
            raise ValueError
        parts.hostname.encode("idna")
    except ValueError:
        raise ConfigError(
            f"{http!r} is no address to listen at. Write host:port, such as 127.0.0.1:8642."
        ) from None
    return parts.hostname, parts.port


class Access:
    """The token is the first level of the path, so the page's relative links carry it."""

    def __init__(self, host: str) -> None:
        self._token = secrets.token_urlsafe(16)
        self._name = socket.gethostname().lower() if host in ("0.0.0.0", "::") else host

    def address(self, port: int) -> str:
        host = f"[{self._name}]" if ":" in self._name else self._name
        return f"http://{host}:{port}/{self._token}/"

    def check(self, request: web.Request, needs_origin: bool = False) -> None:
        """Raise HTTPForbidden unless the request comes from the page or from its address."""
        if not self._is_own_host(request):
            raise web.HTTPForbidden(text="Wrong Host. Open the address that armctl printed.")
        origin = request.headers.get("Origin")
        if (origin or needs_origin) and origin != f"http://{request.host}":
            raise web.HTTPForbidden(text="Wrong Origin. Only the pendant's own page may connect.")
        offered = request.match_info.get("token", "")
        if not (offered.isascii() and secrets.compare_digest(offered, self._token)):
            raise web.HTTPForbidden(text="Wrong token. Open the address that armctl printed last.")

    def _is_own_host(self, request: web.Request) -> bool:
        """Any other name may be a web site's, which has pointed its DNS here."""
        try:
            name = urlsplit(f"//{request.headers.get('Host', '')}").hostname
        except ValueError:
            return False
        reached_at = request.get_extra_info("sockname", [self._name])[0]
        return name in (self._name, reached_at, "localhost")

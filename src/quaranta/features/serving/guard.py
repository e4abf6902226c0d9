"""Who may speak to the server: only its own page, and not too much."""

import secrets
import time
from dataclasses import dataclass, field

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse, RedirectResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

LOOPBACK = "127.0.0.1"
MOST_BYTES = 64_000  # in a request
REQUESTS_A_SECOND, BURST = 100, 200
TICKET_SECONDS = 120  # time enough for a browser to start
HEADERS = {
    # Vega compiles its expressions, and places its marks with inline styles.
    "Content-Security-Policy": "default-src 'none'; script-src 'self' 'unsafe-eval'; "
    "style-src 'self' 'unsafe-inline'; img-src data: blob:; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
}


@dataclass
class Allowance:
    """An allowance limits the rate of requests, as a token bucket."""

    left: float = BURST
    since: float = field(default_factory=time.monotonic)

    def take(self, now: float) -> bool:
        self.left = min(BURST, self.left + (now - self.since) * REQUESTS_A_SECOND)
        self.since, is_allowed = now, self.left >= 1
        if is_allowed:
            self.left -= 1
        return is_allowed


@dataclass
class Ticket:
    """A ticket leads one request to the page.

    It stands in for the token on the browser's command line, which other users can read.
    """

    text: str = field(default_factory=secrets.token_urlsafe)
    until: float = 0.0  # it is worth nothing before it is issued

    def issue(self) -> str:
        self.until = time.monotonic() + TICKET_SECONDS
        return self.text

    def redeem(self, given: str) -> bool:
        is_valid = _is_same(given, self.text) and time.monotonic() < self.until
        if is_valid:
            self.until = 0.0
        return is_valid


@dataclass
class Guard:
    """A guard wraps the application. It refuses strangers, and adds headers to every reply."""

    app: ASGIApp
    port: int
    token: str
    ticket: Ticket
    allowance: Allowance = field(default_factory=Allowance)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(HEADERS)
            await send(message)

        headers, app = Headers(scope=scope), self.app
        given = scope["path"].removeprefix("/").partition("/")[0]
        refusal = self._refusal_of_strangers(headers)
        if not refusal and self.ticket.redeem(given):
            app = RedirectResponse(f"/{self.token}/", 303)
        elif refusal := refusal or self._refusal(given, headers):
            app = PlainTextResponse(*refusal, {"Connection": "close"})
        await app(scope, receive, send_with_headers)

    def _refusal_of_strangers(self, headers: Headers) -> tuple[str, int] | None:
        host, names = headers.get("host", ""), (LOOPBACK, "localhost")
        # Another site can point its own name at this machine, but cannot forge these two headers.
        if host not in (f"{name}:{self.port}".removesuffix(":80") for name in names):
            return "This server answers only to its own address.", 403
        if headers.get("origin", f"http://{host}") != f"http://{host}":
            return "This server answers only to its own page.", 403
        return None

    def _refusal(self, token: str, headers: Headers) -> tuple[str, int] | None:
        if not _is_same(token, self.token):
            return "Open the whole address that quaranta serve printed.", 403
        if not self.allowance.take(time.monotonic()):
            return "There are too many requests.", 429
        if "transfer-encoding" in headers:
            return "A request must state its length.", 411
        if int(headers.get("content-length", 0)) > MOST_BYTES:
            return "This request is too large.", 413
        return None


def _is_same(given: str, secret: str) -> bool:
    return secrets.compare_digest(given.encode(errors="replace"), secret.encode())

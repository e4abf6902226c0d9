"""The live page's server. One thread does all the running, so requests never compete for it."""

import asyncio
import os
import socket
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any, Self, TypeVar

import uvicorn
from pydantic import BaseModel, ConfigDict, ValidationError
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Mount, Route

from quaranta.errors import InputError
from quaranta.features.serving.address import Address, AddressFile, new_token
from quaranta.features.serving.amend import as_toml
from quaranta.features.serving.explorer import Choice
from quaranta.features.serving.guard import LOOPBACK, Guard, Ticket
from quaranta.features.serving.view import Question, answer
from quaranta.features.serving.watch import Watched
from quaranta.report.page import asset
from quaranta.report.vega import vega_bundle

MOST_CONNECTIONS, MOST_PAGES = 64, 32
SCRIPTS = ("dom.js", "places.js", "controls.js", "weeks.js", "results.js", "settings.js", "live.js")
Result = TypeVar("Result")


class Saving(BaseModel):
    """This request asks for a choice as a scenario of the study file."""

    model_config = ConfigDict(extra="forbid", strict=True)
    choice: Choice
    name: str


class Site:
    """A site holds the routes of the live page, and the one thread that runs the study."""

    def __init__(self, watched: Watched) -> None:
        self.watched = watched
        self.worker = ThreadPoolExecutor(1)
        self.turns: dict[str, int] = {}  # the latest question of each page

    def app(self, token: str) -> Starlette:
        script = "\n".join([asset("charts.js"), *map(_asset, SCRIPTS)])
        routes = [
            Route("/", _fixed(_asset("live.html"), "text/html")),
            Route("/live.css", _fixed(asset("base.css") + _asset("live.css"), "text/css")),
            Route("/live.js", _fixed(script, "text/javascript")),
            Route("/vega.js", _fixed(vega_bundle(), "text/javascript")),
            Route("/version", self.version),
            Route("/study", self.study),
            Route("/view", self.view, methods=["POST"]),
            Route("/scenario", self.scenario, methods=["POST"]),
        ]
        handlers = {InputError: _refused, ValidationError: _refused}
        return Starlette(routes=[Mount(f"/{token}", routes=routes)], exception_handlers=handlers)

    async def version(self, _: Request) -> Response:
        if self.watched.has_changed():
            await self._work(self.watched.refresh)
        edition = self.watched.edition
        return JSONResponse({"version": edition.described["version"], "problems": edition.problems})

    async def study(self, _: Request) -> Response:
        return JSONResponse(self.watched.edition.described)

    async def view(self, request: Request) -> Response:
        question = Question.model_validate_json(await request.body())
        self.turns[question.page] = max(question.turn, self.turns.pop(question.page, 0))
        if len(self.turns) > MOST_PAGES:
            del self.turns[next(iter(self.turns))]
        found = await self._work(partial(self._answer, question))
        return Response(status_code=204) if found is None else JSONResponse(found)

    async def scenario(self, request: Request) -> Response:
        saving = Saving.model_validate_json(await request.body())
        explorer = self.watched.edition.explorer
        start, changes = explorer.changes(saving.choice)
        try:
            await self._work(partial(explorer.outcome, saving.choice))
            return JSONResponse(
                {"toml": as_toml(explorer.study, start.scenario, changes, saving.name)}
            )
        except InputError as error:
            return JSONResponse({"problems": error.problems})

    def _answer(self, question: Question) -> dict[str, Any] | None:
        """Answer a question, or give None if a later one has overtaken it."""

        def is_wanted() -> bool:
            return self.turns.get(question.page, 0) <= question.turn

        edition = self.watched.edition
        if question.version not in (None, edition.described["version"]) or not is_wanted():
            return None
        found = answer(edition.explorer, question, is_wanted)
        return found if is_wanted() else None

    async def _work(self, job: Callable[[], Result]) -> Result:
        return await asyncio.wrap_future(self.worker.submit(job))


class Server:
    """A server takes its port when it is made. Port zero stands for any that is free."""

    def __init__(self, port: int = 0, token: str | None = None) -> None:
        # Without the protocol named, asyncio leaves each small reply waiting for 40 ms.
        self.socket = socket.socket(socket.AF_INET, socket.SOCK_STREAM, socket.IPPROTO_TCP)
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, os.name == "posix")
        try:
            self.socket.bind((LOOPBACK, port))
            self.socket.listen()
        except OSError as error:
            self.socket.close()
            raise InputError(f"--port {port}: {error.strerror}. Choose another.") from None
        self.port, self.token = self.socket.getsockname()[1], token or new_token()
        self.address = f"http://{LOOPBACK}:{self.port}/{self.token}/"
        self.is_lasting = False  # whether the next start will have this address too
        self._ticket = Ticket()
        self._running: uvicorn.Server | None = None

    @classmethod
    def for_study(cls, study: Path, port: int = 0, *, renew: bool = False) -> Self:
        """Take the address that the study last had, unless asked to `renew` it."""
        file = AddressFile.of(study)
        kept = (file.read() if file and not renew else None) or Address(token=new_token())
        try:
            server = cls(port or kept.port, kept.token)
        except InputError:
            if port:
                raise
            return cls()  # the study may be served already, and its bookmarks must go on working
        server.is_lasting = bool(file and file.write(Address(port=server.port, token=kept.token)))
        return server

    def address_for_one_visit(self) -> str:
        """Give an address that leads to the page once, and does not hold its token."""
        return f"http://{LOOPBACK}:{self.port}/{self._ticket.issue()}/"

    def run(self, watched: Watched, when_ready: Callable[[str], None]) -> None:
        """Serve until the process is interrupted or `stop` is called."""
        site = Site(watched)
        config = uvicorn.Config(
            Guard(site.app(self.token), self.port, self.token, self._ticket),
            log_level="error",  # the log of requests would show the token
            lifespan="off",
            ws="none",
            proxy_headers=False,
            server_header=False,
            limit_concurrency=MOST_CONNECTIONS,
            timeout_graceful_shutdown=2,
        )
        self._running = uvicorn.Server(config)
        when_ready(self.address)
        try:
            self._running.run([self.socket])
        finally:
            site.worker.shutdown(cancel_futures=True)

    def stop(self) -> None:
        if self._running:
            self._running.should_exit = True


def _asset(name: str) -> str:
    return (files("quaranta.features.serving") / "assets" / name).read_text(encoding="utf-8")


def _fixed(text: str, kind: str) -> Callable[[Request], Awaitable[Response]]:
    async def endpoint(_: Request) -> Response:
        return Response(text, media_type=kind)

    return endpoint


async def _refused(_: Request, error: Exception) -> Response:
    problems = getattr(error, "problems", ["This is not a request that the page makes."])
    return JSONResponse({"problems": problems}, 400)

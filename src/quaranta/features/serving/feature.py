"""The `serving` feature, which owns `quaranta serve`."""

from __future__ import annotations

import threading
import webbrowser
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated

from typer import Option

from quaranta.features.running.shared import (
    Runs,
    StoredFit,
    open_fitted,
    stochastic_runs,
)
from quaranta.framework.feature import Command, Feature, Reading
from quaranta.framework.invocation import Invocation
from quaranta.framework.options import SharedOptions
from quaranta.framework.terminal import console

if TYPE_CHECKING:
    from quaranta.inference.posterior import Posterior
    from quaranta.study.study import Study


Port = Annotated[
    int,
    Option(metavar="N", min=0, max=65_535, help="The port. By default, the study's last, or any."),
]
NoBrowser = Annotated[bool, Option("--no-browser", help="Only print the address.")]
NewAddress = Annotated[
    bool, Option("--new-address", help="Change the address, so that old bookmarks stop working.")
]


def serve(
    call: Invocation,
    runs: Runs = None,
    posterior: StoredFit = None,
    port: Port = 0,
    no_browser: NoBrowser = False,
    new_address: NewAddress = False,
) -> None:
    """Open a live page, whose curves, map and figures follow its controls.

    It follows the study's files too, as they are edited. Ctrl-C stops it.

    Example: quaranta serve reopening --port 8040
    """
    from quaranta.features.serving.server import Server
    from quaranta.features.serving.watch import Watched
    from quaranta.inference.storage import FILE
    from quaranta.study.document import find

    def announce(address: str) -> None:
        console().print(f"Serving at {address}\nOnly this machine can open it. Ctrl-C stops it.")
        if not server.is_lasting:
            console().print(
                "Bookmarks of this address will not outlast this start: the study's usual port is "
                "taken, or its address could not be kept in private. Try --new-address."
            )
        if not no_browser:  # a browser in the terminal would not return
            once = server.address_for_one_visit()
            threading.Thread(target=webbrowser.open, args=[once], daemon=True).start()

    def load() -> tuple[Study, Posterior | None, list[str]]:
        study, stored = open_fitted(call, posterior, stochastic_runs(runs))
        return study, stored, call.reader.warnings(study)

    server = Server.for_study(find(call.study), port, renew=new_address)
    stored_in = [posterior, posterior / FILE] if posterior else []
    with server.socket:
        watched = Watched(find(call.study), load, stored_in)
        with suppress(KeyboardInterrupt):
            server.run(watched, announce)


def _reading() -> Reading:
    from quaranta.features.serving import check, section

    return Reading(keys=section.ServingKeys, validate=check.validate)


SERVING: Feature[None] = Feature(
    name="serving",
    reading=_reading,
    commands=[Command(serve, SharedOptions.NONE, default_study="first-wave")],
)

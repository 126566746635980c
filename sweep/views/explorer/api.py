"""`sweep.explore`."""

import html
import os
import sys
import webbrowser
from typing import TYPE_CHECKING, Self

from sweep.errors import SweepError
from sweep.store.reading import Source

if TYPE_CHECKING:
    from sweep.views.explorer.server import Server


class Explorer:
    """A page that is being served at `address`. A notebook shows it."""

    def __init__(self, server: "Server") -> None:
        self._server, self.address = server, server.address

    def wait(self) -> None:
        """Serve until Ctrl-C, or until another thread closes it."""
        while self._server.thread.is_alive():
            self._server.thread.join(0.5)  # on Windows, Ctrl-C cannot end a wait that has no limit

    def close(self) -> None:
        self._server.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Explorer at {self.address}>"

    def _repr_html_(self) -> str:
        return f'<iframe src="{html.escape(self.address)}" width="100%" height="800" style="border: 0"></iframe>'


def explore(store: Source, *, port: int = 0, browser: bool = False) -> Explorer:
    """Serve a page on which ranges are dragged over all the samples of a store. It never writes to the store.

    The server runs in the background, on this machine alone, and answers only those who have its address.

    Parameters
    ----------
    store : str, path or xarray.Dataset
        A store, or a Dataset from `sweep.open` or `sweep.run`, which may be sliced or masked.
    port : int
        The port to listen on. By default, any that is free.
    browser : bool
        Open the page in the web browser, if there is a screen.

    Returns
    -------
    Explorer
        It has the page's `address`, `wait()` to serve until Ctrl-C, and `close()`; or use it in a `with` block.
        As the last value of a notebook's cell, it shows the page.

    Examples
    --------
    >>> model = sweep.Model(parameters={"r": 0.8, "K": 100}, outputs={"msy": "r*K/4"})
    >>> vary = {"r": [0.2, 1.0], "K": [80, 120]}
    >>> store = sweep.run(sweep.Pipeline(model=model, vary=vary, design={"samples": 1000}), "explore.zarr")
    >>> with sweep.explore(store) as page:
    ...     print(page.address)
    http://127.0.0.1:.../?key=...
    """
    from sweep.views.explorer.server import Server

    if not 0 <= port <= 65535:
        raise SweepError(f"port must be from 0 to 65535, not {port}.")
    explorer = Explorer(Server(store, port))
    has_screen = sys.platform != "linux" or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")))
    if browser and has_screen:  # else a text browser would take over the terminal
        webbrowser.open(explorer.address)
    return explorer

"""A notice board in Ray's head, on which a long task tells its driver how far it has come."""

import contextlib
import json
import threading
from collections.abc import Callable, Iterator
from typing import Any

from ray.experimental import internal_kv

_BOARD = b"sweep"
#: A task that ends sooner posts nothing, so quick ones cost the head nothing.
_EVERY_SECONDS = 2.0
_store: Any = internal_kv


@contextlib.contextmanager
def posting(key: str, news: Callable[[], Any]) -> Iterator[None]:
    ended = threading.Event()

    def post() -> None:
        posted = False
        while not ended.wait(_EVERY_SECONDS):
            _store._internal_kv_put(key, json.dumps(news()), namespace=_BOARD)
            posted = True
        if posted:
            _store._internal_kv_del(key, namespace=_BOARD)

    threading.Thread(target=post, daemon=True).start()
    try:
        yield
    finally:
        ended.set()


def posts(prefix: str) -> dict[str, Any]:
    keys = _store._internal_kv_list(prefix, namespace=_BOARD)
    found = {key.decode(): _store._internal_kv_get(key, namespace=_BOARD) for key in keys}
    return {key: json.loads(post) for key, post in found.items() if post}


def clear(prefix: str) -> None:
    """A task that was killed leaves its post behind."""
    _store._internal_kv_del(prefix, del_by_prefix=True, namespace=_BOARD)

"""Other libraries, each on the data of one job, in float32 and to our default tolerance.

A peer is told how many steps to take, so it pays for no stopping test that can be turned off.
Its module is imported only in its own process.
"""

import importlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

from . import judges
from .search import Method


class Peer(NamedTuple):
    """A library, as the table names it.

    Attributes:
        package: What must be installed.
        method: The module in this folder and its function that makes a `Method` of a problem.
        judge: It makes of a problem the test for both sides' answers.
    """

    name: str
    package: str
    method: str
    judge: Callable[[Any], judges.Judge]

    def prepare(self, problem: Any) -> tuple[Method, judges.Judge]:
        """The judge may have to compile our solver, and does so while the peer is imported."""
        module, function = self.method.split(".")
        with ThreadPoolExecutor(1) as pool:
            judge = pool.submit(self.judge, problem)
            build = getattr(importlib.import_module(f"{__name__}.{module}"), function)
        return build(problem), judge.result()


PEERS = {
    "nash": Peer("MPAX", "mpax", "with_mpax.nash", judges.duality_gap),
    "transport-stored": Peer("OTT-JAX", "ott", "with_ott.stored", judges.margins),
    "transport-in-blocks": Peer("OTT-JAX", "ott", "with_ott.online", judges.margins),
    "transport-64": Peer("FlashSinkhorn", "flash_sinkhorn", "with_flash.sinkhorn", judges.margins),
    "image": Peer("deepinv", "deepinv", "with_deepinv.denoising", judges.denoising),
    "deblurring": Peer("deepinv", "deepinv", "with_deepinv.deblurring", judges.deblurring),
}

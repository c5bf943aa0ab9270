"""The progress bar, the only host callback in the library."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from tqdm.auto import tqdm

from .control_flow import batch_max


class _Bar:
    """Opens at the first report. Compiled solves are cached, so the bar cannot belong to a call."""

    def __init__(self) -> None:
        self._bar: tqdm | None = None

    def __call__(self, new_steps: Any, gap: Any, running: Any) -> None:
        if self._bar is None:
            self._bar = tqdm(desc="solve", unit=" steps")
        self._bar.set_postfix_str(f"gap={float(gap):.2e}", refresh=False)
        self._bar.update(int(new_steps))
        if not running:
            self._bar.close()
            self._bar = None


_BAR = _Bar()


def report(new_steps: Array, gap: Array, running: Array) -> None:
    """Advance the bar, and close it unless `running`. A batch shows its largest gap."""
    gap = jnp.where(jnp.isnan(gap), 0, gap)
    jax.debug.callback(_BAR, batch_max(new_steps), batch_max(gap), batch_max(running))

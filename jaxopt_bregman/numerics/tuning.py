"""The sizes that suit each platform. They decide how fast a solve is, and never what it proves.

A CPU is fastest on blocks that stay in its cache. An accelerator pays a few microseconds for each
kernel, and more for each trip of a loop, so its blocks are only as small as its memory asks for.
The CPU's sizes were tuned on the benchmarks. The accelerator's follow from profiles on an H200,
where a kernel takes at least 1 µs, and a trip of a loop whose length is not known takes 20 µs.
"""

from typing import Any, NamedTuple

from ..core.devices import default_device, platform_of


class Tuning(NamedTuple):
    """Sizes are numbers of entries, unless they say otherwise."""

    # Passes over large arrays.
    row_block: int  # A block of rows, in a sum over the rows of a dense matrix.
    sparse_block: int  # The chunks that are read at a time from a few columns of a sparse matrix.
    cost_block: int  # A block of a transport cost matrix that is not stored.
    pixel_block: int | None  # The pixels that a sampler redraws at a time. None takes them all.
    strip_bytes: int | None  # A strip of an image that takes several steps alone. None takes none.
    parallel_scan: bool  # Whether running sums take logarithmically many steps.
    pairs: int  # The pairs of entries that can be compared in the time of a few trips of a loop.
    forms_twice: bool  # Whether a squared distance's exponential is cheaper to form than to keep.

    # A transport kernel is stored if it takes at most so many bytes, or this share of the device's
    # memory. A larger one is formed anew in each sweep, which takes about four times as long.
    kernel_bytes: int
    kernel_share: float

    # Working sets.
    largest_tableau: int  # Its columns. Each pivot reads the whole tableau twice.
    narrow: int  # A Hessian of so many columns costs about as much as six gradient steps.
    cheap_hessian: int  # The multiplications in a Hessian that takes a few milliseconds.
    pivot: int  # The entries that a gradient step reads in the time of one pivot.
    rough_copy: int  # The largest float32 copy of a float64 matrix that stays in cache.
    held_pivots: int  # Those that go into the tableau together, as one matrix product.
    pivots_per_trip: int  # Those in one trip of a loop, of which some may do nothing.

    # Games. Newton steps are the default up to so many actions of one player and so many payoffs,
    # and up to `most_payoffs` they finish what PDHG is slow at. PDHG then has so many steps for
    # each action, but at least `least_steps`.
    few_actions: int
    few_payoffs: int
    most_payoffs: int
    steps_per_action: float
    least_steps: int
    steps_per_certificate: int


_CPU = Tuning(
    row_block=2**16,
    sparse_block=2**10,
    cost_block=2**18,
    pixel_block=2**14,  # A conditional has some sixty temporaries for each pixel.
    strip_bytes=2**21,  # A solver's half dozen arrays then fit the last cache of most CPUs.
    parallel_scan=False,
    pairs=0,
    forms_twice=False,
    kernel_bytes=850 * 10**6,
    kernel_share=0.0,
    largest_tableau=704,  # It takes 4 MB.
    narrow=256,
    cheap_hessian=2**27,
    pivot=2**17,
    rough_copy=2**22,
    held_pivots=32,
    pivots_per_trip=1,
    few_actions=256,
    few_payoffs=2**20,
    most_payoffs=2**25,
    steps_per_action=8,  # They take about as long as the Newton method needs to compile and run.
    least_steps=4096,
    steps_per_certificate=2,
)
_ACCELERATOR = _CPU._replace(
    row_block=2**26,
    sparse_block=2**18,
    cost_block=2**28,
    pixel_block=None,
    strip_bytes=None,
    parallel_scan=True,
    pairs=2**27,
    forms_twice=True,
    kernel_share=1 / 8,
    rough_copy=0,
    held_pivots=0,
    pivots_per_trip=4,
    steps_per_action=0.25,  # They take a few times as long as the Newton method needs to run.
    least_steps=32,
    steps_per_certificate=8,
)
TUNINGS = {"cpu": _CPU, "gpu": _ACCELERATOR}


def tuning(*data: Any) -> Tuning:
    """The sizes for a computation on these pytrees. Any other accelerator takes those of a GPU."""
    return TUNINGS.get(platform_of(*data), TUNINGS["gpu"])


def stored_kernel_bytes() -> float:
    """The most memory that a transport kernel may take."""
    sizes, memory = tuning(), default_device().memory_stats() or {}
    return max(sizes.kernel_bytes, sizes.kernel_share * memory.get("bytes_limit", 0))


def block_length(length: int, most: int) -> int:
    """The length of the fewest equal blocks that cover `length`, none longer than `most`."""
    return -(-length // -(-length // most))

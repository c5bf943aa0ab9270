"""The counts of a soak, as Markdown."""

import collections
from typing import NamedTuple

LEAST_FLOAT64, LEAST_FLOAT32 = 0.99, 0.95  # The shares of well-posed problems that must converge.
HEADINGS = (
    "case",
    "problems",
    "well-posed",
    "false gaps",
    "false statuses",
    "judge unsure",
    "float64, jit",
    "float64, plain call",
    "float32, jit",
    "float32, plain call",
    "seconds",
)


class Counts(NamedTuple):
    problems: int
    well_posed: int
    false_gaps: int
    false_statuses: int
    unsure: int
    float64_jit: float | None
    float64_plain: float | None
    float32_jit: float | None
    float32_plain: float | None

    @classmethod
    def of(cls, trials):
        def having(field):
            return sum(any(getattr(verdict, field) for verdict in t.verdicts) for t in trials)

        def share(dtype, call):
            ends = [t.verdicts[call].converged for t in trials if t.well_posed and t.dtype == dtype]
            return sum(ends) / len(ends) if ends else None

        return cls(
            len(trials),
            sum(t.well_posed for t in trials),
            *map(having, ("false_gap", "false_status", "unsure")),
            share("float64", 0),
            share("float64", -1),
            share("float32", 0),
            share("float32", -1),
        )

    @property
    def passes(self):
        shares = [(share, LEAST_FLOAT64) for share in (self.float64_jit, self.float64_plain)]
        shares.append((self.float32_plain, LEAST_FLOAT32))
        enough = all(share is None or share >= least for share, least in shares)
        return enough and not self.false_gaps and not self.false_statuses


def table(trials, seconds):
    """A row for each case and one for all. Shares are those of the well-posed that converged."""

    def row(name, chosen, time):
        counts = Counts.of(chosen)
        shares = ("–" if share is None else f"{share:.1%}" for share in counts[5:])
        return name, *(f"{count:,}" for count in counts[:5]), *shares, f"{time:.0f}"

    rows = [row(name, [t for t in trials if t.case == name], x) for name, x in seconds.items()]
    rule = "---", *["---:"] * (len(HEADINGS) - 1)
    rows = HEADINGS, rule, *rows, row("**all**", trials, sum(seconds.values()))
    return "\n".join(f"| {' | '.join(cells)} |" for cells in rows)


def by_kind(trials):
    """Lines on the well-posed problems whose last call did not converge, by each part of a kind."""
    groups = collections.defaultdict(list)
    for t in trials:
        for place, part in enumerate(t.kind.split(", ") if t.well_posed else ()):
            groups[t.case, t.dtype, place, part].append(t)
    for (case, dtype, place, part), group in sorted(groups.items()):
        if failed := [t for t in group if not t.verdicts[-1].converged]:
            ends = collections.Counter(t.answers[-1].status for t in failed)
            told = ", ".join(f"{count} {status}" for status, count in ends.most_common())
            seeds = " ".join(str(t.seed) for t in failed[:4])
            kind = "*, " * place + part
            yield f"{case} {dtype} ({kind}): {told} of {len(group)}; seeds {seeds}"

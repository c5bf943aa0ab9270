"""The game as a saddle function on a box.

    L = I(p, x) + ν·c(x) − t·(Σ p − 1) − λ·p·excess

is maximised over p >= 0 and ν, and minimised over x, t and λ >= 0. c is the region's constraint.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ....core.certificate import Finding
from ....numerics.algebra import dot
from ..distributions import safe_log
from ..kkt.blocks import bordered
from ..kkt.system import KKTSystem, Solve, Variables
from .game import CapacityGame, Play
from .params import CapacityParams


class _Parts(NamedTuple):
    p: Array
    x: Array
    nu: Array
    t: Array
    multiplier: Array

    def joined(self) -> Array:
        return jnp.concatenate([jnp.atleast_1d(jnp.asarray(part, self.p.dtype)) for part in self])

    def play(self) -> Play:
        return Play(self.p, self.x, self.multiplier)


class CapacityKKTSystem(KKTSystem):
    """z holds p, x, ν, t and λ, in that order."""

    game: CapacityGame

    def _split(self, z: Array) -> _Parts:
        inputs = len(self.game.budget.excess)
        return _Parts(z[:inputs], z[inputs:-3], *z[-3:])

    def variables(self) -> Variables:
        budget = self.game.budget
        never = jnp.full_like(budget.scale, jnp.inf)
        inputs = Variables.of(budget.excess, 0, jnp.where(budget.allowed, never, 0), 1, -1)
        t = Variables.of(never, -never, never, 1, 1)
        multiplier = Variables.of(never, 0, jnp.where(budget.binds, never, 0), 1, 1)
        return Variables.joined(inputs, self.game.adversary.region.variables(), t, multiplier)

    def centre(self) -> Array:
        adversary, budget = self.game.adversary, self.game.budget
        p, (x, nu) = budget.centre(), adversary.centre(budget.present)
        multiplier = budget.binds.astype(p.dtype) / 4
        gains = adversary.respond(p, x).divergences - multiplier * budget.excess
        t = jnp.max(jnp.where(budget.allowed, gains, -jnp.inf))
        return _Parts(p, x, jnp.asarray(nu, p.dtype), t, multiplier).joined()

    def locate(self, params: CapacityParams) -> Array:
        adversary = self.game.adversary
        p, x, multiplier = self.game.feasible(self.game.play(params))
        divergences, slope = adversary.respond(p, x)
        t = dot(p, divergences - multiplier * self.game.budget.excess)
        return _Parts(p, x, adversary.region.multiplier(x, slope), t, multiplier).joined()

    def lagrangian(self, z: Array) -> Array:
        (p, x, nu, t, multiplier), adversary = self._split(z), self.game.adversary
        gains = adversary.respond(p, x).divergences - multiplier * self.game.budget.excess
        return dot(p, gains) + nu * adversary.region.constraint(x) - t * (jnp.sum(p) - 1)

    def operator(self, z: Array) -> Array:
        (p, x, nu, t, multiplier), excess = self._split(z), self.game.budget.excess
        divergences, slope = self.game.adversary.respond(p, x)
        c, normal = jax.value_and_grad(self.game.adversary.region.constraint)(x)
        losses = t + multiplier * excess - divergences
        return _Parts(losses, slope + nu * normal, -c, 1 - jnp.sum(p), -dot(p, excess)).joined()

    def solver(self, z: Array, shift: Array) -> Solve:
        (p, x, nu, *_), shifts = self._split(z), self._split(shift)
        adversary, zeros = self.game.adversary, jnp.zeros_like
        normal, bend = jax.jvp(jax.grad(adversary.region.constraint), (x,), (jnp.ones_like(x),))
        columns = (
            (zeros(p), normal),
            (jnp.ones_like(p), zeros(x)),
            (self.game.budget.excess, zeros(x)),
        )
        # The multiplier of a constraint that is not there is held at zero, and is left out.
        before, after = not adversary.region.is_constrained, not self.game.budget.may_bind
        live, size = slice(before, 3 - after), len(p) + len(x)
        border = jnp.stack([jnp.concatenate(column) for column in columns[live]])
        players = adversary.solver(p, x, shifts.p, shifts.x + nu * bend)
        solve_live = bordered(players, border, -border, jnp.diag(shift[size:][live]))

        def solve(rhs: Array) -> Array:
            move = solve_live(jnp.concatenate([rhs[:size], rhs[size:][live]]))
            return jnp.concatenate([move[:size], jnp.pad(move[size:], (int(before), int(after)))])

        return solve

    def admits(self, z: Array) -> Array:
        return self.game.adversary.region.admits(self._split(z).x)

    def params(self, z: Array) -> CapacityParams:
        return self.game.params(self._split(z).play())

    def answer(self, z: Array) -> tuple[CapacityParams, Finding]:
        return self.game.answer(self._split(z).play())

    def alternate(self, z: Array) -> Array:
        """A step of Blahut and Arimoto: p·exp(D − λ·excess), normalised."""
        old = self._split(z)
        logits = safe_log(old.p) + self.game.adversary.respond(old.p, old.x).divergences
        p, multiplier = self.game.budget.tilted(logits, old.multiplier)
        return old._replace(p=p, multiplier=multiplier).joined()

    def distribution(self, z: Array) -> Array:
        """The input. This and what follows are for a known channel without a budget."""
        return self._split(z).p

    @property
    def allowed(self) -> Array:
        """The inputs that may be used."""
        return self.game.budget.allowed

    def answer_at(self, p: Array) -> tuple[CapacityParams, Finding]:
        """`answer` for an input."""
        return self.game.answer(Play(p, p[:0], jnp.zeros((), p.dtype)))

    def gains(self, p: Array) -> Array:
        """The gradient of the information, up to a constant."""
        return self.game.adversary.respond(p, p[:0]).divergences

    def with_distribution(self, z: Array, p: Array) -> Array:
        """z at another input."""
        return self._split(z)._replace(p=p, t=dot(p, self.gains(p))).joined()
